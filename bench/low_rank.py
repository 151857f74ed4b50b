"""``python -m bench.low_rank``: robust completion of a large matrix from sparse observations."""

from __future__ import annotations

import argparse
import time
from typing import Any

import numpy as np
from scipy import sparse

import rqnbm
from bench.markdown import add_page_option, labelled_table, publish
from rqnbm.manifolds import FixedRank

WRONG = 0.1


class Completion:
    """The absolute deviations from random entries of a planted matrix, of which some are wrong."""

    def __init__(self, side: int, rank: int, per_row: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.truth = tuple(rng.standard_normal((2, side, rank)))
        places = np.unique(rng.integers(side * side, size=side * per_row))
        self.rows, self.columns = np.divmod(places, side)
        self.row_starts = np.searchsorted(self.rows, np.arange(side + 1))
        self.shape = side, side
        errors = 10 * rng.standard_normal(len(places)) * (rng.random(len(places)) < WRONG)
        self.values = self.entries(self.truth) + errors
        self.seconds = 0.0

    def entries(self, point: Any) -> Any:
        return np.einsum("ik,ik->i", point[0].take(self.rows, 0), point[1].take(self.columns, 0))

    def scattered(self, entries: Any) -> Any:
        return sparse.csr_array((entries, self.columns, self.row_starts), shape=self.shape)

    def __call__(self, point: Any) -> tuple[float, Any]:
        started = time.perf_counter()
        residuals = self.entries(point) - self.values
        signs = self.scattered(np.sign(residuals))
        result = np.abs(residuals).sum(), (signs @ point[1], signs.T @ point[0])
        self.seconds += time.perf_counter() - started
        return result

    def error(self, point: Any) -> float:
        """The relative error of the whole matrix, from the factors alone."""
        left = np.linalg.qr(np.hstack([point[0], -self.truth[0]]), mode="r")
        right = np.linalg.qr(np.hstack([point[1], self.truth[1]]), mode="r")
        rank = point[0].shape[1]
        size = np.linalg.norm(left[:, rank:] @ right[:, rank:].T)
        return float(np.linalg.norm(left @ right.T) / size)


def measure(side: int, rank: int, per_row: int, maxiter: int) -> dict[str, object]:
    """Return a row of the table."""
    problem, manifold = Completion(side, rank, per_row, seed=0), FixedRank(side, side, rank)
    count = len(problem.values)
    started = time.perf_counter()
    start = manifold.project(problem.scattered(problem.values * side * side / count))
    result = rqnbm.minimize(problem, start, manifold, maxiter=maxiter)
    seconds = time.perf_counter() - started
    return {
        "matrix": f"{side} x {side}, rank {rank}",
        "observed": count,
        "status": result.status.name,
        "evaluations": result.nfev,
        "error": f"{problem.error(result.x):.1e}",
        "seconds": f"{seconds:.3g}",
        "in the objective": f"{problem.seconds:.3g}",
    }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=10_000)
    parser.add_argument("--rank", type=int, default=5)
    parser.add_argument("--per-row", type=int, default=100, help="observations in each row")
    parser.add_argument("--maxiter", type=int, default=5000)
    parser.add_argument("--smoke", action="store_true", help="a tiny size, meaningless times")
    add_page_option(parser)
    options = parser.parse_args(arguments)
    sizes = (100, 2, 70) if options.smoke else (options.side, options.rank, options.per_row)
    publish("low-rank", labelled_table([measure(*sizes, options.maxiter)]), options.page)


if __name__ == "__main__":
    main()
