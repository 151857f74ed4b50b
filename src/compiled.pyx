# cython: auto_pickle=False, boundscheck=False
"""The base class of objectives written in Cython."""

from cpython.buffer cimport (
    PyBUF_STRIDES,
    PyBUF_WRITABLE,
    PyBuffer_IsContiguous,
    PyBuffer_Release,
    PyObject_GetBuffer,
)
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_XDECREF, Py_XINCREF
from libc.math cimport NAN

import numpy as np

from rqnbm._base.arrays import real_array

__all__ = ["CompiledObjective"]

cdef object ndarray = np.ndarray
cdef object zeros = np.zeros
cdef object float64 = np.dtype(np.float64)


cdef struct Call:
    PyObject* objective
    Py_ssize_t size
    double* work


cdef int call(
    int size, const double* x, double* value, double* subgradient, void* data
) except -1 nogil:
    cdef Call* context = <Call*>data
    if size != context.size:
        with gil:
            raise ValueError(f"x must have {context.size} entries, got {size}")
    return (<CompiledObjective>context.objective).evaluate(x, value, subgradient, context.work)


cdef void release(object capsule) noexcept:
    cdef Call* context = <Call*>PyCapsule_GetContext(capsule)
    if context != NULL:
        Py_XDECREF(context.objective)
        PyMem_Free(context)


cdef class CompiledObjective:
    """An objective that the line search calls without Python. Subclass it in Cython."""

    cdef int evaluate(
        self, const double* x, double* value, double* subgradient, double* work
    ) except -1 nogil:
        with gil:
            raise NotImplementedError("a CompiledObjective must define evaluate() in Cython")

    def __call__(self, x):
        """Return the value and one Euclidean subgradient at ``x``."""
        point = real_array(x, "x")
        if point.size != self.size or self.size == 0:
            raise ValueError(f"x must have {self.size} entries, got shape {point.shape}")
        return self._call_if_tidy(point, point.shape)

    def _call_if_tidy(self, x, shape):
        """Evaluate at a C-ordered float64 array of this shape; return None for anything else.

        Raw buffers, because memoryviews take longer to make than a small objective to run.
        """
        if type(x) is not ndarray or x.dtype != float64 or x.shape != shape:
            return None
        cdef Py_buffer source, target
        cdef double* work = NULL
        cdef double value = NAN
        cdef int code
        subgradient = zeros(shape)
        PyObject_GetBuffer(subgradient, &target, PyBUF_WRITABLE)
        PyBuffer_Release(&target)  # nobody else has the array, so its memory stays
        PyObject_GetBuffer(x, &source, PyBUF_STRIDES)
        try:
            if (
                source.len != self.size * <Py_ssize_t>sizeof(double)
                or <size_t>source.buf % sizeof(double)
                or not PyBuffer_IsContiguous(&source, b"C")
            ):
                return None
            work = <double*>PyMem_Calloc(max(self.work_size, 1), sizeof(double))
            if work == NULL:
                raise MemoryError(f"no room for a work_size of {self.work_size}")
            with nogil:
                code = self.evaluate(<double*>source.buf, &value, <double*>target.buf, work)
        finally:
            PyMem_Free(work)
            PyBuffer_Release(&source)
        if code != 0:
            raise RuntimeError(f"fun must return 0 on success, got the code {code}")
        return value, subgradient

    def _capsule(self):
        """The C function of this objective, with a workspace of its own."""
        capsule = PyCapsule_New(
            <void*>call, "int (int, const double *, double *, double *, void *)", release
        )
        cdef size_t header = sizeof(Call) // sizeof(double) + 1
        cdef double* block = <double*>PyMem_Calloc(header + max(self.work_size, 0), sizeof(double))
        if block == NULL:
            raise MemoryError(f"no room for a work_size of {self.work_size}")
        (<Call*>block)[0] = Call(<PyObject*>self, self.size, block + header)
        Py_XINCREF(<PyObject*>self)
        PyCapsule_SetContext(capsule, block)
        return capsule
