"""Wrote the files beside it, with release 0.1.0 installed. They stay as they are."""

import pickle
from pathlib import Path

import numpy as np

import rqnbm
from rqnbm import manifolds, problems

HERE = Path(__file__).parent
CUT_RUNS = {"rqnbm": 21, "m-rqnbm": 22, "rpbm": 23}  # each method's maxfev


def staircase(x):
    """Its minimum is 1, at (n, ..., 1)."""
    weights = np.arange(1.0, len(x) + 1)
    offsets = x - weights[::-1]
    return 1 + weights @ np.abs(offsets), weights * np.sign(offsets)


def public_objects():
    sphere = manifolds.Sphere(3)
    sparse = problems.SparseVector.random(4, rng=0)
    points = np.random.default_rng(0).standard_normal((9, 3))
    names = [name for name in rqnbm.__all__ if callable(getattr(rqnbm, name))]
    return {
        "names": {name: getattr(rqnbm, name) for name in names},
        "manifolds": [
            manifolds.Product(manifolds.Power(manifolds.SPD(2), 3), manifolds.Euclidean(2, 2)),
            *(getattr(manifolds, name)(3) for name in ("Positive", "Simplex", "Unitary")),
            *(getattr(manifolds, name)(3, 2) for name in ("Oblique", "Stiefel", "Grassmann")),
            manifolds.Hyperbolic(3),
        ],
        "methods": [
            rqnbm.RQNBM(descent=1.5e-4),
            rqnbm.MRQNBM.paper(memory=5),
            rqnbm.RPBM(bundle_size=7),
            rqnbm.EpsSubgradient(radius=0.2),
            rqnbm.GradientSampling(samples=9),
            rqnbm.Subgradient(rule="sqrt"),
        ],
        "problems": [
            sparse,
            problems.MaxRayleigh.random(4, 3, rng=0),
            problems.GeometricMedian([sphere.project(point) for point in points], sphere),
            problems.BoundingBox(points),
        ],
        "result": rqnbm.minimize(staircase, np.zeros(3), record=True),
        "multistart": rqnbm.multistart(sparse, starts=2, rng=0),
        "box": rqnbm.oriented_bounding_box(points),
        "checks": [rqnbm.check_subgradient(sparse, rng=0), rqnbm.check_manifold(sphere, rng=0)],
    }


if __name__ == "__main__":
    assert rqnbm.__version__ == "0.1.0"
    for method, maxfev in CUT_RUNS.items():
        path = HERE / f"{method}.npz"
        rqnbm.minimize(staircase, np.zeros(6), method=method, maxfev=maxfev, checkpoint=path)
    (HERE / "objects.pickle").write_bytes(pickle.dumps(public_objects()))
