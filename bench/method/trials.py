"""The cost of reaching a gap, which all the sections measure alike."""

from __future__ import annotations

import math
from argparse import Namespace
from typing import Any, NamedTuple

from bench.meter import Meter
from bench.metered import solve
from bench.problems.case import Case, gap, value_at_gap

BUDGET = 20_000
Row = dict[str, object]


class Trial(NamedTuple):
    case: Case
    meter: Meter
    status: str

    @property
    def gap(self) -> float:
        return gap(self.meter.best, self.case.optimum)

    def count(self, aim: float) -> float:
        return self.meter.cost_to(value_at_gap(aim, self.case.optimum))[0]

    def seconds(self, aim: float) -> float:
        return self.meter.cost_to(value_at_gap(aim, self.case.optimum))[1]


def trial(
    case: Case,
    solver: str,
    aim: float = -math.inf,
    budget: float = BUDGET,
    seconds: float = math.inf,
    **options: Any,
) -> Trial:
    """Run until the gap is ``aim``, or without one to the solver's own end."""
    meter = Meter(case.fun, budget, seconds, value_at_gap(aim, case.optimum))
    return Trial(case, meter, solve(meter, case, solver, **options))


def selected(families: dict[str, Any], options: Namespace) -> list[tuple[str, Any]]:
    found = [each for each in families.items() if options.match in each[0]]
    return found[:1] if options.smoke else found
