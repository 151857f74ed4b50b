"""The manifolds that the tests run over, and two written in Python."""

import numpy as np
import pytest

from rqnbm import manifolds as mf


class PoincareBall(mf.CustomManifold):
    """Hyperbolic space in the unit ball: a metric that is not that of the embedding."""

    def __init__(self, n):
        super().__init__((n,), n)

    def random_point(self, rng=None):
        return np.random.default_rng(rng).uniform(-0.6, 0.6, self.shape) / np.sqrt(self.dim)

    def project(self, array):
        return array / max(1, np.linalg.norm(array) / (1 - 1e-12))

    def tangent(self, point, coordinates):
        return coordinates * (1 - point @ point) / 2

    def coordinates(self, point, subgradient):
        return subgradient * (1 - point @ point) / 2

    def metric(self, point, vector):
        return vector * 4 / (1 - point @ point) ** 2

    def retract(self, point, vector):
        return self.exp(point, vector)

    def exp(self, point, tangent_vector):
        size = np.linalg.norm(tangent_vector) or 1
        return self.add(point, np.tanh(size / (1 - point @ point)) * tangent_vector / size)

    def log(self, point_a, point_b):
        gap = self.add(-point_a, point_b)
        size = np.linalg.norm(gap)
        return (1 - point_a @ point_a) * np.arctanh(size) * gap / (size or 1)

    @staticmethod
    def add(x, y):
        top = (1 + 2 * x @ y + y @ y) * x + (1 - x @ x) * y
        return top / (1 + 2 * x @ y + (x @ x) * (y @ y))


def phase(angle):
    return np.cos(angle) + 1j * np.sin(angle)  # Wine has no complex exp


class Phases(mf.CustomManifold):
    """Complex numbers of modulus 1, with only the required methods."""

    def __init__(self, n):
        super().__init__((n,), n, dtype=complex)

    def random_point(self, rng=None):
        return phase(2 * np.pi * np.random.default_rng(rng).random(self.shape))

    def project(self, array):
        return phase(np.angle(array))

    def tangent(self, point, coordinates):
        return 1j * point * coordinates

    def coordinates(self, point, subgradient):
        return (point.conj() * subgradient).imag


# Sizes on both sides of the switch from plain loops to BLAS.
WITH_LOG = [
    mf.Euclidean(2, 3),
    mf.Positive(2, 3),
    mf.Simplex(5),
    mf.Sphere(2),
    mf.Sphere(4),
    mf.Sphere(20),
    mf.Oblique(3, 4),
    mf.Oblique(35, 2),
    mf.Stiefel(4, 1),
    mf.Grassmann(5, 2),
    mf.Grassmann(9, 6),
    mf.SpecialOrthogonal(2),
    mf.SpecialOrthogonal(3),
    mf.SpecialOrthogonal(6),
    mf.SPD(3),
    mf.SPD(6),
    mf.Hyperbolic(1),
    mf.Hyperbolic(4),
    mf.ComplexSphere(3),
    mf.Unitary(1),
    mf.Unitary(3),
    mf.Unitary(5),
    mf.ComplexCircle(4),
    mf.ComplexEuclidean(2, 3),
    mf.Symmetric(3),
    mf.SkewSymmetric(7),
    mf.ComplexGrassmann(4, 2),
    mf.ComplexGrassmann(8, 6),
    mf.HermitianPD(2),
    mf.HermitianPD(6),
    mf.PoincareBall(1),
    mf.PoincareBall(20),
    mf.PSDFixedRank(5, 1),
    mf.Power(mf.Product(mf.SpecialOrthogonal(3), mf.Euclidean(3)), 3),
    mf.Power(mf.SpecialOrthogonal(3), 4),
    mf.Power(mf.Power(mf.ComplexSphere(2), 2), 3),
    mf.Product(mf.Sphere(3), mf.Product(mf.SPD(2), mf.Unitary(2)), mf.Euclidean(), mf.Simplex(3)),
]
NATIVE = [
    *WITH_LOG,
    mf.Stiefel(5, 2),
    mf.Stiefel(11, 5),
    mf.Stiefel(4, 3),
    mf.Orthogonal(4),
    mf.ComplexStiefel(4, 2),
    mf.ComplexStiefel(8, 5),
    mf.Power(mf.Stiefel(4, 2), 3),
    mf.PSDFixedRank(6, 3),
    mf.Elliptope(6, 3),
    mf.FixedRank(5, 4, 2),
    mf.FixedRank(6, 9, 6),
    mf.FixedRank(4, 1, 1),
    mf.Power(mf.FixedRank(4, 3, 2), 2),
]
CUSTOM = [
    PoincareBall(3),
    Phases(3),
    mf.Power(Phases(2), 2),
    mf.Product(mf.Sphere(3), PoincareBall(2)),
]
SINGLE_POINTS = [
    mf.Sphere(1),
    mf.Simplex(1),
    mf.SkewSymmetric(1),
    mf.ComplexGrassmann(2, 2),
    mf.Oblique(1, 3),
    mf.Grassmann(3, 3),
    mf.SpecialOrthogonal(1),
    mf.Power(mf.Sphere(1), 2),
]


def over(manifolds):
    return pytest.mark.parametrize("manifold", manifolds, ids=repr)


def flat(manifold, point):
    return manifold._flatten(point, "point")


def place(manifold, rng):
    """A random flat point and its frame."""
    point = flat(manifold, manifold.random_point(rng))
    return point, manifold._native.make_frame(point)


def unit(size, rng):
    vector = rng.standard_normal(size)
    return vector / np.linalg.norm(vector)


def basis(manifold, point, frame):
    """The basis vectors, as rows."""
    return np.array([manifold._native.tangent(point, frame, row) for row in np.eye(manifold.dim)])


def random_tangent(manifold, point, rng):
    """A tangent vector of length 1, in the user's layout."""
    native, x = manifold._native, flat(manifold, point)
    return manifold._unflatten(native.tangent(x, native.make_frame(x), unit(manifold.dim, rng)))


def scaled(weight, vector):
    if isinstance(vector, tuple):
        return tuple(scaled(weight, part) for part in vector)
    return weight * vector


def _parts(manifold, *points):
    if isinstance(manifold, mf.Product):
        return zip(manifold.factors, *points, strict=True)
    if isinstance(points[0], tuple):
        points = [zip(*point, strict=True) for point in points]
    return zip([manifold.base] * manifold.k, *points, strict=True)


def matrix_change(x, u):
    """The derivative of ``L @ R.T``."""
    return u[0] @ x[1].T + x[0] @ u[1].T


def horizontal(manifold, point, vector):
    """A flat tangent vector, without its motion among the factors of one matrix."""
    return flat(manifold, manifold._horizontal(*map(manifold._unflatten, (point, vector))))


def inner(manifold, x, u, v):
    """The metric by its textbook formula."""
    if isinstance(manifold, mf.Product | mf.Power):
        return sum(inner(*part) for part in _parts(manifold, x, u, v))
    if isinstance(manifold, mf.SPD | mf.HermitianPD):
        return np.trace(np.linalg.solve(x, u) @ np.linalg.solve(x, v)).real
    if isinstance(manifold, mf.FixedRank):
        return np.vdot(matrix_change(x, u), matrix_change(x, v))
    if isinstance(manifold, mf.Hyperbolic):
        return u[1:] @ v[1:] - u[0] * v[0]
    if isinstance(manifold, mf.Positive):
        return np.sum(u * v / x**2)
    if isinstance(manifold, mf.Simplex):
        return np.sum(u * v / x)
    if isinstance(manifold, PoincareBall | mf.PoincareBall):
        return 4 * (u @ v) / (1 - x @ x) ** 2
    return np.vdot(u, v).real


def _lacks_rank(factor):
    return float(np.linalg.matrix_rank(factor) < factor.shape[1])


def violation(manifold, x):
    """How far a point is from meeting the equations and inequalities that define the manifold."""
    if isinstance(manifold, mf.Product | mf.Power):
        return max(violation(*part) for part in _parts(manifold, x))
    if isinstance(manifold, mf.SPD | mf.HermitianPD):
        return np.abs(x - x.conj().T).max() + (np.linalg.eigvalsh(x)[0] <= 0)
    if isinstance(manifold, mf.Symmetric | mf.SkewSymmetric):
        return np.abs(x - (x.T if isinstance(manifold, mf.Symmetric) else -x.T)).max()
    if isinstance(manifold, mf.FixedRank):
        left, right = (block / np.linalg.norm(x[0], 2) for block in x)
        return np.abs(left.T @ left - right.T @ right).max() + _lacks_rank(left)
    if isinstance(manifold, mf.PSDFixedRank):
        return _lacks_rank(x)
    if isinstance(manifold, mf.Elliptope):
        return np.abs(np.linalg.norm(x, axis=1) - 1).max() + _lacks_rank(x)
    if isinstance(manifold, mf.Hyperbolic):
        return abs(np.sqrt(1 + x[1:] @ x[1:]) / x[0] - 1)
    if isinstance(manifold, mf.Positive):
        return float(not x.min() > 0)
    if isinstance(manifold, mf.Simplex):
        return abs(x.sum() - 1) + (x.min() <= 0)
    if isinstance(manifold, mf.Sphere | mf.ComplexSphere | mf.Oblique):
        return np.abs(np.linalg.norm(x, axis=0) - 1).max()
    if isinstance(manifold, mf.ComplexCircle | Phases):
        return np.abs(np.abs(x) - 1).max()
    if isinstance(manifold, PoincareBall | mf.PoincareBall):
        return float(not x @ x < 1)
    if isinstance(manifold, mf.Euclidean | mf.ComplexEuclidean):
        return float(not np.isfinite(x).all())
    reflects = isinstance(manifold, mf.SpecialOrthogonal) and np.linalg.det(x) < 0
    return np.abs(x.conj().T @ x - np.eye(x.shape[1])).max() + reflects
