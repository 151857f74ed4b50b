"""A bounded bundle of subgradients from around one center, and the QP on their convex hull."""

from __future__ import annotations

import time

import numpy as np

from rqnbm import _core
from rqnbm._base.arrays import Array
from rqnbm._solvers.rivals.neighborhood import Trial
from rqnbm._solvers.state import State, load_arrays

# A cut from afar is doubtful even if it is exact: by this share of the squared distance.
_DISTANCE_WEIGHT = 0.01


class Cuts:
    """Cutting planes of f in a neighborhood's units. The first is the center's own.

    With ``tilted``, the QP sees those of ``f + tilt * distance**2 / 2`` instead.
    """

    def __init__(self, dim: int, capacity: int, *, tilted: bool = False) -> None:
        self.count = 0
        self.tilt = 0.0
        self.seconds = 0.0
        self._tilted = tilted
        self._subgradients = np.zeros((capacity, dim))
        self._offsets = np.zeros((capacity, dim if tilted else 0))
        self._errors, self._squares, self._localities, self._births, self._weights = np.zeros(
            (5, capacity)
        )
        self._warm = np.zeros(capacity)  # apart from the weights, so that solving twice is harmless
        self._gram = np.zeros((capacity, capacity))
        self._measured = 0  # the Gram matrix is filled in when a QP needs it

    def restart(self, subgradient: Array) -> None:
        self.count, self.tilt, self._measured = 1, 0.0, 0
        for column in self._columns().values():
            column[0] = 0
        self._subgradients[0] = subgradient
        self._weights[0] = self._warm[0] = 1

    def add(self, trial: Trial) -> float:
        """Add the cut of a trial, and return how far it passes below f at the center."""
        if self.is_full():
            self._make_room()
        last = self.count
        error, square = trial.distance * trial.slope - trial.change, trial.distance**2
        self._subgradients[last] = trial.subgradient
        if self._tilted:
            self._offsets[last] = trial.distance * trial.direction
        self._errors[last], self._squares[last], self._weights[last] = error, square, 0
        self._localities[last] = max(abs(error), _DISTANCE_WEIGHT * square)
        self._births[last] = self._births[:last].max() + 1
        self.count += 1
        self._warm[:] = self._weights
        return error

    def is_full(self) -> bool:
        return self.count == len(self._gram)

    def raise_tilt(self, tilt: float) -> None:
        if tilt > self.tilt:
            self.tilt, self._measured = tilt, 0

    def shortest(self) -> Array:
        """Return the shortest vector of the hull."""
        self._solve(np.zeros(self.count))
        return self.aggregate()

    def proximal(self, step: float) -> tuple[Array, float]:
        """Return the aggregate g and its error e that minimise ``step |g|^2 / 2 + e``."""
        count = self.count
        errors = np.maximum(self._errors[:count] + self.tilt / 2 * self._squares[:count], 0)
        weights = self._solve(errors / step)
        aggregate = self.aggregate()
        if self.tilt:
            aggregate += self.tilt * (weights @ self._offsets[:count])
        return aggregate, float(weights @ errors)

    def aggregate(self) -> Array:
        """The combination of the subgradients that the last QP chose."""
        return self._weights[: self.count] @ self._subgradients[: self.count]

    def locality(self) -> float:
        """How far that combination may be from a subgradient at the center, in units of f."""
        return float(self._weights[: self.count] @ self._localities[: self.count])

    def resolution(self) -> float:
        """The norm below which the Gram matrix cannot tell that combination from zero."""
        norms = np.sqrt(self._gram.diagonal()[: self.count])
        return 1e-7 * float(self._weights[: self.count] @ norms)

    def state(self) -> State:
        state = {
            f"cuts.{name}": rows[: self.count].copy() for name, rows in self._columns().items()
        }
        state["cuts.gram"] = self._gram[: self._measured, : self._measured].copy()
        state["cuts.numbers"] = np.array([self.count, self._measured, self.tilt, self.seconds])
        return state

    def restore(self, state: State) -> None:
        ((count, measured, tilt, seconds),) = load_arrays({"cuts.numbers": np.zeros(4)}, state)
        if not 0 <= measured <= count <= len(self._gram):
            raise ValueError(f"state must have at most {len(self._gram)} cuts, got {count}")
        self.count, self._measured = int(count), int(measured)
        self.tilt, self.seconds = float(tilt), float(seconds)
        *columns, gram, _ = load_arrays(self.state(), state)
        for rows, stored in zip(self._columns().values(), columns, strict=True):
            rows[: self.count] = stored
        self._gram[: self._measured, : self._measured] = gram

    def _columns(self) -> dict[str, Array]:
        return {
            "subgradients": self._subgradients,
            "offsets": self._offsets,
            "errors": self._errors,
            "squares": self._squares,
            "localities": self._localities,
            "births": self._births,
            "weights": self._weights,
            "warm": self._warm,
        }

    def _solve(self, linear: Array) -> Array:
        count = self.count
        began = time.perf_counter()
        self._measure()
        weights = self._weights[:count]
        if count > 1:
            gram = self._gram[:count, :count]
            weights[:] = _core.solve_simplex_qp(gram, linear, self._warm[:count])
        self.seconds += time.perf_counter() - began
        return weights

    def _measure(self) -> None:
        first, count = self._measured, self.count
        if first == count:
            return
        vectors, offsets = self._subgradients[:count], self._offsets[:count]
        fresh = vectors[first:] + self.tilt * offsets[first:] if self.tilt else vectors[first:]
        products = fresh @ vectors.T
        if self.tilt:
            products += self.tilt * (fresh @ offsets.T)
        self._gram[first:count, :count] = products
        self._gram[:count, first:count] = products.T
        self._measured = count

    def _make_room(self) -> None:
        """Drop the oldest unused cut, or merge the two lightest: either keeps the aggregate."""
        self._measure()
        weights, gram, last = self._weights, self._gram, self.count - 1
        gone, kept = 1 + np.lexsort((self._births[1:], weights[1:]))[:2]
        total = weights[gone] + weights[kept]
        share = weights[gone] / total if total else 0.0
        for rows in (*self._columns().values(), gram, gram.T):
            if share:
                rows[kept] += share * (rows[gone] - rows[kept])
        weights[kept] = total
        for rows in (*self._columns().values(), gram, gram.T):
            rows[gone] = rows[last]
        self.count = self._measured = last
