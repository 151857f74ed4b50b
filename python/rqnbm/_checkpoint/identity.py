"""Tells whether a stored run is the one that is being asked for."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path

import numpy as np
from scipy.linalg import norm

from rqnbm._base.arrays import Array
from rqnbm._checkpoint.file import Stored, refusal
from rqnbm._problem.constraints import Constraints
from rqnbm._solvers.base import Method
from rqnbm.manifolds import Manifold

_ROUNDING = 1e-12  # between processors or BLAS libraries
_NOISE = 1e-6  # of an objective that computes in float32
_UNDER = " under constraints "


def describe(thing: Manifold | Method) -> str:
    """Return a description that is the same in every process."""
    return re.sub(r" at 0x[0-9a-f]+", "", repr(thing))


def describe_domain(manifold: Manifold, constraints: Constraints | None) -> str:
    """Constraints are part of the manifold's name, so a release without them refuses the run."""
    return describe(manifold) + (_UNDER + _digest(constraints) if constraints else "")


def _digest(constraints: Constraints) -> str:
    linear, digest = constraints.linear.copy(), hashlib.sha256()
    linear.eliminate_zeros()
    for array in (*constraints.bounds, *constraints.limits, linear.indptr, linear.indices):
        digest.update(np.asarray(array, "<f8").tobytes())
    # Single precision, since a matrix that is computed may differ by rounding between processors.
    fractions, exponents = np.frexp(linear.data)
    digest.update(fractions.astype("<f4").tobytes() + exponents.astype("<i4").tobytes())
    return digest.hexdigest()[:16]


def require_same_constraints(path: Path, stored: Stored, constraints: Constraints | None) -> None:
    """Refuse other limits or matrices, or functions that have other values at ``x``."""
    theirs = stored.header.manifold.partition(_UNDER)[2]
    if theirs != (_digest(constraints) if constraints else ""):
        kind = "no" if not theirs else "other" if constraints else "some"
        raise refusal(path, f"is from a problem with {kind} bounds or constraints")
    if constraints and not constraints.is_linear:
        values, jacobian = constraints.nonlinear(stored.x)
        expected = np.zeros(0) if stored.row_values is None else stored.row_values
        noise = _NOISE * (np.abs(values) + abs(jacobian) @ np.abs(stored.x))
        if expected.shape != values.shape or not (np.abs(values - expected) <= noise).all():
            raise refusal(
                path, "is from other constraints: at its point, their values have changed"
            )


def require_same_setup(
    path: Path, stored: Stored, manifold: Manifold, method: Method, same_release: bool
) -> None:
    """Refuse another manifold or method. Another release may have other fields and defaults."""
    header = stored.header
    space = header.manifold.partition(_UNDER)[0]
    if space != describe(manifold) or stored.x.size != manifold._native.size:
        raise refusal(path, f"is from the manifold {space}, not {manifold}")
    if header.method != type(method).__name__:
        raise refusal(path, f"is from the method {header.method}, not {type(method).__name__}")
    if same_release and header.settings != describe(method):
        old, new = (re.findall(r"\w+=[^,)]*", text) for text in (header.settings, describe(method)))
        theirs, ours = (", ".join(s for s in a if s not in b) for a, b in ((old, new), (new, old)))
        raise refusal(path, f"is from the method {header.method} with {theirs}, not {ours}")


def require_same_start(path: Path, stored: Stored, start: Array) -> None:
    """Refuse another start, whose run would end somewhere else."""
    distance = norm(start - stored.x0, check_finite=False)
    if not distance <= _NOISE * norm(start):
        raise refusal(
            path,
            f"is from another start, at distance {distance:.3g}; to resume it, pass the same x0 "
            "or rng, or give manifold and neither of those",
        )


def require_same_objective(path: Path, stored: Stored, value: float, subgradient: Array) -> bool:
    """Refuse another objective, from its result at ``x``. Return whether only rounding differs."""
    expected = stored.header.fun
    difference = abs(value - expected)
    slope = norm(subgradient, check_finite=False)
    sensitivity = slope * norm(stored.x)
    gain = abs(stored.history[0, 0] - expected)
    rounding = _ROUNDING * (abs(expected) + sensitivity)
    noise = _NOISE * (abs(expected) + min(sensitivity, gain))
    if not (np.isfinite(slope) and difference <= rounding + noise):
        raise refusal(
            path,
            f"is from another objective: at its point, fun was {expected!r} and is now {value!r}, "
            f"with a subgradient of norm {slope:.3g}",
        )
    # Many objectives agree in value at a start such as zero. Later points lie too near kinks for
    # subgradients to be compared.
    if np.array_equal(stored.x, stored.x0):
        change = norm(subgradient - stored.x0_subgradient, check_finite=False)
        if not change <= 10 * _NOISE * slope:
            raise refusal(
                path, f"is from another objective: the subgradient at x0 changed by {change:.3g}"
            )
    return bool(difference <= rounding)
