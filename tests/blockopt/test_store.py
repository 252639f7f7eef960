"""`blockopt.Store` and `blockopt store`."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import blockopt
from blockopt._cli import main
from blockopt._store import open_store
from tests.store.toys import DOMAIN, FORMAT_1, flip


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache")
    shutil.unpack_archive(FORMAT_1, "my-store")


@pytest.fixture
def fixed():
    """The surrogate at σ² = 5."""
    return next(record for record in blockopt.Store(FORMAT_1).list() if record.domain.sigma2 == (5, 5))


def run(*arguments, store="my-store", code=0):
    result = CliRunner().invoke(main, ["store", *arguments, *(["--store", store] if store else [])])
    assert result.exit_code == code, result.output
    return result


def test_the_example_in_the_docs():
    docs = (Path(__file__).parents[2] / "docs/store.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", docs, re.DOTALL)[1], names)
    assert names["q"].shape == (1, 2, 2)
    assert blockopt.Store("for-a-colleague.zip").list() == [names["record"]]


def test_predict_needs_sigma2_only_if_it_is_an_input(fixed):
    store = blockopt.Store("my-store")
    surrogate = store.load(fixed.id[:4])
    np.testing.assert_array_equal(surrogate.predict([[1, 2]]), surrogate.predict([[1, 2]], 5))
    with pytest.raises(blockopt.InputError, match="outside the surrogate's domain"):
        surrogate.predict([[1, 2]], 4)
    ranging = next(record for record in store.list() if record.domain.has_sigma2_input)
    with pytest.raises(blockopt.InputError, match="give sigma2"):
        store.load(ranging.id).predict([[1, 2]])


def test_each_call_warns_its_own_listener(fixed):
    flip(Path("my-store/surrogates", fixed.id, "zarr.json"), 0)
    store, heard = blockopt.Store("my-store"), []
    for _ in range(2):
        with pytest.warns(blockopt.BlockoptWarning, match=fixed.id):
            assert len(store.list()) == 4
    assert open_store(store, heard.append).find(DOMAIN, 1.0) is None
    assert len(open_store(store, heard.append).records()) == 4
    assert len(heard) == 1


def test_a_store_stays_put_when_the_working_folder_changes(monkeypatch):
    store = blockopt.Store("my-store")
    monkeypatch.chdir("..")
    assert len(store.list()) == 5


def test_list(fixed):
    listed = json.loads(run("list", "--json").stdout)["surrogates"]
    assert len(listed) == 5
    assert fixed.to_dict() in listed
    assert re.search(
        rf"{fixed.id} +spline +{fixed.points} +{fixed.error:.1e} +logit, blocks of 2", run("list").stdout
    )


def test_show(fixed):
    assert json.loads(run("show", fixed.id[:5], "--json").stdout) == fixed.to_dict()
    text = run("show", fixed.id).stdout
    facts = (fixed.domain, f"{fixed.accuracy.centre:.2e}", f"η = ({fixed.accuracy.worst_eta[0]:.4g}", "numpy")
    assert [fact for fact in facts if str(fact) not in text] == []


def test_show_writes_a_plot(fixed):
    assert json.loads(run("show", fixed.id, "--plot", "error.PNG", "--json").stdout)["id"] == fixed.id
    assert Path("error.PNG").read_bytes().startswith(b"\x89PNG")
    assert ".png, .svg or .pdf" in run("show", fixed.id, "--plot", "error.txt", code=2).stderr
    assert "no folder" in run("show", fixed.id, "--plot", "missing/error.png", code=2).stderr


def test_verify_names_the_damage_and_remove_clears_it(fixed):
    assert "5 intact and 0 unusable" in run("verify").stdout
    Path("my-store/surrogates", fixed.id, "labels/q/c/0/0/0").unlink()
    result = run("verify", "--json", code=1)
    report = json.loads(result.stdout)
    assert (report["ok"], len(report["intact"]), [d["id"] for d in report["damaged"]]) == (
        False,
        4,
        [fixed.id],
    )
    assert f"blockopt store remove {fixed.id}" in result.stderr
    assert fixed.id in run("copy", fixed.id, "other", code=1).stderr
    assert json.loads(run("remove", fixed.id, "--json").stdout)["id"] == fixed.id
    assert json.loads(run("verify", "--json").stdout)["ok"]


def test_copy_through_a_zip(fixed):
    assert "sent.zip" in run("copy", fixed.id, "sent.zip").stdout
    assert json.loads(run("copy", fixed.id, "theirs", "--json", store="sent.zip").stdout)["id"] == fixed.id
    assert blockopt.Store("theirs").list() == [fixed]


@pytest.mark.parametrize("arguments", ["list", "verify", "show abcd", "remove abcd", "copy abcd other"])
def test_a_mistyped_store_is_bad_input(arguments):
    assert "there is no store at" in run(*arguments.split(), store="my-stroe", code=2).stderr
    assert [path.name for path in Path().iterdir()] == ["my-store"]


def test_an_unknown_id_is_bad_input():
    assert "there is no surrogate 'wxyz'" in run("show", "wxyz", code=2).stderr


def test_a_default_store_that_is_not_made_yet_is_empty():
    result = run("list", "--json", store=None)
    assert json.loads(result.stdout)["surrogates"] == []
    assert "BLOCKOPT_STORE" in result.stderr
