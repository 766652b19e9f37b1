"""The libraries of the `clinical` extra."""

import importlib.util

from ecgbio import EcgbioError


def require(kind: str, *modules: str) -> None:
    """Say what to install if a format's libraries are missing."""
    if not all(importlib.util.find_spec(module) for module in modules):
        raise EcgbioError(
            f"this is in the {kind} format, which needs an extra: pip install 'ecgbio[clinical]'"
        )
