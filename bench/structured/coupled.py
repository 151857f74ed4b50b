"""The scoreboard's problems with coupled kinks, written as terms."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bench.problems import large, planted
from bench.problems.case import Case, Family
from rqnbm.terms import L1, MaxAbs, Smooth


def _fit(term: Any, case: Case) -> Any:
    return term(*case.fun.args)


def _denoising(differences: Any, case: Case) -> Any:
    """The data is minus the subgradient at zero, and one more value gives the weight."""
    size = case.x0.size
    data, spike, matrix = -case.fun(np.zeros(size))[1], np.eye(1, size)[0], differences(size)

    def fidelity(x: Any) -> tuple[float, Any]:
        residuals = x - data
        return residuals @ residuals / 2, residuals

    weight = (case.fun(spike)[0] - fidelity(spike)[0]) / np.abs(matrix @ spike).sum()
    return Smooth(fidelity) + weight * L1(matrix)


_signal = partial(_denoising, lambda size: sparse.diags([-1.0, 1.0], [0, 1], (size - 1, size)))
_image = partial(_denoising, lambda size: large._image_differences(math.isqrt(size)))
# By the scoreboard's function: how to rewrite it, and a tiny size.
_REWRITES = {
    large.l1_fit: (partial(_fit, L1), 10),
    large.minimax: (partial(_fit, MaxAbs), 20),
    planted.denoising: (_signal, 20),
    large.image_denoising: (_image, 5),
}


def as_terms(family: Family, smoke: bool) -> Case:
    """Return the first instance of one of ``large.FAMILIES``."""
    rewrite, tiny = _REWRITES[family.func]
    case = family.func(tiny, *family.args[1:], 0) if smoke else family(0)
    terms = rewrite(case)
    if not math.isclose(terms(case.x0)[0], case.fun(case.x0)[0], rel_tol=1e-9):
        raise RuntimeError(f"the terms of {family} must give the scoreboard's value")
    return replace(case, fun=terms)
