"""The Riemannian gradient sampling method of Hosseini and Uschmajew."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rqnbm._base.arguments import generator, whole_number
from rqnbm._base.arrays import Array
from rqnbm._base.result import Status
from rqnbm._solvers.base import Solver, Start
from rqnbm._solvers.rivals.ball import BallMethod, BallSolver
from rqnbm._solvers.rivals.neighborhood import norm

_ATTEMPTS = 4


@dataclass(frozen=True, kw_only=True)
class GradientSampling(BallMethod):
    """Riemannian gradient sampling, for comparisons: ``"gradient-sampling"``.

    This is the method of Hosseini and Uschmajew. Each step draws points from a ball around x, using
    the ``rng`` of ``minimize``, and searches against the shortest vector in the hull of their
    gradients. It also takes the keywords of ``EpsSubgradient``, except ``bundle_size``.

    Parameters
    ----------
    samples
        m. Points per step, by default twice the dimension. The theory needs more than the
        dimension.

    Examples
    --------
    >>> import rqnbm
    >>> problem = rqnbm.problems.SparseVector([[4, -3], [8, -6], [1, 1]])
    >>> rqnbm.minimize(problem, [0, 1], method=rqnbm.GradientSampling(samples=4), rng=0).x.round(2)
    array([0.6, 0.8])
    """

    samples: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.samples is not None:
            object.__setattr__(self, "samples", whole_number(self.samples, "samples", 1))

    def _start(self, start: Start) -> Solver:
        return _Solver(start, self, self.samples or 2 * start.manifold.dim)


class _Solver(BallSolver):
    def __init__(self, start: Start, method: GradientSampling, samples: int) -> None:
        super().__init__(start, method, samples + 1, "samples")
        self.samples = samples
        self.patience = 100
        self.control.seed = int(generator(start.rng).integers(2**53))

    def advance(self) -> Status | None:
        # The draws depend only on the seed and the step, so a checkpoint holds no generator.
        tally = self.tally
        rng = np.random.default_rng([self.control.seed, tally.serious_steps + tally.null_steps])
        self.cuts.restart(self.near.subgradient)
        for _ in range(self.samples):
            direction = rng.standard_normal(self.dim)
            direction /= norm(direction)
            radius = min(self.control.radius, self.near.reach(direction))
            if trial := self.near.try_step(direction, radius * rng.random() ** (1 / self.dim)):
                self.cuts.add(trial)
        return super().advance()

    def descend(self, direction: Array, size: float) -> None:
        trial = self.backtrack(direction, size, 0.1 * self.control.radius)
        self.control.failures = 0 if trial else self.control.failures + 1
        if trial:
            self.accept(trial)
        elif self.control.failures % _ATTEMPTS:  # the samples may have missed a piece of f
            self.null_step()
        else:
            self.shrink()
