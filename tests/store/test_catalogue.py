import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from store import Store
from store.errors import UnknownSurrogateError
from surrogates.domain import Domain
from surrogates.errors import InputError, StoreError
from surrogates.families import response_of
from tests.store.toys import DOMAIN, snapshot, trained, weights


def test_all_that_is_published_reads_back(store, root):
    given = trained(7, seconds=np.float32(1.5), note="σ² ≤ 5", shape=(1, 2))
    published = store.publish(given)
    reader = Store(root)
    record = reader.record(published.id)
    assert reader.records() == [record] == [published]
    assert (record.domain, record.kind, record.points, record.seed) == (DOMAIN, "spline", 6, 7)
    assert (record.accuracy, record.settings, record.error) == (given.accuracy, given.settings, 1e-3)
    assert record.provenance == {"seconds": 1.5, "note": "σ² ≤ 5", "shape": [1, 2]}
    assert_array_equal(weights(reader.load(record.id)), weights(given.fitted))
    np.testing.assert_equal(vars(reader.labels(record.id)), vars(given.labels))
    np.testing.assert_equal(vars(reader.validation(record.id)), vars(given.validation))


def test_publishing_again_changes_nothing(store, root):
    first = store.publish(trained(seconds=1))
    before = snapshot(root)
    assert store.publish(trained(seconds=2)) == first
    assert snapshot(root) == before


def test_the_id_follows_the_content(store, tmp_path):
    nudged = weights(trained().fitted).copy()
    nudged[4, 2] = np.nextafter(nudged[4, 2], 9)
    variants = [trained(), trained(arrays={"weights": nudged}), replace(trained(), settings={})]
    ids = [store.publish(variant).id for variant in variants]
    assert len(set(ids)) == 3
    in_whole_numbers = trained(domain=Domain(response_of(), 2, (5, 5), 10), host="another")
    assert Store(tmp_path / "other").publish(in_whole_numbers).id == ids[0]


def test_an_error_of_nan_is_not_stored(store, root):
    with pytest.raises(StoreError, match="cannot be stored"):
        store.publish(trained(error=np.nan))
    assert not root.exists()


def test_find_takes_only_what_covers_and_is_accurate(store):
    wide = Domain(response_of(), 2, (1.0, 10.0), 10.0)
    record = store.publish(trained(domain=wide, error=1e-3))
    for inside in (wide, DOMAIN, replace(wide, eta_max=3.0)):
        assert store.find(inside, 1e-3) == store.find(inside, 1.0, "spline") == record
    outside = [
        replace(wide, eta_max=10.001),
        replace(wide, sigma2=(0.9, 5.0)),
        replace(wide, sigma2=(11.0, 11.0)),
        replace(wide, block_size=3),
        replace(wide, response=response_of(link="probit")),
        replace(wide, response=response_of(trials=2)),
    ]
    assert [store.find(domain, 1.0) for domain in outside] == [None] * 6
    assert store.find(wide, 0.9e-3) is None  # the whole domain would pass, but its centre does not
    assert store.find(wide, 1.0, "gp") is None


def test_find_prefers_the_quickest_then_the_most_accurate(store):
    slow = store.publish(trained(1, error=1e-5, cost=1e-4))
    store.publish(trained(2, error=1e-2, cost=1e-6))
    quick = store.publish(trained(3, error=1e-3, cost=1e-6))
    assert store.find(DOMAIN, 0.1) == quick
    assert store.find(DOMAIN, 1e-4) == slow


def test_find_sees_folders_moved_in_and_out_by_hand(store, root, pair, tmp_path):
    best = Store(tmp_path / "other").publish(trained(3, error=1e-6))
    shutil.copytree(tmp_path / "other/surrogates" / best.id, root / "surrogates" / best.id)
    assert store.find(DOMAIN, 1.0) == best
    for id in (best.id, pair[0]):
        shutil.rmtree(root / "surrogates" / id)
    assert store.find(DOMAIN, 1.0).id == pair[1]


def test_a_prefix_names_a_surrogate_if_only_one_has_it(store, root, pair):
    id = pair[0]
    assert store.record(f" {id[:4].upper()} ").id == id
    twin = id[:8] + "0" * 8
    (root / "surrogates" / twin).mkdir()
    with pytest.raises(InputError, match=f"could be .*{twin}"):
        store.remove(id[:8])


@pytest.mark.parametrize(
    "id", ["", "a", "..", "../..", "../surrogates", "zarr.json", "****", "a\0bc", "f" * 999]
)
def test_an_id_never_becomes_a_path(store, root, pair, id):
    before = snapshot(root)
    for method in (store.record, store.load, store.labels, store.remove):
        with pytest.raises(UnknownSurrogateError):
            method(id)
    assert snapshot(root) == before


def test_remove_takes_one_and_leaves_the_rest(store, root, pair):
    assert store.find(DOMAIN, 1.0).id == pair[0]
    assert store.remove(pair[0][:6]) == pair[0]
    assert not any(pair[0] in str(path) for path in root.rglob("*"))
    assert store.verify().intact == (pair[1],)
    with pytest.raises(UnknownSurrogateError):
        store.load(pair[0])


def test_a_copy_is_the_same_bytes(store, root, pair, tmp_path):
    for id in pair:
        store.copy(id, Store(tmp_path / "deep/er"))
    assert snapshot(tmp_path / "deep/er") == snapshot(root)


def test_reading_makes_no_folder(store, root):
    assert (store.find(DOMAIN, 1.0), store.records(), store.checkpoint("a").read("b")) == (None, [], None)
    with pytest.raises(InputError, match="there is no store at"):
        store.require_existing()
    assert not root.exists()
    store.require_writable()
    store.require_existing()


def test_the_default_location(tmp_path, monkeypatch, heard):
    Store(None, heard.append).require_existing()
    assert heard == [f"there is no store yet at {os.environ['BLOCKOPT_STORE']}, which BLOCKOPT_STORE names"]
    monkeypatch.delenv("BLOCKOPT_STORE")
    monkeypatch.setattr("platformdirs.user_data_path", lambda name, appauthor: tmp_path / name)
    default = Store(None, heard.append)
    default.require_existing()
    assert (default.location, len(heard)) == (str(tmp_path / "blockopt/store"), 1)


def test_other_things_are_not_taken_for_a_store(store, root):
    root.mkdir()
    (root / "zarr.json").write_text('{"zarr_format": 3, "node_type": "group", "attributes": {"mine": 1}}')
    before = snapshot(root)
    with pytest.raises(InputError, match="not a blockopt store"):
        store.require_existing()
    with pytest.raises(InputError, match="other Zarr data"):
        store.publish(trained())
    with pytest.raises(InputError, match="is a file"):
        Store(root / "zarr.json").records()
    with pytest.raises(InputError, match="give a folder"):
        Store("")
    assert snapshot(root) == before


def test_a_file_url_is_a_folder(tmp_path):
    assert Store((tmp_path / "my store").as_uri()).location == str(tmp_path / "my store")


def test_reading_imports_nothing_slow(root, pair):
    script = (
        "import sys; from store import Store; assert Store(sys.argv[1]).verify().intact;"
        "print(*{'zarr', 'numba', 'fsspec', 'filelock'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, root], text=True).split() == []
