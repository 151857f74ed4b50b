"""Pictures of runs and of comparisons. Needs matplotlib: the extra ``plot``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from rqnbm._base.arguments import real_number
from rqnbm._base.arrays import Array, real_array
from rqnbm._base.extras import import_extra
from rqnbm._base.result import Result

__all__ = ["convergence", "performance_profile"]

_ABSCISSAS = {"nfev": "evaluations", "nit": "iterations", "time": "seconds"}
_MOST_MARKERS = 200  # of each kind on one curve; more would hide it
_MARKER = {"markersize": 5, "markeredgewidth": 0.5}
_DASHES = ("-", "--", "-.", ":")


def convergence(
    results: Result | Mapping[str, Result],
    *,
    optimum: float | None = None,
    against: Literal["nfev", "nit", "time"] = "nfev",
    ax: Any = None,
) -> Any:
    """Draw the value along runs made with ``record=True``, and return the matplotlib axes.

    Dots are serious steps and crosses null steps; a long run shows an even sample of each.

    Parameters
    ----------
    results
        One result, or several by label.
    optimum
        If given, the value less this is drawn, on a logarithmic axis. A value that reaches it
        is drawn at the foot of the curves.
    against
        Evaluations, iterations or seconds.
    ax
        The axes to draw on. If omitted, those of a new figure.

    Examples
    --------
    >>> import rqnbm
    >>> problem = rqnbm.problems.SparseVector.random(9, rng=0)
    >>> runs = {
    ...     method: rqnbm.minimize(problem, method=method, rng=0, maxfev=100, record=True)
    ...     for method in ("rqnbm", "subgradient")
    ... }
    >>> rqnbm.plot.convergence(runs).figure.savefig("convergence.png")
    """
    if against not in _ABSCISSAS:
        raise ValueError(f"against must be 'nfev', 'nit' or 'time', got {against!r}")
    histories = _histories(results)
    values = [history["fun"] for history in histories.values()]
    if optimum is not None:
        optimum = real_number(optimum, "optimum", -math.inf)
        gaps = np.concatenate(values) - optimum
        foot = gaps[gaps > 0].min() / 10 if gaps.max() > 0 else 1e-16
        values = [np.maximum(value - optimum, foot) for value in values]

    ax = _axes(ax)
    for (label, history), y in zip(histories.items(), values, strict=True):
        x = np.arange(len(y)) if against == "nit" else history[against]
        (line,) = ax.plot(x, y, drawstyle="steps-post", linewidth=1, label=label)
        for marker, chosen in ((".", history["serious"]), ("x", ~history["serious"])):
            steps = 1 + np.flatnonzero(chosen[1:])  # the first row is the start
            steps = steps[:: max(1, math.ceil(len(steps) / _MOST_MARKERS))]
            ax.plot(x[steps], y[steps], marker, color=line.get_color(), **_MARKER)
    ax.set_xlabel(_ABSCISSAS[against])
    ax.set_ylabel("f" if optimum is None else "f - optimum")
    if optimum is not None:
        ax.set_yscale("log")
    lines = import_extra("matplotlib.lines", "plot", "rqnbm.plot")
    key = [
        lines.Line2D([], [], marker=marker, linestyle="", color="gray", label=label, **_MARKER)
        for marker, label in ((".", "serious step"), ("x", "null step"))
    ]
    ax.legend(handles=[*ax.get_legend_handles_labels()[0], *key], loc="upper right")
    return ax


def performance_profile(costs: Mapping[str, Any], *, ax: Any = None) -> Any:
    """Draw the performance profiles of Dolan and Moré, and return the matplotlib axes.

    A curve gives the share of the problems that a method solves within a factor of the least
    cost of any method. Higher is better.

    Parameters
    ----------
    costs
        For each method's label, one positive cost per problem, in the same order, such as seconds
        or evaluations. NaN or inf marks a failure.
    ax
        The axes to draw on. If omitted, those of a new figure.

    Examples
    --------
    >>> import rqnbm
    >>> seconds = {"bundle": [1.0, 2.0, 4.0], "descent": [0.5, 9.0, float("inf")]}
    >>> rqnbm.plot.performance_profile(seconds).figure.savefig("profile.png")
    """
    table = _cost_table(costs)
    solved = np.isfinite(table)
    ratios = np.divide(table, table.min(axis=0), out=np.full(table.shape, np.inf), where=solved)
    end = 2 * ratios[np.isfinite(ratios)].max(initial=1)
    ax = _axes(ax)
    for index, (label, row) in enumerate(zip(costs, np.sort(ratios), strict=True)):
        factors = np.unique([1, *row[row < end], end])
        shares = np.searchsorted(row, factors, side="right") / len(row)
        dashes = _DASHES[index % len(_DASHES)]
        ax.plot(factors, shares, drawstyle="steps-post", linestyle=dashes, label=label)
    ax.set_xscale("log", base=2)
    ax.set(xlim=(1, end), ylim=(-0.02, 1.02))
    ax.set(xlabel="factor above the least cost", ylabel="share of problems solved")
    ax.legend(loc="lower right")
    return ax


def _axes(ax: Any) -> Any:
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "rqnbm.plot")
        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, import_extra("matplotlib.axes", "plot", "rqnbm.plot").Axes):
        raise TypeError(f"ax must be matplotlib axes or None, got {ax!r:.80}")
    return ax


def _histories(results: Any) -> dict[str | None, Any]:
    labelled = {None: results} if isinstance(results, Result) else results
    if not isinstance(labelled, Mapping) or not labelled:
        raise TypeError(f"results must be a Result, or a mapping to some, got {results!r:.80}")
    for label, result in labelled.items():
        name = "results" if label is None else f"results[{label!r}]"
        if not isinstance(result, Result):
            raise TypeError(f"{name} must be a Result, got {result!r:.80}")
        if "history" not in result:
            raise ValueError(f"{name} must have a history; run minimize with record=True")
    return {label: result["history"] for label, result in labelled.items()}


def _cost_table(costs: Any) -> Array:
    """Return one row per method, with inf for a failure."""
    if not isinstance(costs, Mapping) or not costs:
        raise TypeError(f"costs must map each method's label to its costs, got {costs!r:.80}")
    rows = [real_array(row, f"costs[{label!r}]") for label, row in costs.items()]
    for label, row in zip(costs, rows, strict=True):
        if row.ndim != 1 or row.size == 0 or row.shape != rows[0].shape:
            raise ValueError(
                f"costs[{label!r}] must have one entry per problem, {rows[0].size or 'at least 1'} "
                f"in all, got shape {row.shape}"
            )
        if (row <= 0).any():
            raise ValueError(f"costs[{label!r}] must be positive, got {row[row <= 0][0]}")
    return np.where(np.isnan(rows), np.inf, rows)
