import shutil

import pytest
from numpy.testing import assert_equal

from store import Store
from tests.store.toys import flip, labels


def test_chunks_read_back_by_key_and_name(store, root, heard):
    places = [("a", "0"), ("a", "../1"), ("b/σ", "0")]
    for seed, (key, name) in enumerate(places):
        store.checkpoint(key).write(name, labels(seed))
    for seed, (key, name) in enumerate(places):
        assert_equal(vars(Store(root).checkpoint(key).read(name)), vars(labels(seed)))
    assert (store.checkpoint("a").read("1"), heard) == (None, [])


@pytest.mark.parametrize("harm", [lambda path: path.write_bytes(b""), lambda path: flip(path, -1)])
def test_a_damaged_chunk_reads_as_none(store, heard, harm):
    checkpoint = store.checkpoint("key")
    checkpoint.write("0", labels())
    (path,) = checkpoint.folder.iterdir()
    harm(path)
    assert checkpoint.read("0") is None
    assert heard == [f"the checkpoint {path} is damaged; its labels are computed again"]
    checkpoint.write("0", labels())
    assert_equal(vars(checkpoint.read("0")), vars(labels()))


def test_a_chunk_cannot_pass_for_another(store):
    store.checkpoint("logit").write("0", labels())
    shutil.copytree(store.checkpoint("logit").folder, store.checkpoint("probit").folder)
    assert store.checkpoint("probit").read("0") is None


def test_the_folder_can_be_deleted_during_a_training(store, root):
    checkpoint = store.checkpoint("key")
    checkpoint.write("0", labels())
    shutil.rmtree(root / ".blockopt/checkpoints")
    checkpoint.write("1", labels())
    assert [checkpoint.read(name) is None for name in "01"] == [True, False]
