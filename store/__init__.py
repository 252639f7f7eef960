"""Surrogates in Zarr. Private: the public names are in `blockopt`."""
