import shutil
from zipfile import ZipFile

import pytest
from numpy.testing import assert_array_equal

from store import Store
from surrogates.errors import InputError, StoreError
from tests.store.toys import DOMAIN, flip, snapshot, trained, weights


@pytest.fixture
def zipped(store, pair, tmp_path):
    for id in (*pair, pair[0]):
        store.copy(id, Store(tmp_path / "sent.zip"))
    return tmp_path / "sent.zip"


def test_a_zip_holds_the_same_files_once_each(zipped, root):
    with ZipFile(zipped) as archive:
        assert sorted((name, archive.read(name)) for name in archive.namelist()) == sorted(
            snapshot(root).items()
        )


def test_a_zip_is_a_store(zipped, pair, tmp_path):
    reader = Store(zipped)
    assert_array_equal(weights(reader.load(reader.find(DOMAIN, 1.0).id)), weights(trained(1).fitted))
    assert reader.copy(pair[1], Store(tmp_path / "received")) == Store(tmp_path / "received").record(pair[1])
    Store(zipped).remove(pair[0])
    assert reader.verify().intact == (pair[1],)


def test_a_folder_zipped_by_hand_is_a_store(root, pair, tmp_path):
    assert Store(shutil.make_archive(tmp_path / "by-hand", "zip", root)).verify().intact == tuple(
        sorted(pair)
    )


def test_damage_in_a_zip_spares_the_rest(zipped, pair):
    flip(zipped, zipped.read_bytes().index(weights(trained(1).fitted).tobytes()))
    store = Store(zipped)
    assert store.find(DOMAIN, 1.0).id == pair[1]
    added = store.publish(trained(3))
    result = store.verify()
    assert (set(result.intact), list(result.damaged)) == ({pair[1], added.id}, [pair[0]])


def test_a_zip_cut_short_is_neither_read_nor_replaced(zipped):
    cut = zipped.read_bytes()[:-100]
    zipped.write_bytes(cut)
    for call in (Store(zipped).records, Store(zipped).require_writable):
        with pytest.raises(StoreError, match="cut short"):
            call()
    assert zipped.read_bytes() == cut


def test_other_zips_are_left_alone(store, pair, tmp_path):
    with pytest.raises(InputError, match="there is no store"):
        Store(tmp_path / "thesis.zip").require_existing()
    with ZipFile(tmp_path / "thesis.zip", "w") as archive:
        archive.writestr("chapter1.tex", "")
    with pytest.raises(InputError, match="zip of other things"):
        store.copy(pair[0], Store(tmp_path / "thesis.zip"))


@pytest.mark.parametrize(("field", "bits"), [(8, 1), (10, 9)], ids=["password", "deflate64"])
def test_files_that_only_another_program_can_unzip_are_not_lost(zipped, pair, field, bits):
    data = bytearray(zipped.read_bytes())
    header = data.rindex(f"surrogates/{pair[0]}/fit/weights/c/0/0".encode()) - 46  # in the table of contents
    data[header + field] |= bits
    zipped.write_bytes(data)
    store = Store(zipped)
    with pytest.raises(StoreError, match="would be lost"):
        store.publish(trained(3))
    assert zipped.read_bytes() == data
    store.remove(pair[0])
    assert store.verify().intact == (pair[1],)
