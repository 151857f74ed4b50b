"""A peer or a method of rqnbm on an unconstrained case, under the same meter."""

from __future__ import annotations

from typing import Any

import numpy as np

import rqnbm
from bench import peers
from bench.meter import Meter, Stop
from bench.problems.case import Case


def solve(meter: Meter, case: Case, solver: str, **options: Any) -> str:
    """Return how the run ended. The options are for a method of rqnbm."""
    try:
        if solver in peers.PEERS:
            return peers.PEERS[solver].run(meter, case)
        return rqnbm.minimize(meter, case.x0, case.manifold, method=solver, **options).status.name
    except Stop as stop:
        return str(stop)
    except np.linalg.LinAlgError:
        return "FAILED"
