"""Trained surrogates, kept as Zarr groups. Private: the public names are in `blockopt`.

`catalogue` finds, loads and publishes them. Beneath it, `repository` keeps the entries and their `index` in
step, `entry` encodes and checks one surrogate, and `backends` read and write the bytes.
"""

from store.catalogue import Store

__all__ = ["Store"]
