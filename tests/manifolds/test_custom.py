"""Manifolds written in Python."""

import gc
import itertools
import pickle
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rqnbm
from rqnbm import manifolds as mf
from rqnbm._solvers.names import METHODS
from rqnbm.problems import GeometricMedian
from tests.manifolds.zoo import (
    Phases,
    PoincareBall,
    phase,
    violation,
)

TARGET = phase(np.array([0.5, 2, -2.5]))


def chords(z):
    gaps = np.abs(z - TARGET)
    return gaps.sum(), (z - TARGET) / np.maximum(gaps, 1e-300)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_does_as_it_does_on_the_native_twin(method):
    options = {"method": method, "maxiter": 300, "rng": 0}
    custom = rqnbm.minimize(chords, np.ones(3), Phases(3), **options)
    native = rqnbm.minimize(chords, np.ones(3), mf.ComplexCircle(3), **options)
    assert custom.fun < max(1e-3, 10 * native.fun) < chords(np.ones(3))[0]
    assert violation(Phases(3), custom.x) < 1e-14


def test_inside_a_power_inside_a_product():
    def fun(x):
        value, subgradient = chords(x[0])
        return value + abs(x[1] - 3), (subgradient, np.sign(x[1] - 3))

    result = rqnbm.minimize(fun, None, mf.Product(mf.Power(Phases(3), 2), mf.Euclidean()), rng=0)
    assert result.success
    assert_allclose(result.x[0], [TARGET, TARGET], atol=1e-7)


def test_the_median_in_the_ball_is_that_on_the_hyperboloid():
    points = mf.Power(mf.Hyperbolic(3), 6).random_point(0)
    x = rqnbm.geometric_median(points, mf.Hyperbolic(3)).x
    result = rqnbm.geometric_median(points[:, 1:] / (1 + points[:, :1]), PoincareBall(3))
    assert_allclose(result.x, x[1:] / (1 + x[0]), atol=1e-10)


@pytest.mark.parametrize("method", ["tangent", "coordinates", "retract", "velocity", "metric"])
@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
def test_an_exception_arrives_unchanged(method, kind):
    manifold, error, calls = Phases(3), kind("mine"), itertools.count()
    original = getattr(manifold, method)

    def failing(*arguments):
        if next(calls) == 3:
            raise error
        return original(*arguments)

    setattr(manifold, method, failing)
    power = mf.Power(manifold, 2)
    with pytest.raises(kind) as caught:
        rqnbm.minimize(chords, np.ones((2, 3)), power)
    assert caught.value is error
    assert rqnbm.minimize(chords, np.ones((2, 3)), power).fun < 1e-7


@pytest.mark.parametrize(
    "method", ["tangent", "coordinates", "retract", "velocity", "metric", "project"]
)
def test_a_result_of_the_wrong_shape_is_named(method):
    manifold = Phases(3)
    setattr(manifold, method, lambda *_: np.ones(4))
    with pytest.raises(
        ValueError, match=rf"result of {method}\(\) must have shape \(3,\).*got \(4,\)"
    ):
        rqnbm.minimize(chords, np.ones(3), manifold)


def test_methods_may_overwrite_their_arguments_and_reuse_a_buffer():
    def untidy(method):
        buffers = {}

        def wrapper(*arguments):
            result = method(*arguments)
            buffer = buffers.setdefault("only", np.empty_like(result))
            buffer[:] = result
            for argument in arguments:
                argument[:] = np.nan
            return buffer

        return wrapper

    manifold = Phases(3)
    for name in ("tangent", "coordinates", "retract", "metric", "project"):
        setattr(manifold, name, untidy(getattr(manifold, name)))
    start = np.ones(3, dtype=complex)
    assert_array_equal(
        rqnbm.minimize(chords, start, manifold).x, rqnbm.minimize(chords, start, Phases(3)).x
    )


def test_a_retraction_may_refuse_long_steps():
    class Timid(Phases):
        def retract(self, point, vector):
            return super().retract(point, vector) * (1 if np.linalg.norm(vector) < 0.3 else np.nan)

    assert rqnbm.minimize(chords, np.ones(3), Timid(3)).fun < 1e-7


def test_it_pickles_and_is_freed():
    manifold = pickle.loads(pickle.dumps(mf.Product(Phases(3))))
    assert repr(manifold) == "Product(Phases(shape=(3,), dim=3))"
    assert rqnbm.check_manifold(manifold, rng=0).ok
    reference = weakref.ref(manifold.factors[0])
    del manifold
    gc.collect()
    assert reference() is None


def test_mistakes_in_the_class_are_named():
    class Forgetful(Phases):
        def __init__(self, *arguments, **options):
            if arguments:
                mf.CustomManifold.__init__(self, *arguments, **options)

    with pytest.raises(TypeError, match=r"Forgetful must call super\(\).__init__"):
        rqnbm.minimize(chords, np.ones(3), Forgetful())
    with pytest.raises(TypeError, match="shape must be a tuple"):
        Forgetful(3, 3)
    with pytest.raises(ValueError, match="dim must be an integer, from 0 to 3, got 4"):
        Forgetful((3,), 4)
    with pytest.raises(ValueError, match="scale must be in"):
        Forgetful((3,), 3, scale=0)
    with pytest.raises(ValueError, match="dtype must be float or complex"):
        Forgetful((3,), 3, dtype=int)
    with pytest.raises(TypeError, match="abstract"):
        mf.CustomManifold((3,), 3)
    with pytest.raises(ValueError, match="must have log and dist"):
        GeometricMedian([TARGET], Phases(3))
