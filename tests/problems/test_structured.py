"""The problems that are made from terms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import rqnbm
from rqnbm import _core
from rqnbm import manifolds as mf
from rqnbm._base.arrays import map_blocks
from rqnbm.problems import Packing, RotationAveraging, SparsePCA, TotalVariation
from tests.manifolds import zoo
from tests.terms.structures import check_structure

# Two components and a lone vertex, with a repeated edge, a reversed one and a loop.
EDGES = np.array([[0, 1], [1, 2], [2, 0], [0, 1], [1, 0], [2, 2], [5, 4], [4, 6]])


def over(bases):
    return pytest.mark.parametrize("base", bases, ids=repr)


def rotations(d, count, seed=0):
    return mf.Power(mf.SpecialOrthogonal(d), count).random_point(seed)


def check_problem(problem, x, value, tolerance=1e-7):
    assert problem(x)[0] == pytest.approx(value, rel=1e-10)
    assert pickle.loads(pickle.dumps(problem))(x)[0] == pytest.approx(value, rel=1e-10)
    assert check_structure(problem, problem.manifold, x, tolerance).has_matrices


@pytest.mark.parametrize("d", [2, 3])
def test_rotation_averaging_is_its_formula(d):
    relative, x, weights = rotations(d, 8), rotations(d, 7, 1), np.arange(8)
    misfits = x[EDGES[:, 0]] @ relative - x[EDGES[:, 1]]
    problem = RotationAveraging(EDGES, relative, weights)
    check_problem(problem, x, weights @ np.linalg.norm(misfits, axis=(1, 2)))
    assert rqnbm.check_subgradient(problem, rng=0)


@pytest.mark.parametrize("d", [2, 3])
def test_the_chordal_start_is_exact_on_exact_data(d):
    truth = rotations(d, 7)
    relative = truth[EDGES[:, 0]].swapaxes(1, 2) @ truth[EDGES[:, 1]]
    start = RotationAveraging(EDGES, relative).initial_point()
    assert_allclose(start, truth[[0, 0, 0, 3, 4, 4, 4]].swapaxes(1, 2) @ truth, atol=1e-12)
    relative[0] = np.eye(d)
    for weights in ([0, 1, 1, 1, 1, 1, 1, 0], np.zeros(8)):
        problem = RotationAveraging(EDGES, relative, weights)
        assert problem(problem.initial_point())[0] < 1e-12


def test_rotations_may_be_scipys_or_rounded():
    exact = rotations(3, 8)
    objects = Rotation.from_matrix(exact)
    for given in (objects, list(objects), exact.round(4), exact.astype(np.float32)):
        relative = RotationAveraging(EDGES.tolist(), given).relative
        assert_allclose(relative, exact, atol=2e-4)
        assert_allclose(relative @ relative.swapaxes(1, 2) - np.eye(3), 0, atol=1e-13)
    assert RotationAveraging([(0, 1)], objects[0]).manifold.shape == (2, 3, 3)


def test_one_wrong_rotation_is_ignored():
    truth, edges = rotations(3, 5), np.column_stack(np.triu_indices(5, 1))
    relative = truth[edges[:, 0]].swapaxes(1, 2) @ truth[edges[:, 1]]
    relative[3] = np.eye(3)
    found = rqnbm.minimize(RotationAveraging(edges, relative)).x
    assert_allclose(found[0].T @ found, truth[0].T @ truth, atol=1e-5)


@pytest.mark.parametrize("samples", [2, 5, 30])
def test_sparse_pca(samples):
    data = np.random.default_rng(0).standard_normal((samples, 7))
    problem = SparsePCA(data, 3, 0.5)
    x = problem.manifold.random_point(0)
    check_problem(problem, x, abs(x).sum() / 2 - np.sum((data @ x) ** 2))
    start = problem.initial_point()
    assert_allclose(start.T @ start, np.eye(3), atol=1e-13)
    assert np.sum((data @ start) ** 2) == pytest.approx(
        np.linalg.eigvalsh(data.T @ data)[-3:].sum()
    )


def test_only_a_run_without_x0_and_rng_starts_at_the_initial_point():
    problem = SparsePCA(np.random.default_rng(0).standard_normal((9, 4)), 2, 0.5)
    drawn = problem.manifold.random_point(1)
    assert_allclose(rqnbm.minimize(problem, maxiter=0).x, problem.initial_point())
    assert_allclose(rqnbm.minimize(problem, rng=1, maxiter=0).x, drawn)
    assert_allclose(rqnbm.minimize(problem, drawn, maxiter=0).x, drawn)


def test_packing():
    problem = Packing(7, 4)
    x = problem.manifold.random_point(0)
    check_problem(problem, x, (x @ x.T - 2 * np.eye(7)).max())
    assert rqnbm.minimize(Packing(4), rng=0).fun == pytest.approx(-1 / 3, abs=1e-6)


def image_of(base, grid, seed):
    return base._random(np.random.default_rng(seed), grid)


def variation(base, grid, x, image, weight):
    def pixel(stack, index):
        return map_blocks(lambda block: block[index], stack)

    total = 0
    for index in np.ndindex(grid):
        total += base.dist(pixel(x, index), pixel(image, index)) ** 2 / 2
        for after in index + np.eye(len(grid), dtype=int):
            if (after < grid).all():
                total += weight * base.dist(pixel(x, index), pixel(x, tuple(after)))
    return total


PIXELS = [
    *(base for base in zoo.WITH_LOG if base.dim <= 12 or isinstance(base, mf.SPD | mf.Product)),
    mf.Euclidean(),
    mf.Sphere(3),
    mf.SPD(1),
    mf.SPD(2),
    zoo.PoincareBall(2),
    mf.Product(mf.Sphere(3), mf.Euclidean()),
]


@over(PIXELS)
def test_total_variation_is_its_formula(base):
    image, x = image_of(base, (2, 3), 0), image_of(base, (2, 3), 1)
    problem = TotalVariation(image, base, 0.7)
    check_problem(problem, x, variation(base, (2, 3), x, image, 0.7), 1e-6)
    start = zoo.flat(problem.manifold, problem.initial_point())
    assert_allclose(start, zoo.flat(problem.manifold, image), atol=1e-14)


@over(PIXELS)
def test_total_variation_is_smooth_where_pixels_are_equal(base):
    flat = map_blocks(lambda block: np.repeat(block, 3, axis=0), image_of(base, (1,), 0))
    problem = TotalVariation(flat, base, 1)
    assert problem(flat)[0] < 1e-12
    check_structure(problem, problem.manifold, flat, 1e-6)


@over([mf.Sphere(3), mf.SPD(3), mf.Hyperbolic(2), mf.SpecialOrthogonal(3)])
def test_a_pullback_can_be_differenced(base):
    """A short step off the manifold gives the same curvature as a long one."""
    problem = TotalVariation(image_of(base, (4,), 0), base, 1)
    manifold, x, rng = problem.manifold, image_of(base, (4,), 1), np.random.default_rng(0)
    point, tangent = x.ravel(), zoo.random_tangent(manifold, x, rng).ravel()
    structure = problem._structure(manifold, point)
    y = [rng.standard_normal(structure.linearize(point).residuals[0].size)]
    here, near, far = (
        structure.linearize(point + t * tangent).pullback(y) for t in (0, 1e-8, 1e-4)
    )
    error = np.linalg.norm((near - here) / 1e-8 - (far - here) / 1e-4)
    assert error < 0.1 * np.linalg.norm(far - here) / 1e-4


@over([mf.Sphere(3), mf.SPD(3), mf.Hyperbolic(2)])
@pytest.mark.parametrize("distance", [1e-9, 5e-3, 7e-3, 0.4, 0.6, 3.1])
def test_two_pixels_at_any_distance(base, distance):
    start = base.random_point(0)
    tangent = zoo.random_tangent(base, start, np.random.default_rng(0))
    image = np.array([start, base.exp(start, distance * tangent)])
    problem = TotalVariation(image, base, 1)
    assert problem(image)[0] == pytest.approx(distance, rel=1e-11, abs=1e-14)
    check_structure(problem, problem.manifold, image, 1e-6)


@over([mf.Sphere(2), mf.Oblique(2, 1)])
def test_opposite_pixels(base):
    image = np.reshape([1.0, 0, -1, 0], (2, *base.shape))
    value, subgradient = TotalVariation(image, base, 1)(image)
    assert value == pytest.approx(np.pi)
    assert abs(subgradient).max() < 3


@over([mf.Euclidean(), mf.Sphere(3), mf.SPD(2), mf.Hyperbolic(2)])
def test_two_pixels_move_together_by_the_weight(base):
    image = image_of(base, (2,), 4)
    distance = base.dist(*image)
    weight = distance / 4
    result = rqnbm.minimize(TotalVariation(image, base, weight))
    assert result.fun == pytest.approx(weight**2 + weight * (distance - 2 * weight), rel=1e-6)


def test_volumes_and_single_pixels():
    base = mf.Sphere(3)
    for grid in [(2, 3, 2), (1,), (1, 3)]:
        image, x = image_of(base, grid, 0), image_of(base, grid, 1)
        check_problem(TotalVariation(image, base, 2), x, variation(base, grid, x, image, 2))


def test_a_matrix_outside_the_cone_gives_nan():
    image = np.array([np.eye(2), np.eye(2)])
    for signs in ([1, -1], [-1, 1]):
        assert np.isnan(TotalVariation(image, mf.SPD(2), 1)(image * np.c_[signs][..., None])[0])


def test_the_data_is_copied():
    image = np.arange(4.0)
    problem = TotalVariation(image, mf.Euclidean(), 1)
    image[:] = problem.initial_point()[:] = 0
    assert_array_equal(problem.initial_point(), np.arange(4))


TURNS = rotations(3, 2)
ERRORS = {
    r"edges must have shape \(m, 2\)": lambda: RotationAveraging([[0, 1, 2]], TURNS),
    r"edges must hold integers .* index 1": lambda: RotationAveraging([[0, 1], [1, -1]], TURNS),
    r"edges must hold integers .* index 0": lambda: RotationAveraging([[0, 1.5], [1, 0]], TURNS),
    r"relative must have shape \(8, 2, 2\)": lambda: RotationAveraging(EDGES, TURNS),
    r"relative\[0\] must have determinant": lambda: RotationAveraging(EDGES[:2], -TURNS),
    r"relative\[0\] must lie on": lambda: RotationAveraging(EDGES[:2], 2 * TURNS),
    r"relative must be finite": lambda: RotationAveraging(EDGES[:2], np.nan * TURNS),
    r"weights must be non-negative": lambda: RotationAveraging(EDGES[:2], TURNS, [1, -1]),
    r"weights must have one entry for each": lambda: RotationAveraging(EDGES[:2], TURNS, [1]),
    r"components must be an integer, from 1 to 3": lambda: SparsePCA(np.eye(3), 4, 1),
    r"penalty must be in": lambda: SparsePCA(np.eye(3), 1, -1),
    r"data must be finite": lambda: SparsePCA([[np.nan]], 1, 1),
    r"count must be an integer, at least 2": lambda: Packing(1),
    r"take fewer points": lambda: Packing(10**7),
    r"x must have shape \(3, 3\)": lambda: Packing(3)._structure(mf.Sphere(9), np.ones(9)),
    r"weight must be in": lambda: TotalVariation([1, 2], mf.Euclidean(), -1),
    r"image must hold pixels": lambda: TotalVariation([1, 0, 0], mf.Sphere(3), 1),
    r"image must be finite": lambda: TotalVariation([1, np.inf], mf.Euclidean(), 1),
    r"image\[0\]\[1\] must lie on": lambda: TotalVariation([[[1, 0], [2, 0]]], mf.Sphere(2), 1),
    r"image\[0\] must be positive definite": lambda: TotalVariation([[[0]]], mf.SPD(1), 1),
    r"must have log": lambda: TotalVariation(TURNS[..., :2], mf.Stiefel(3, 2), 1),
    r"one component .* image\[1\]": lambda: TotalVariation([[[1]], [[-1]]], mf.Orthogonal(1), 1),
    r"pairs must hold two indices": lambda: _core.Differences.on_spd(2, 2, [[0, 2]]),
    r"points must have 6": lambda: _core.Differences.on_sphere(3, 2, [[0, 1]]).evaluate([0.0]),
}


@pytest.mark.parametrize("message", ERRORS)
def test_errors(message):
    with pytest.raises((ValueError, MemoryError), match=message):
        ERRORS[message]()
