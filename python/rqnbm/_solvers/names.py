"""The methods that can be asked for by name."""

from __future__ import annotations

from typing import Any

from rqnbm._solvers.auto import Auto
from rqnbm._solvers.base import Method
from rqnbm._solvers.primal_dual import PrimalDual
from rqnbm._solvers.rivals.eps_subgradient import EpsSubgradient
from rqnbm._solvers.rivals.gradient_sampling import GradientSampling
from rqnbm._solvers.rivals.rpbm import RPBM
from rqnbm._solvers.rivals.subgradient import Subgradient
from rqnbm._solvers.settings import MRQNBM, RQNBM

# These take any objective.
METHODS: dict[str, Method] = {
    "auto": Auto(),
    "rqnbm": RQNBM(),
    "m-rqnbm": MRQNBM(),
    "rqnbm-paper": RQNBM.paper(),
    "m-rqnbm-paper": MRQNBM.paper(),
    "rqnbm-no": RQNBM.paper(updates=False),
    "rpbm": RPBM(),
    "eps-subgradient": EpsSubgradient(),
    "gradient-sampling": GradientSampling(),
    "subgradient": Subgradient(),
}
_ALL_METHODS = {**METHODS, "primal-dual": PrimalDual()}


def resolve_method(method: Any) -> Method:
    """Return the method that a name or a method object stands for."""
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method.lower() in _ALL_METHODS:
        return _ALL_METHODS[method.lower()]
    error = ValueError if isinstance(method, str) else TypeError
    raise error(
        f"method must be an object such as rqnbm.MRQNBM(), or one of "
        f"{', '.join(map(repr, _ALL_METHODS))}, got {method!r:.80}"
    )
