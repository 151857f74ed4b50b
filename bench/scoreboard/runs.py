"""One solver's run on one case, and its score against a reference value."""

from __future__ import annotations

import math
from typing import NamedTuple

from bench import peers
from bench.meter import Meter
from bench.metered import solve
from bench.problems.case import Case, gap, value_at_gap
from bench.scoreboard.plan import GROUPS, LIMITS

__all__ = ["AIMS", "GROUPS", "Outcome", "Score", "count_to", "run", "score"]

AIMS = (1e-4, 1e-8)
Records = list[tuple[int, float]]


class Outcome(NamedTuple):
    """``records`` has the counts and values at which the run can have first met an aim.

    So a run is judged later, against a reference that other runs may still lower.
    """

    status: str
    value: float
    evaluations: int
    seconds: float
    records: Records


def run(case: Case, solver: str, budget: int, cap: float = math.inf) -> Outcome:
    """Run a peer or a method of rqnbm. Only a peer is stopped once it has met every aim."""
    is_peer, known = solver in peers.PEERS, case.optimum if case.proven else None
    goal = value_at_gap(min(AIMS), known) if is_peer and known is not None else -math.inf
    meter = Meter(case.fun, budget, cap, goal)
    status = solve(meter, case, solver)
    records = [(count, value) for count, value, _ in meter.records]
    if known is None:  # the reference will be no higher than this run's best
        records = [each for each in records if gap(each[1], meter.best) <= 2 * max(AIMS)]
    else:
        counts = [count_to(aim, records, known) for aim in AIMS]
        records = [each for each in records if each[0] in counts]
    return Outcome(status, meter.best, meter.count, round(meter.elapsed(), 4), records)


def count_to(aim: float, records: Records, reference: float) -> float:
    goal = value_at_gap(aim, reference)
    return next((count for count, value in records if value <= goal), math.inf)


class Score(NamedTuple):
    to_1e4: float
    to_1e8: float
    gap: float
    evaluations: int
    status: str


def score(case: Case, solver: str, budget: int = LIMITS["headline"].budget) -> Score:
    """Judge a lone run, without a cap: by the optimum, or else by its own lowest value."""
    outcome = run(case, solver, budget)
    reference = outcome.value if case.optimum is None else case.optimum
    counts = (count_to(aim, outcome.records, reference) for aim in AIMS)
    return Score(*counts, gap(outcome.value, reference), outcome.evaluations, outcome.status)
