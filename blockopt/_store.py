"""The public face of a store."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import store as storage
from blockopt._runtime import Warn, warn_in_python
from designer.io.tables.frames import FrameLike, is_frame
from store.catalogue import Verification
from store.display import table_html
from store.record import LISTED, Record, listed_row
from surrogates.errors import InputError
from surrogates.fitted.protocol import Fitted
from surrogates.protocol import Array
from surrogates.runtime import Progress, Runtime


class Surrogate:
    """A stored surrogate in memory, as `Store.load` gives it. Threads may share it.

    Attributes:
        record: Its domain, measured error and provenance.
    """

    def __init__(self, record: Record, fitted: Fitted) -> None:
        self.record = record
        self._fitted = fitted

    def predict(self, eta: ArrayLike | FrameLike, sigma2: ArrayLike | None = None) -> Array:
        """Approximate Q, the information that a block holds on its linear predictors.

        Args:
            eta: The linear predictors, with a row for each of n blocks and a column for each of m runs: an
                array or a data frame.
            sigma2: The variance of the block effect, as a number or (n,). It may be left out if the surrogate
                was trained at one value.

        Returns:
            Q, (n, m, m).

        Raises:
            InputError: A point lies outside the surrogate's domain.
        """
        domain = self.record.domain
        if sigma2 is None and domain.has_sigma2_input:
            raise InputError(f"surrogate {self.record.id} takes σ² as an input ({domain}); give sigma2")
        return self._fitted.q(_matrix(eta, sigma2), domain.sigma2[0] if sigma2 is None else sigma2)

    def __repr__(self) -> str:
        return f"<Surrogate {self.record.id}: {self.record.domain}>"

    def _repr_html_(self) -> str:
        return self.record._repr_html_()


class _Listing(list[Record]):
    """A list that a notebook shows as a table."""

    def _repr_html_(self) -> str:
        return table_html(map(listed_row, self), LISTED, f"{len(self):,} surrogate{'s' * (len(self) != 1)}")


def _matrix(eta: Any, sigma2: object) -> ArrayLike:
    """A data frame may have columns that are not η."""
    if not is_frame(eta):
        return eta
    from designer.io.eta import open_eta, require_same_rows

    require_same_rows(eta, sigma2)
    with open_eta(eta, warn_in_python) as rows:
        return np.concatenate([values for _, values in rows.pieces])


class Store:
    """Trained surrogates in a folder, a .zip file or at a URL.

    A surrogate is a fitted function that stands in for a block's exact information, and makes a search
    quicker. `design` finds or trains one when it needs to, so most users never open a store.

    An unknown id or a mistyped location raises `InputError`, and damage raises `StoreError`.

    Args:
        location: The path or URL. By default it is `BLOCKOPT_STORE`, or else your data folder.
        warn: Receives each warning as text. By default they are issued as `BlockoptWarning`.
    """

    def __init__(self, location: str | os.PathLike[str] | None = None, *, warn: Warn | None = None) -> None:
        self._store = storage.Store(location)
        self._warn = warn or warn_in_python

    @property
    def location(self) -> str:
        """The absolute path, or the URL."""
        return self._store.location

    def list(self) -> Sequence[Record]:
        """Every surrogate, oldest first. One with damaged metadata is left out, with a warning."""
        return _Listing(self._existing().records())

    def show(self, id: str) -> Record:
        """Describe a surrogate without loading it.

        Args:
            id: A surrogate's id, or its first four or more characters.

        Returns:
            Its domain, measured error and provenance.
        """
        return self._existing().record(id)

    def load(self, id: str) -> Surrogate:
        """Read a surrogate, and check what is read against its checksums.

        Args:
            id: A surrogate's id, or its first four or more characters.

        Returns:
            The surrogate, ready to predict.
        """
        store = self._existing()
        record = store.record(id)
        return Surrogate(record, store.load(record.id))

    def verify(self, *, progress: Progress | None = None) -> Verification:
        """Check every file of every surrogate. Damage is returned, not raised.

        Args:
            progress: Called with (step, done, total) as the work goes on. Raise from it to cancel.

        Returns:
            The ids that are intact, and a message for each that is not.
        """
        return self._existing().verify(progress or Runtime().progress)

    def remove(self, id: str) -> str:
        """Delete a surrogate, damaged or not.

        Args:
            id: A surrogate's id, or its first four or more characters.

        Returns:
            Its full id.
        """
        return self._existing().remove(id)

    def copy(self, id: str, destination: "Store | str | os.PathLike[str]") -> Record:
        """Check a surrogate, and add it to another store.

        Args:
            id: A surrogate's id, or its first four or more characters.
            destination: A `Store`, a path or a URL. The store is made if need be.

        Returns:
            The surrogate's record, which is the same in both stores.
        """
        return self._existing().copy(id, open_store(destination, self._warn))

    def plot(self, id: str, path: str | os.PathLike[str]) -> None:
        """Plot a surrogate's error at its validation points.

        Args:
            id: A surrogate's id, or its first four or more characters.
            path: A .png, .svg or .pdf file.
        """
        from training.plot import write_validation_plot

        store = self._existing()
        record = store.record(id)
        write_validation_plot(record, store.validation(record.id), Path(path))

    def _existing(self) -> storage.Store:
        store = open_store(self, self._warn)
        store.require_existing()
        return store

    def __repr__(self) -> str:
        return f"Store({self.location!r})"


StoreLike: TypeAlias = Store | str | os.PathLike[str] | None


def open_store(store: StoreLike, warn: Warn) -> storage.Store:
    """The private store behind an API function's `store` argument."""
    return store._store.with_warn(warn) if isinstance(store, Store) else storage.Store(store, warn)
