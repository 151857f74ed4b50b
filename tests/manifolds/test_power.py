"""Powers of products, and the threads of large powers."""

import copy
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import rqnbm
from rqnbm import manifolds as mf
from tests.manifolds.zoo import Phases, over, place

POSE = mf.Product(mf.SpecialOrthogonal(3), mf.Euclidean(3))


def test_a_list_of_poses_is_a_tuple_of_stacks():
    poses = mf.Power(POSE, 4)
    assert isinstance(poses, mf.Power)
    assert (poses.base, poses.k, poses.dim, poses.shape) == (POSE, 4, 24, ((4, 3, 3), (4, 3)))
    assert copy.deepcopy(poses) == mf.Power(base=POSE, k=4) != mf.Power(POSE, 3)
    a, b = poses.random_point(0), poses.random_point(1)
    each = [
        POSE.dist(*pair) for pair in zip(zip(*a, strict=True), zip(*b, strict=True), strict=True)
    ]
    assert poses.dist(a, b) == pytest.approx(np.linalg.norm(each))
    assert mf.Power(poses, 2).shape == ((2, 4, 3, 3), (2, 4, 3))
    with pytest.raises(ValueError, match=r"tuple or list of 2 blocks.*got 4"):
        poses.project([POSE.random_point(0)] * 4)


def test_multistart_reaches_each_component_of_a_power_of_a_product():
    manifold = mf.Power(mf.Product(mf.Orthogonal(1), mf.Euclidean()), 2)
    signs = np.array([1.0, -1.0]).reshape(2, 1, 1)

    def fun(x):
        return np.abs(x[1]).sum() - np.vdot(signs, x[0]), (-signs, np.sign(x[1]))

    assert rqnbm.multistart(fun, manifold, starts=4, rng=0).fun == pytest.approx(-2)


@over(
    [
        mf.Power(mf.Sphere(3), 3001),
        mf.Power(mf.Stiefel(5, 2), 1001),
        mf.Power(mf.HermitianPD(3), 503),
        mf.Power(mf.FixedRank(6, 5, 2), 301),
    ]
)
def test_a_large_power_does_what_its_factors_do_on_any_number_of_threads(manifold, rng):
    point, frame = place(manifold, rng)
    gradient, direction = rng.standard_normal(point.size), rng.standard_normal(manifold.dim)

    def run(native, point, frame, gradient, direction):
        return (
            native.coordinates(point, frame, gradient),
            native.tangent(point, frame, direction),
            *native.retract(point, frame, direction, 0.1),
        )

    arrays = point, frame, gradient, direction
    pieces = zip(*(array.reshape(manifold.k, -1) for array in arrays), strict=True)
    alone = zip(*(run(manifold.base._native, *piece) for piece in pieces), strict=True)
    with threadpool_limits(1):
        serial = run(manifold._native, *arrays)
    for found, expected in zip(serial, alone, strict=True):
        assert_allclose(found, np.concatenate(expected), atol=1e-12)
    for threads in (2, 3):
        with threadpool_limits(threads):
            assert rqnbm._core.thread_limit() == threads
            for found, expected in zip(run(manifold._native, *arrays), serial, strict=True):
                assert_array_equal(found, expected)


@pytest.mark.parametrize("position", [0, 2500, -1])
def test_one_factor_refuses_a_step_for_all(position):
    native, direction = mf.Power(mf.Positive(1), 5000)._native, np.zeros(5000)
    direction[position] = 1e4
    with threadpool_limits(2):
        assert native.retract(np.ones(5000), np.ones(0), direction) is None


def test_python_factors_stay_on_the_calling_thread(rng):
    seen = set()

    class Watched(Phases):
        def coordinates(self, point, subgradient):
            seen.add(threading.get_ident())
            return super().coordinates(point, subgradient)

    inner = mf.Product(mf.Sphere(2), Watched(4))._native
    native = rqnbm._core.product([(inner, 2000)])
    point = rng.standard_normal(native.size)
    with threadpool_limits(2):
        native.coordinates(point, native.make_frame(point), point)
    assert seen == {threading.get_ident()}
