"""Bayesian optimal designs for blocked experiments with yes/no or count responses.

The names in `__all__` are the whole public API. Each is imported on first use, so that
`import blockopt` is quick.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "Block": "blockopt._result",
    "Comparison": "blockopt._designing",
    "Profile": "blockopt._profile",
    "Result": "blockopt._result",
    "compare": "blockopt._designing",
    "design": "blockopt._designing",
    "evaluate": "blockopt._designing",
    "example": "blockopt._examples",
    "examples": "blockopt._examples",
    "BlockoptError": "surrogates.errors",
    "BlockoptWarning": "blockopt._runtime",
    "InputError": "surrogates.errors",
    "predict": "blockopt._predict",
    "Record": "store.record",
    "serve": "blockopt._service",
    "Store": "blockopt._store",
    "StoreError": "surrogates.errors",
    "Surrogate": "blockopt._store",
    "Training": "blockopt._training",
    "train": "blockopt._training",
    "Verification": "store.catalogue",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'blockopt' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
