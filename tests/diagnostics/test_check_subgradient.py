"""``check_subgradient`` passes what is right, however kinked, and names what is wrong."""

import numpy as np
import pytest

import rqnbm
from rqnbm import check_subgradient
from rqnbm.manifolds import (
    SPD,
    ComplexSphere,
    ComplexStiefel,
    Euclidean,
    Grassmann,
    Hyperbolic,
    Positive,
    Power,
    Product,
    Simplex,
    SpecialOrthogonal,
    Sphere,
    Stiefel,
    Unitary,
)

SEEDS = range(4)
Q = np.random.default_rng(0).standard_normal((50, 6))


def l1_to_target(manifold, change=lambda g: g):
    rng = np.random.default_rng(99)
    target = manifold.random_point(rng) * rng.uniform(0.5, 1.5, manifold.shape)

    def fun(x):
        difference = x - target
        return np.abs(difference).sum(), change(difference / np.abs(difference))

    return fun


def sparsity(x, matrix=Q):
    y = matrix @ x
    return np.abs(y).sum(), matrix.T @ np.sign(y)


def in_float32(x):
    return sparsity(x.astype(np.float32), Q.astype(np.float32))


def noisy(x):
    value, subgradient = sparsity(x)
    return value * (1 + 1e-7 * np.sin(1e13 * x[0])), subgradient


def largest(x, choose=np.argmax):
    return x.max(), np.eye(len(x))[choose(x)]


def sawtooth(x):
    """It has a kink every 1e-4."""
    offset = 5e3 * x - np.round(5e3 * x)
    return np.abs(offset).sum() / 5e3, np.sign(offset)


def root(x):
    return (np.sqrt(x).sum(), 0.5 / np.sqrt(x)) if (x > 0).all() else (np.nan, x)


MANY = np.random.default_rng(1).standard_normal((5000, 6))
RIGHT = {
    "thousands of kinks": (lambda x: sparsity(x, MANY), Sphere(6)),
    "dense kinks": (sawtooth, Euclidean(20)),
    "a max": (largest, Sphere(6)),
    "a hinge that is mostly flat": (lambda x: (max(x[0] - 1, 0), [x[0] > 1, 0]), Euclidean(2)),
    "float32": (in_float32, Sphere(6)),
    "only x in float32": (lambda x: sparsity(x.astype(np.float32)), Sphere(6)),
    "cancellation": (lambda x: (1e8 + sparsity(x)[0] - 1e8, sparsity(x)[1]), Sphere(6)),
    "noise": (noisy, Sphere(6)),
    "a large offset": (lambda x: (1e7 + sparsity(x)[0], sparsity(x)[1]), Sphere(6)),
    "tiny": (lambda x: sparsity(x, 1e-30 * Q), Sphere(6)),
    "huge": (lambda x: sparsity(x, 1e60 * Q), Sphere(6)),
    "steep": (lambda x: (np.exp(20 * x).sum(), 20 * np.exp(20 * x)), Euclidean(3)),
    "a constant": (lambda x: (3.0, 0 * x), Sphere(6)),
    "a constant on the manifold": (lambda x: (x @ x, 2 * x), Sphere(6)),
    "a normal part": (lambda x: (sparsity(x)[0], sparsity(x)[1] + 7 * x), Sphere(6)),
    "dimension 0": (lambda x: (abs(x[0]), np.sign(x)), Sphere(1)),
    "a partial domain": (root, Euclidean(1)),
    "a problem object": (rqnbm.problems.BoundingBox(Q[:, :3]), None),
}


@pytest.mark.parametrize("name", RIGHT)
def test_passes_right_subgradients(name):
    for seed in SEEDS:
        report = check_subgradient(*RIGHT[name], rng=seed)
        assert report.ok is bool(report) is True, report


@pytest.mark.parametrize(
    "manifold",
    [
        Stiefel(5, 2),
        Grassmann(5, 2),
        SPD(3),
        Hyperbolic(3),
        Simplex(4),
        Positive(3),
        Unitary(2),
        Power(SpecialOrthogonal(3), 4),
    ],
    ids=repr,
)
def test_tells_right_from_wrong_on_any_manifold(manifold):
    report = check_subgradient(l1_to_target(manifold), manifold, rng=0)
    assert report.ok
    assert report.error < 1e-5
    report = check_subgradient(l1_to_target(manifold, lambda g: 1.001 * g), manifold, rng=0)
    assert "multiply it by 0.999" in report.message


@pytest.mark.parametrize(
    ("manifold", "change", "cause"),
    [
        (Sphere(6), np.negative, "has the wrong sign."),
        (Sphere(6), lambda g: g / 2, "is off by a constant factor: multiply it by 2."),
        (Sphere(6), lambda g: -4 * g, "has the wrong sign, and is off by a constant factor"),
        (Sphere(6), lambda g: 1e9 * g, "is off by a constant factor: multiply it by 1e-09."),
        (Euclidean(3, 3), np.transpose, "is transposed."),
        (Stiefel(5, 3), lambda g: g.T.reshape(5, 3), "is transposed."),
        (Stiefel(5, 3), np.transpose, "is transposed, or of another shape"),
        (Power(SpecialOrthogonal(3), 2), lambda g: g.swapaxes(1, 2), "is transposed."),
        (ComplexSphere(4), np.conj, "is the conjugate of df/dRe + i df/dIm."),
        (ComplexSphere(4), lambda g: g.conj() / 2, "is the conjugate of df/dRe + i df/dIm, and"),
        (ComplexStiefel(3, 3), lambda g: g.conj().T, "is transposed and conjugated."),
        (Euclidean(6), np.zeros_like, "is not that of f."),
        (Euclidean(6), lambda g: g + 0.1, "is not that of f."),
        (Euclidean(2000), lambda g: g * (np.arange(2000) > 0), "is not that of f."),
        (Euclidean(6), lambda g: g * np.nan, "is NaN or inf"),
    ],
)
def test_names_the_mistake(manifold, change, cause):
    for seed in SEEDS:
        report = check_subgradient(l1_to_target(manifold, change), manifold, rng=seed)
        assert not report
        assert report.message.startswith(f"The subgradient {cause}")


def test_names_a_riemannian_gradient():
    def fun(x):
        return np.abs(x).sum(), x @ np.sign(x) @ x

    assert "is the Riemannian one" in check_subgradient(fun, SPD(3), rng=0).message


def test_names_the_block_of_a_product():
    def fun(x, factor):
        (first, g), (second, h) = sparsity(x[0]), sparsity(x[1])
        return first + second, [g, factor * h]

    manifold = Product(Sphere(6), Euclidean(6))
    assert check_subgradient(fun, manifold, args=1, rng=0)
    report = check_subgradient(fun, manifold, args=-1, rng=0)
    assert report.message == "Block 1 of the subgradient has the wrong sign."


def test_finds_a_wrong_branch():
    report = check_subgradient(lambda x: largest(x, lambda x: x[:2].argmax()), Euclidean(3), rng=0)
    assert "Look at the branches" in report.message


@pytest.mark.parametrize("fun", [in_float32, noisy])
def test_finds_a_mistake_through_noise(fun):
    report = check_subgradient(lambda x: (fun(x)[0], -fun(x)[1]), Sphere(6), rng=0)
    assert report.message == "The subgradient has the wrong sign."


def test_does_not_pass_what_it_cannot_measure():
    def drowned(x):
        return 1e17 + sparsity(x)[0], -sparsity(x)[1]

    assert "too noisy" in check_subgradient(drowned, Sphere(6), rng=0).message
    assert "Pass an x0" in check_subgradient(root, Euclidean(30), rng=0).message
    assert check_subgradient(root, x0=np.ones(30), rng=0)


def test_is_not_fooled_at_a_solution_on_many_kinks():
    solution = rqnbm.minimize(sparsity, manifold=Sphere(6), rng=0).x
    for seed in SEEDS:
        assert check_subgradient(sparsity, Sphere(6), x0=solution, rng=seed)
        assert check_subgradient(sparsity, x0=np.zeros(6), rng=seed)


def test_reports_the_slopes_reproducibly_and_within_its_budget():
    calls = []
    options = {"jac": lambda x: np.array([6.0]), "rng": 0}
    report = check_subgradient(lambda x: calls.append(x) or 3 * x[0], Euclidean(1), **options)
    np.testing.assert_allclose(np.abs(report.measured), np.full(12, 3))
    np.testing.assert_allclose(report.claimed, 2 * report.measured)
    assert report.error == pytest.approx(1)
    assert len(calls) == 2 * 12 * 23
    again = check_subgradient(lambda x: 3 * x[0], Euclidean(1), **options)
    np.testing.assert_array_equal(again.measured, report.measured)


def test_an_exception_in_fun_is_not_a_finding():
    with pytest.raises(ValueError, match="matmul"):
        check_subgradient(sparsity, Sphere(3))
