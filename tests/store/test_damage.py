"""Damage gives a message that names the surrogate, never a wrong number, and never blocks the rest."""

import json
import shutil

import pytest
from numpy.testing import assert_array_equal

from store import Store, documents
from surrogates.errors import StoreError
from tests.store.toys import DOMAIN, flip, snapshot, trained, weights

HARMS = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "first bit flipped": lambda path: flip(path, 0),
    "middle bit flipped": lambda path: flip(path, path.stat().st_size // 2, 6),
    "last bit flipped": lambda path: flip(path, -1, 7),
}


def edit(path, change):
    document = json.loads(path.read_text())
    change(document["attributes"])
    path.write_text(json.dumps(document))


@pytest.mark.parametrize("harm", HARMS)
def test_harm_to_any_file_is_found(root, pair, toy_fits, harm):
    best, spare = pair
    folder = root / "surrogates" / best
    files = snapshot(folder)
    assert len(files) == 20
    for name, original in files.items():
        HARMS[harm](folder / name)
        heard = []
        store = Store(root, heard.append)
        result = store.verify()
        assert (result.intact, list(result.damaged)) == ((spare,), [best]), name
        readers = {"fit": store.load, "labels": store.labels, "validation": store.validation}
        part = name.split("/")[0]
        with pytest.raises(StoreError, match=f"surrogate {best} .* is damaged: {name}"):
            readers.get(part, store.record)(best)
        if part in ("fit", "zarr.json"):
            assert [store.find(DOMAIN, 1.0).id for _ in range(2)] == [spare, spare]
            assert heard == [result.damaged[best]]
        (folder / name).write_bytes(original)


def test_every_byte_of_a_chunk_is_covered(store, root, pair):
    chunk = root / "surrogates" / pair[0] / "fit/weights/c/0/0"
    for byte in range(chunk.stat().st_size):
        flip(chunk, byte, byte % 8)
        with pytest.raises(StoreError, match="checksum"):
            store.load(pair[0])
        flip(chunk, byte, byte % 8)
    assert store.verify().ok


@pytest.mark.parametrize("name", ["fit/weights/c/0/0", "zarr.json", "."])
def test_sound_files_of_another_surrogate_do_not_pass(store, root, pair, name):
    target, source = (root / "surrogates" / id / name for id in pair)
    shutil.copytree(source, target, dirs_exist_ok=True) if source.is_dir() else shutil.copy(source, target)
    with pytest.raises(StoreError, match=f"{pair[0]} .* is damaged"):
        store.load(pair[0])


def test_every_field_of_the_metadata_is_covered(store, root, pair):
    path = root / "surrogates" / pair[0] / "zarr.json"
    original = path.read_text()
    edits = [
        lambda attributes: attributes["domain"].update(eta_max=100.0),
        lambda attributes: attributes["accuracy"].update(whole=float("nan")),
        lambda attributes: attributes["provenance"].update(by="someone"),
        lambda attributes: attributes["arrays"]["fit/weights"].update(shape=[3, 5]),
    ]
    for key in json.loads(original)["attributes"]:
        edits += [lambda found, key=key: found.pop(key), lambda found, key=key: found.update({key: "1"})]
    for change in edits:
        edit(path, change)
        with pytest.raises(StoreError, match=f"{pair[0]} .* is damaged"):
            store.record(pair[0])
        assert [record.id for record in store.records()] == [pair[1]]
        path.write_text(original)
    edit(path, lambda attributes: None)  # another layout of the same values
    assert store.verify().ok


def test_a_resealed_entry_cannot_name_a_file_outside_itself(store, root, pair, tmp_path):
    def point_outside(attributes):
        attributes["metadata"]["fit/../../../zarr.json"] = "0" * 64
        del attributes["checksum"]
        attributes.update(documents.with_checksum(attributes))

    edit(root / "surrogates" / pair[0] / "zarr.json", point_outside)
    with pytest.raises(StoreError, match="outside the surrogate"):
        store.copy(pair[0], Store(tmp_path / "other"))


def test_a_newer_surrogate_is_passed_over(store, root, pair, heard):
    edit(root / "surrogates" / pair[0] / "zarr.json", lambda attributes: attributes.update(format=3))
    assert store.find(DOMAIN, 1.0).id == pair[1]
    assert heard == [store.verify().damaged[pair[0]]]
    assert "format version 3" in heard[0]
    assert "upgrade blockopt" in heard[0]


def test_a_newer_store_is_left_alone(store, root, pair):
    edit(root / "zarr.json", lambda attributes: attributes.update(blockopt_store_format=3))
    before = snapshot(root)
    for call in (store.records, store.require_writable, lambda: store.remove(pair[0])):
        with pytest.raises(StoreError, match=r"format version 3.*upgrade"):
            call()
    assert snapshot(root) == before


def test_a_fit_of_an_unknown_form_is_passed_over(store, pair, heard):
    unknown = store.publish(trained(3, error=1e-9, form="wavelet"))
    assert store.find(DOMAIN, 1.0).id == pair[0]
    assert unknown.id in heard[0]
    assert "wavelet" in heard[0]


@pytest.mark.parametrize("name", ["fit/weights/c/0/0", "labels/q/zarr.json", "zarr.json"])
def test_publishing_again_mends(store, root, pair, name):
    (root / "surrogates" / pair[0] / name).unlink()
    given = trained(1, error=1e-4)
    assert store.publish(given).id == pair[0]
    assert store.verify().intact == tuple(sorted(pair))
    assert_array_equal(weights(store.load(pair[0])), weights(given.fitted))


def test_a_damaged_surrogate_is_not_copied_but_can_be_removed(store, root, pair, tmp_path):
    flip(root / "surrogates" / pair[0] / "labels/q/c/0/0/0", 3)
    (root / "surrogates" / ("0" * 16)).write_text("a file where a folder should be")
    with pytest.raises(StoreError, match="is damaged"):
        store.copy(pair[0], Store(tmp_path / "other"))
    assert not (tmp_path / "other").exists()
    assert [store.remove(id) for id in store.verify().damaged] == ["0" * 16, pair[0]]
    assert store.verify().ok


@pytest.mark.parametrize("harm", ["deleted", "truncated", "middle bit flipped"])
@pytest.mark.parametrize("name", ["index.json", "zarr.json", "surrogates/zarr.json"])
def test_shared_files_are_not_needed_and_can_be_mended(store, root, pair, heard, name, harm):
    before = snapshot(root)
    HARMS[harm](root / name)
    assert (store.find(DOMAIN, 1.0).id, heard) == (pair[0], [])
    assert store.verify().ok
    assert name in heard[0]
    store.copy(pair[0], store)
    assert snapshot(root) == before


def test_the_index_is_not_taken_at_its_word(store, root, pair):
    index = json.loads((root / "index.json").read_text())
    index["surrogates"][pair[0]]["error"] = 0.0
    (root / "index.json").write_text(json.dumps(documents.with_checksum({"surrogates": index["surrogates"]})))
    assert store.find(DOMAIN, 1e-9) is None
