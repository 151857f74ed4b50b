"""Imports of optional libraries."""

from __future__ import annotations

from importlib import import_module
from typing import Any


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import ``module``, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs {module}; install it with: pip install "rqnbm[{extra}]" '
            f'(in a clone: pip install ".[{extra}]")'
        ) from error
