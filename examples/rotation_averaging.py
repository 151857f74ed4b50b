"""The orientations of 30 cameras from relative rotations, a fifth of which are nonsense.

Least squares spreads the bad measurements over every camera. The sum of unsquared errors all but
ignores them. The data is simulated.
Usage: python examples/rotation_averaging.py [picture.png]
"""

import sys

import numpy as np
from scipy.spatial.transform import Rotation

import rqnbm
from rqnbm.manifolds import Power, SpecialOrthogonal
from rqnbm.problems import RotationAveraging

CAMERAS = 30
NOISE_DEGREES = 0.5

rng = np.random.default_rng(0)
rotations = SpecialOrthogonal(3)
truth = Power(rotations, CAMERAS).random_point(rng)

# About half of the pairs (i, j) are measured: truth[i] @ measured is near truth[j].
edges = np.argwhere(np.triu(rng.random((CAMERAS, CAMERAS)) < 0.5, 1))
noise = Rotation.from_rotvec(rng.normal(0, NOISE_DEGREES, (len(edges), 3)), degrees=True)
measured = truth[edges[:, 0]].swapaxes(1, 2) @ truth[edges[:, 1]] @ noise.as_matrix()
corrupted = len(edges) // 5
for edge in rng.choice(len(edges), corrupted, replace=False):
    measured[edge] = rotations.random_point(rng)

problem = RotationAveraging(edges, measured)
least_squares = problem.initial_point()
# With so many outliers, one camera can settle on a wrong measurement, so try other starts too.
starts = [least_squares, *(problem.manifold.random_point(rng) for _ in range(4))]
robust = rqnbm.multistart(problem, starts=starts, maxiter=2000)


def errors_in_degrees(cameras):
    # Relative rotations leave one rotation of the whole scene open.
    offsets = Rotation.from_matrix(truth @ cameras.swapaxes(1, 2))
    return np.degrees((offsets * offsets.mean().inv()).magnitude())


fits = {"least squares": least_squares, "robust": robust.x}
errors = {name: errors_in_degrees(cameras) for name, cameras in fits.items()}
print(f"{len(edges)} measurements, {corrupted} corrupted. Errors in degrees:")
for name, degrees in errors.items():
    print(f"{name:14} mean {degrees.mean():6.2f}   worst {degrees.max():6.2f}")

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
    for (name, degrees), marker in zip(errors.items(), "xo", strict=True):
        axes.semilogy(degrees, marker, label=name)
    axes.set(xlabel="camera", ylabel="error (degrees)")
    figure.legend(loc="outside upper center", ncols=2)
    figure.savefig(sys.argv[1], dpi=90)
