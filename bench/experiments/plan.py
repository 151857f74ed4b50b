"""Which methods run on which instances, in each mode."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from bench.problems import paper
from bench.problems.case import Family
from rqnbm import MRQNBM, RPBM, RQNBM, EpsSubgradient

TABLE_1, TABLE_2 = "table 1", "table 2"

PRINTED_BOX_METHODS: dict[str, Any] = {
    "RQNBM-NO": RQNBM.paper(updates=False),
    "RQNBM": RQNBM.paper(),
    **{f"M-RQNBM, {pairs} pairs": MRQNBM.paper(memory=pairs) for pairs in (4, 8, 16, 32)},
}
_PRINTED = {"RQNBM": RQNBM.paper(), "M-RQNBM": MRQNBM.paper()}
_DEFAULTS = {"default RQNBM": RQNBM(), "default M-RQNBM": MRQNBM()}
PARTS = ("printed", "defaults")  # the rivals run with the printed methods


@dataclass(frozen=True, kw_only=True)
class Mode:
    """The runs of each problem, and the CPU seconds after which a run is cut."""

    seeds: int = 10
    box_sides: tuple[int, ...] = (3, 4, 5, 6, 8, 10)
    rayleigh_sizes: tuple[int, ...] = (5000, 10000)
    profile_problems: int | None = None  # per figure; None for all
    cap: float = 1
    rayleigh_cap: float = 30


MODES = {
    "smoke": Mode(seeds=2, box_sides=(3,), rayleigh_sizes=(40,), profile_problems=1, cap=10),
    "quick": Mode(seeds=1),
    "full": Mode(),
}


@dataclass(frozen=True)
class Job:
    """One instance, which all the methods of both parts solve from the same start."""

    experiment: str
    problem: str
    seed: int
    family: Family
    methods: dict[str, Any]
    cap: float

    @property
    def key(self) -> tuple[str, str, int]:
        return self.experiment, self.problem, self.seed


def jobs(mode: Mode, part: str) -> Iterator[Job]:
    """Seed by seed, so that a sweep that is cut short has every problem equally often."""

    def of_part(printed: dict[str, Any], defaults: dict[str, Any] = _DEFAULTS) -> dict[str, Any]:
        return printed if part == "printed" else defaults

    for seed in range(mode.seeds):
        for side in mode.box_sides:
            methods = of_part(PRINTED_BOX_METHODS)
            yield Job(TABLE_1, f"d = {side}", seed, partial(paper.box, side), methods, mode.cap)
        for size, families in paper.TABLE_3.items():
            for name, family in list(families.items())[: mode.profile_problems]:
                yield Job(size, name, seed, family, of_part(_PRINTED | _rivals()), mode.cap)
        for n in mode.rayleigh_sizes:
            methods = of_part(
                _PRINTED | _rivals(bundle_size=max(n // 100, 10)), {"default": "auto"}
            )
            family = partial(paper.sparse_rayleigh, n)
            yield Job(TABLE_2, f"n = {n}", seed, family, methods, mode.rayleigh_cap)


def _rivals(**proximal: Any) -> dict[str, Any]:
    return {
        "RPBM-exp": RPBM(retraction="exp", **proximal),
        "RPBM-qf": RPBM(**proximal),
        "RsubGM": EpsSubgradient(),
    }
