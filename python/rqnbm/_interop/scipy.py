"""The solver as a custom method of ``scipy.optimize.minimize``."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeWarning

from rqnbm._base.result import Result
from rqnbm._driver.minimize import minimize

_OPTIONS = inspect.signature(minimize).parameters.keys() - {"fun", "x0", "jac", "args", "callback"}
_CALLER_OF_SCIPY = 3


def scipy_method(
    fun: Any,
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> Result:
    """Use as ``scipy.optimize.minimize(fun, x0, jac=True, method=rqnbm.scipy_method)``.

    ``options`` may hold the other keywords of ``rqnbm.minimize``, and ``disp`` for ``progress``.
    Unknown ones give an ``OptimizeWarning``. Bounds and constraints are refused.
    """
    for name, given in (("bounds", bounds), ("constraints", constraints)):
        if not (given is None or (isinstance(given, tuple | list) and not given)):
            raise ValueError(
                f"{name} must not be given to rqnbm.scipy_method, got {given!r:.80}; add an exact "
                "penalty such as c * max(0, g(x)) to fun, or pass options={'manifold': ...}"
            )
    if jac is None or jac is False:  # SciPy also turns any string into None
        raise ValueError(
            "jac must be True or a callable for rqnbm.scipy_method, got no subgradient. Finite "
            "differences fail at kinks; for autodiff, call rqnbm.minimize with jac='jax', 'torch' "
            "or 'autograd'"
        )
    if hess is not None or hessp is not None:
        message = "rqnbm.scipy_method does not use Hessian information (hess, hessp)."
        warnings.warn(message, RuntimeWarning, stacklevel=_CALLER_OF_SCIPY)
    if "disp" in options:
        options.setdefault("progress", bool(options.pop("disp")))
    # A later SciPy may pass further parameters, which are None unless the user sets them.
    options = {name: value for name, value in options.items() if value is not None}
    if unknown := sorted(options.keys() - _OPTIONS):
        message = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(message, OptimizeWarning, stacklevel=_CALLER_OF_SCIPY)

    # For jac=True, SciPy splits the function in two around a cache. The original is faster, and
    # may be compiled or bring a manifold.
    if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
        fun, jac = fun.fun, True
    known = {name: options[name] for name in options.keys() & _OPTIONS}
    result = minimize(fun, x0, jac=jac, args=args, callback=_adapted(callback), **known)
    result.njev = result.nfev
    return result


def _adapted(callback: Any) -> Any:
    """SciPy tells its two styles of callback apart by the name of the parameter."""
    if not callable(callback):
        return callback
    try:
        names = set(inspect.signature(callback).parameters)
    except (TypeError, ValueError):  # a built-in without a signature
        names = set()
    if names == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)
