"""The format is real Zarr, and is what docs/store.md says."""

import hashlib
import json
import re
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_array_equal

from store import Store, entry
from store.record import arrays_of
from tests.store.toys import flip, trained, weights

DOCS = (Path(__file__).parents[2] / "docs/store.md").read_text(encoding="utf-8")


def read_as_documented(root):
    code = re.findall(r"```python\n(.*?)```", DOCS, re.DOTALL)[-1]
    names = {}
    exec(code.replace('"my-store"', repr(str(root))), names)
    return names["attributes"], names["arrays"]


def test_the_documented_reader_gets_what_was_published(store, root):
    given = trained(note="σ²")
    record = store.publish(given)
    attributes, arrays = read_as_documented(root)
    expected = {
        f"{part}/{name}": array
        for part in ("labels", "validation")
        for name, array in arrays_of(getattr(given, part)).items()
    }
    np.testing.assert_equal(arrays, expected | {"fit/weights": weights(given.fitted)})

    rows = re.findall(r"^\| (`.*?`) \|.*\| (yes|no) \|$", DOCS, re.MULTILINE)
    in_id = {name: mark == "yes" for names, mark in rows for name in re.findall(r"\w+", names)}
    assert set(in_id) == {*attributes, "checksum"}
    text = json.dumps(
        {name: attributes[name] for name in in_id if in_id[name]}, sort_keys=True, separators=(",", ":")
    )
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == record.id


def test_the_documented_reader_notices_damage(store, root):
    chunk = root / "surrogates" / store.publish(trained()).id / "fit/weights/c/0/0"
    flip(chunk, 0)
    with pytest.raises(ValueError, match="checksum"):
        read_as_documented(root)
    chunk.unlink()
    with pytest.raises(AssertionError):
        read_as_documented(root)


def test_zarr_reads_a_zip(store, pair, tmp_path):
    store.copy(pair[0], Store(tmp_path / "sent.zip"))
    with zarr.storage.ZipStore(tmp_path / "sent.zip") as archive:
        array = zarr.open_group(archive, mode="r")[f"surrogates/{pair[0]}/fit/weights"]
        assert_array_equal(array[...], weights(trained(1).fitted))


@given(
    hnp.arrays(
        st.one_of(
            hnp.floating_dtypes(), hnp.integer_dtypes(), hnp.unsigned_integer_dtypes(), hnp.boolean_dtypes()
        ),
        hnp.array_shapes(min_dims=0, min_side=0, max_side=4),
    )
)
def test_any_array_of_numbers_reads_back(array):
    id, files = entry.encode(trained(arrays={"a": array.T, "zeros": np.zeros(3)}))
    stored = entry.Entry(id, files.__getitem__)
    assert stored.files() == files
    read = stored.export().arrays
    assert_array_equal(read["a"], array.T.astype(array.dtype.newbyteorder("<")), strict=True)
    assert_array_equal(read["zeros"], np.zeros(3))
    assert read["a"].flags.carray  # what compiled kernels expect


def test_objects_are_not_stored():
    with pytest.raises(TypeError, match="cannot be stored"):
        entry.encode(trained(arrays={"a": np.array([print])}))
