"""The outer loop of the quasi-Newton bundle method, for full and limited memory alike."""

from __future__ import annotations

from typing import Any

import numpy as np

from rqnbm import _core
from rqnbm._base.arrays import Array
from rqnbm._base.result import Status
from rqnbm._core import MOMENTUM, NULL, SEARCH, SERIOUS
from rqnbm._solvers.base import Progress, Start

_OTHERS = {"CONTINUE": None, "MOVED": None, "SILENT": Status.BAD_SUBGRADIENT}
_STATUS = [_OTHERS[name] if name in _OTHERS else Status[name] for name in _core.VERDICTS]


class BundleSolver:
    """Drives a native bundle. Each update ends by finding the next direction."""

    def __init__(self, start: Start, settings: _core.Settings, *aim: Any) -> None:
        self.bundle = _core.Bundle.start(
            start.manifold._native,
            start.evaluator,
            settings,
            start.point,
            start.value,
            start.subgradient,
            *aim,
        )

    def step(self) -> Status | None:
        bundle = self.bundle
        while True:
            move = bundle.next_move()
            if move == SEARCH:
                outcome = bundle.line_search()
                if outcome == SERIOUS:
                    bundle.serious_update()  # move, and update H by BFGS
                    return None
                if outcome == NULL:
                    bundle.null_update()  # aggregate by the 3-variable QP, and update H by SR1
                    return None
                verdict = bundle.recover()
            elif move == MOMENTUM:
                bundle.momentum_step()  # kinks have jammed limited memory
                return None
            else:
                verdict = bundle.review()  # the stop test was met, or progress is due for a look
            if verdict:  # otherwise the test was tightened or H restarted, and the run goes on
                return _STATUS[verdict]  # None after a step to a point that refutes the stop

    def point(self) -> Array:
        return self.bundle.point()

    def progress(self) -> Progress:
        bundle = self.bundle
        return Progress(
            bundle.value(),
            bundle.stationarity(),
            bundle.serious_steps(),
            bundle.null_steps(),
            bundle.qp_seconds(),
        )

    def report(self) -> dict[str, Any]:
        return {}

    def state(self) -> dict[str, np.ndarray]:
        return self.bundle.state()

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self.bundle.restore(state)
