"""Surrogates in Zarr. Private: the public names are in `blockopt`."""

from store.catalogue import Store

__all__ = ["Store"]
