"""One trust-region Newton step on the smoothed objective."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rqnbm import _core
from rqnbm._base.arrays import Array
from rqnbm._solvers.primal_dual.normal_matrix import NormalMatrix, Preconditioner
from rqnbm._solvers.primal_dual.smoothing import Lagrangian, Sample

# Conjugate gradients stop at this share of the first residual, or after this many products.
_FORCING = 0.1
_MOST_PRODUCTS = 50
# The first radius, in Newton steps.
_FIRST_RADIUS = 10
# Shares of the predicted gain: below the first a correction is tried, and above the second the
# radius may grow. The third is Armijo's.
_POOR = 0.25
_GOOD = 0.5
_SUFFICIENT = 1e-4
_MOST_HALVINGS = 25
# A change of the smoothed value below this share of its parts is rounding.
_NOISE = 16 * sys.float_info.epsilon
# The shift falls by no more than this in a step, and begins at no less than this slope per extent.
_SHIFT_DECAY = 1e-2
_LEAST_FIRST_SHIFT = 1e-8


@dataclass
class Region:
    """What a step hands to the next. Both are NaN at first."""

    radius: float = math.nan  # in the preconditioner's norm
    shift: float = math.nan  # the size of the Lagrangian's Hessian, which it stands in for


class Direction(NamedTuple):
    step: Array
    hessian_product: Array
    length: float  # in the preconditioner's norm
    predicted: float
    is_cut_short: bool


class Outcome(NamedTuple):
    lagrangian: Lagrangian
    distance: float
    decrement: float  # infinite if the step was held back, and so says nothing about the rest
    is_progress: bool


def newton_step(
    lagrangian: Lagrangian, mu: float, region: Region, matrix: NormalMatrix
) -> Outcome | None:
    """Step in the point and the duals, and update ``region``. ``None`` if no step descends."""
    sample, barriers = lagrangian.sample, lagrangian.sample.terms.barriers
    value, estimates = sample.smooth(mu)
    for barrier, *parts in zip(
        barriers, sample.residuals, lagrangian.duals, estimates, strict=True
    ):
        barrier.weigh(parts[0], mu, *parts[1:])
    gradient = sample.coordinates(sample.euclidean_gradient(sample.multipliers(estimates)))
    if not math.isfinite(gradient @ gradient):
        return None
    if math.isnan(region.shift):
        region.shift = _first_shift(lagrangian, gradient)
    preconditioner = matrix.preconditioner(sample, region.shift)
    direction = _truncated_cg(lagrangian, gradient, preconditioner, region)
    step, slope = direction.step, -float(gradient @ direction.step)
    distance = math.sqrt(step @ step)
    if not (math.isfinite(distance) and slope >= 0):
        return None

    changes = sample.changes(step)
    noise = _NOISE * (abs(sample.parts.smooth_value) + abs(value))
    found = _search(sample, mu, direction, changes, preconditioner, value + noise, slope)
    if found is None:
        return None
    trial, share, gain = found
    if share < 1:
        shrunk = max(share, _POOR) * direction.length
        region.radius = (
            shrunk if direction.is_cut_short else max(region.radius / 2, direction.length)
        )
    elif direction.is_cut_short and gain > _GOOD * direction.predicted:
        region.radius *= 2
    if distance > 0:
        curvature = float(np.linalg.norm(direction.hessian_product)) / distance
        region.shift = max(curvature, _SHIFT_DECAY * region.shift)
    updates = barriers, sample.residuals, estimates, changes, lagrangian.duals
    reached = Lagrangian(trial, list(map(_core.Barrier.update, *updates)))
    if not np.isfinite(reached.gradient).all():
        return None
    return Outcome(
        reached,
        share * distance,
        math.inf if direction.is_cut_short else slope,
        gain > 2 * noise,
    )


def _first_shift(lagrangian: Lagrangian, gradient: Array) -> float:
    size = float(np.linalg.norm(gradient))
    if lagrangian.is_affine or size == 0:
        return 0.0
    curvature = float(np.linalg.norm(lagrangian.hessian_product(gradient))) / size
    return max(curvature, _LEAST_FIRST_SHIFT * size / lagrangian.sample.extent)


def _truncated_cg(
    lagrangian: Lagrangian, gradient: Array, preconditioner: Preconditioner, region: Region
) -> Direction:
    """Steihaug's method for ``(H + J' W J) step = -gradient``, within the radius."""
    sample, residual = lagrangian.sample, -gradient
    search = preconditioner.solve(residual)
    lowered = residual  # the preconditioner's inverse times `search`
    energy = first_energy = search_square = float(residual @ search)
    step, hessian_product = np.zeros_like(gradient), np.zeros_like(gradient)
    square = overlap = predicted = 0.0
    if math.isnan(region.radius) and energy > 0:
        region.radius = _FIRST_RADIUS * math.sqrt(energy)
    room = region.radius * region.radius
    is_cut_short = False
    for _ in range(_MOST_PRODUCTS if energy > 0 else 0):
        curved = lagrangian.hessian_product(search)
        if preconditioner.is_exact:
            product = curved + lowered - region.shift * search
        else:
            product = curved + sample.weighted_pullback(sample.changes(search))
        curvature = float(search @ product)
        length = energy / curvature if curvature > 0 else math.inf
        is_cut_short = not square + length * (2 * overlap + length * search_square) <= room
        if is_cut_short:
            root = math.sqrt(overlap * overlap + search_square * max(room - square, 0))
            length = (root - overlap) / search_square
        step += length * search
        hessian_product += length * curved
        square += length * (2 * overlap + length * search_square)
        predicted += length * (energy - length * curvature / 2)
        if is_cut_short:
            break
        residual = residual - length * product
        solved = preconditioner.solve(residual)
        previous, energy = energy, float(residual @ solved)
        if not energy > _FORCING**2 * first_energy:
            break
        ratio = energy / previous
        overlap = ratio * (overlap + length * search_square)
        search_square = energy + ratio * ratio * search_square
        search, lowered = solved + ratio * search, residual + ratio * lowered
    return Direction(step, hessian_product, math.sqrt(max(square, 0)), predicted, is_cut_short)


def _search(
    sample: Sample,
    mu: float,
    direction: Direction,
    changes: list[Array],
    preconditioner: Preconditioner,
    ceiling: float,
    slope: float,
) -> tuple[Sample, float, float] | None:
    """Backtrack along a parabola. Return the trial, its share of the step, and its gain."""

    def attempt(step: Array) -> tuple[Sample | None, float]:
        trial = sample.step(step)
        return trial, ceiling - trial.smooth(mu).value if trial else -math.inf

    step, correction = direction.step, np.zeros_like(direction.step)
    share = min(1.0, sample.terms.native.step_limit(step)) if step.any() else 1.0
    trial, gain = attempt(share * step)
    is_curved = not (sample.terms.is_flat and sample.terms.has_linear_residuals)
    if trial and is_curved and gain < _POOR * share * direction.predicted:
        # A second-order correction undoes what the residuals' curvature has added.
        excess = [
            (new - old - share * change) / share**2
            for new, old, change in zip(trial.residuals, sample.residuals, changes, strict=True)
        ]
        undoing = -preconditioner.solve(sample.weighted_pullback(excess))
        if share**2 * (undoing @ undoing) <= step @ step:
            correction = undoing
            trial, gain = attempt(share * step + share**2 * correction)
    for _ in range(_MOST_HALVINGS):
        if trial and gain >= _SUFFICIENT * share * slope:
            return trial, share, gain
        share /= 2
        trial, gain = attempt(share * step + share**2 * correction)
    return None
