"""Bayesian optimal designs for blocked experiments with yes/no or count responses.

The names in `__all__`, and `__version__`, are the whole public API. Each is imported on first use, so that
`import blockopt` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from blockopt._shadowing import require_own_packages

# Spelt out, since type checkers cannot follow a computed list.
__all__ = [
    "Block",
    "BlockoptError",
    "BlockoptWarning",
    "Comparison",
    "Fit",
    "InputError",
    "Profile",
    "Record",
    "Result",
    "Sizing",
    "Store",
    "StoreError",
    "Surrogate",
    "Training",
    "Verification",
    "compare",
    "design",
    "evaluate",
    "example",
    "examples",
    "fit",
    "predict",
    "serve",
    "size",
    "train",
]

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
    "Fit": "blockopt._fitting",
    "fit": "blockopt._fitting",
    "BlockoptError": "surrogates.errors",
    "BlockoptWarning": "blockopt._runtime",
    "InputError": "surrogates.errors",
    "predict": "blockopt._predict",
    "Record": "store.record",
    "serve": "blockopt._service",
    "size": "blockopt._sizing",
    "Sizing": "blockopt._sizing",
    "Store": "blockopt._store",
    "StoreError": "surrogates.errors",
    "Surrogate": "blockopt._store",
    "Training": "blockopt._training",
    "train": "blockopt._training",
    "Verification": "store.catalogue",
}

if TYPE_CHECKING:
    from blockopt._designing import Comparison, compare, design, evaluate
    from blockopt._examples import example, examples
    from blockopt._fitting import Fit, fit
    from blockopt._predict import predict
    from blockopt._profile import Profile
    from blockopt._result import Block, Result
    from blockopt._runtime import BlockoptWarning
    from blockopt._service import serve
    from blockopt._sizing import Sizing, size
    from blockopt._store import Store, Surrogate
    from blockopt._training import Training, train
    from store.catalogue import Verification
    from store.record import Record
    from surrogates.errors import BlockoptError, InputError, StoreError

    __version__: str
else:  # a type checker that saw `__getattr__` would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("blockopt")
        if name not in _HOMES:
            raise AttributeError(f"module 'blockopt' has no attribute {name!r}")
        require_own_packages()
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
