"""The rotations of pose graphs: generated, or read from a file in the g2o text format."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from rqnbm.manifolds import Power, SpecialOrthogonal
from rqnbm.problems import RotationAveraging

NOISE = math.radians(1)


def turns(angles: Any) -> Any:
    """The rotations with these rotation vectors, which in the plane have one entry."""
    if angles.shape[1] == 3:
        return Rotation.from_rotvec(angles).as_matrix()
    cosines, sines = np.cos(angles), np.sin(angles)
    return np.hstack([cosines, -sines, sines, cosines]).reshape(-1, 2, 2)


def _measured(loops: Any, poses: int, d: int, rng: np.random.Generator) -> RotationAveraging:
    edges = np.vstack([np.arange(poses - 1)[:, None] + [0, 1], loops])
    truth = Power(SpecialOrthogonal(d), poses).random_point(rng)
    noise = turns(rng.normal(0, NOISE, (len(edges), d * (d - 1) // 2)))
    return RotationAveraging(edges, truth[edges[:, 0]].swapaxes(1, 2) @ truth[edges[:, 1]] @ noise)


def streets(poses: int) -> RotationAveraging:
    """A planar walk through a square of streets. Each return to a crossing closes a loop."""
    rng, side = np.random.default_rng(0), math.isqrt(poses)
    place, heading, latest, loops = 0j, 1 + 0j, {}, []
    for pose in range(poses):
        if place in latest:
            loops.append((latest[place], pose))
        latest[place] = pose
        heading *= rng.choice([1, 1j, -1j], p=[0.6, 0.2, 0.2])
        while not all(
            0 <= part < side for part in ((place + heading).real, (place + heading).imag)
        ):
            heading *= 1j
        place += heading
    return _measured(loops, poses, 2, rng)


def spiral(poses: int) -> RotationAveraging:
    """A spiral in space, on which each pose also sees the one a full turn before it."""
    ring = math.isqrt(poses)
    return _measured(
        np.arange(poses - ring)[:, None] + [0, ring], poses, 3, np.random.default_rng(0)
    )


def with_outliers(graph: RotationAveraging, share: float) -> RotationAveraging:
    """Replace that share of the loop closures by random rotations."""
    rng, relative = np.random.default_rng(0), graph.relative.copy()
    loops = np.flatnonzero(np.abs(graph.edges @ [1, -1]) != 1)
    for edge in rng.choice(loops, math.ceil(share * len(loops)), replace=False):
        relative[edge] = graph.manifold.base.random_point(rng)
    return RotationAveraging(graph.edges, relative)


def read_g2o(path: Path) -> RotationAveraging:
    """Read the lines ``EDGE_SE2 i j x y angle`` or ``EDGE_SE3:QUAT i j x y z qx qy qz qw``."""
    lines = [line.split() for line in path.read_text().splitlines()]
    for tag, columns in {"EDGE_SE2": slice(5, 6), "EDGE_SE3:QUAT": slice(6, 10)}.items():
        if found := [words for words in lines if words[:1] == [tag]]:
            names = np.array([words[1:3] for words in found], dtype=np.uint64)
            numbers = np.array([words[columns] for words in found], dtype=float)
            relative = turns(numbers) if tag == "EDGE_SE2" else Rotation.from_quat(numbers)
            edges = np.unique(names, return_inverse=True)[1].reshape(-1, 2)
            return RotationAveraging(edges, relative)
    raise ValueError(f"{path} must have EDGE_SE2 or EDGE_SE3:QUAT lines, got none")
