"""The API and the commands under Windows's rules."""

import os
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import blockopt
from blockopt._cli import interrupt, main
from designer.io import require_writable, write_atomically
from surrogates.windows import suggested
from tests.windows import Rules

ETA = np.array([[0.5, -1.0], [0.0, 2.0]])


@pytest.fixture
def windows(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return Rules(monkeypatch)


def predict(sigma2, out=None, **options):
    return blockopt.predict(ETA, method="mql", sigma2=sigma2, out=out, **options)


def test_a_denied_folder_is_refused_at_once(windows, tmp_path):
    windows.deny(tmp_path)
    with pytest.raises(blockopt.InputError, match=r"runs.csv cannot be written \(Permission denied"):
        require_writable(Path("runs.csv"))


def test_predicting_twice_into_one_file(windows):
    first, second = predict(1, "q.npy"), predict(2, "q.npy")
    np.testing.assert_array_equal([first, second, np.load("q.npy")], [predict(1), predict(2), predict(2)])
    assert (Path(second.filename), second.flags.writeable) == (Path("q.npy").resolve(), False)


def test_a_large_result_that_is_still_mapped_is_refused_before_the_work(windows, monkeypatch):
    monkeypatch.setattr("blockopt._streaming._MOST_BYTES_COPIED", 0)
    first = predict(1, "q.npy")
    with pytest.raises(blockopt.InputError, match="delete any array that maps it"):
        predict(2, "q.npy", progress=lambda *_: pytest.fail("the work began"))
    np.testing.assert_array_equal(first, predict(1))
    del first
    np.testing.assert_array_equal(predict(2, "q.npy"), predict(2))


def test_a_run_sheet_that_is_open_is_refused_before_the_search(windows, monkeypatch):
    monkeypatch.setattr("blockopt._designing.design", lambda *_, **__: pytest.fail("the search began"))
    study = str(blockopt.example("ld50"))
    with Path("runs.xlsx").open("wb"):
        result = CliRunner().invoke(main, ["design", study, "--blocks", "4", "--runs", "runs.xlsx"])
    assert result.exit_code == 2
    assert "close any program that has it open" in result.stderr


def test_a_file_that_is_opened_during_the_work_is_left_whole(windows, monkeypatch, tmp_path):
    (path := Path("runs.csv")).write_bytes(b"old")
    opened = []
    monkeypatch.setattr(os, "fsync", lambda _: opened.append(path.open("rb")))
    with pytest.raises(blockopt.InputError, match="close any program"):
        write_atomically(path, b"new")
    opened[0].close()
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == {"runs.csv": b"old"}


@pytest.mark.parametrize("name", ["runs 12:30.csv", "what?.csv", "nul.csv", "Aux.runs.csv", "COM1.csv"])
def test_reserved_names(windows, name):
    with pytest.raises(blockopt.InputError, match=r"Windows (allows no|keeps the name).*give another name"):
        require_writable(Path(name))
    write_atomically(Path("control.csv"), b"fine")
    assert [path.name for path in Path().iterdir()] == ["control.csv"]


def test_an_input_under_another_name_is_not_replaced(tmp_path):
    """A link stands for a name in another letter case, which is the same file on macOS and Windows."""
    np.save(tmp_path / "eta.npy", ETA)
    (tmp_path / "other.npy").hardlink_to(tmp_path / "eta.npy")
    with pytest.raises(blockopt.InputError, match="would be lost"):
        blockopt.predict(tmp_path / "eta.npy", method="mql", sigma2=1, out=tmp_path / "other.npy")


@pytest.mark.parametrize(
    ("path", "cause"), [(r"data\new.csv", "read as an escape"), (r"C:\Users\me.csv", "in single quotes")]
)
def test_backslashes_in_a_study(tmp_path, path, cause):
    study = blockopt.example("bioassay", tmp_path)
    study.write_text(study.read_text("utf-8").replace("bioassay_draws.csv", path), "utf-8")
    with pytest.raises(blockopt.InputError, match=cause):
        blockopt.design(study)


@pytest.mark.parametrize(
    ("word", "shown"),
    [
        (r"C:\Zoë\ld50.toml", r"run C:\Zoë\ld50.toml"),
        (r"My Studies\a.toml", r'run "My Studies\a.toml"'),
        ("R&D(2),O'Neil;50%", 'run "R&D(2),O\'Neil;50%"'),
        ("\\\\server\\my share\\", r'run "\\server\my share\\"'),
        ("O'Neil $x", "run \"O'Neil $x\" (in PowerShell, run 'O''Neil $x')"),
        ("a b%PATH%c", 'run "a b"^%PATH^%c (in PowerShell, run "a b%PATH%c")'),
    ],
)
def test_quoting_for_cmd_and_powershell(monkeypatch, word, shown):
    monkeypatch.setattr("surrogates.windows.IS_HERE", True)
    assert suggested("run", word, mark="") == shown
    monkeypatch.setattr("surrogates.windows.IS_HERE", False)
    assert shlex.split(suggested("run", word, mark="")) == ["run", word]


def test_suggested_commands_are_quoted_and_name_their_store(windows, tmp_path):
    result = CliRunner().invoke(main, ["example", "ld50", "--out", "My Studies"])
    assert result.stdout.endswith('Next: blockopt design "My Studies/ld50.toml"\n')
    (tmp_path / "my store").mkdir()
    with pytest.raises(blockopt.InputError, match=r'`blockopt store list --store "[^"]*my store"`'):
        blockopt.Store("my store").show("abcd")


def test_brackets_in_a_name_are_no_pattern(tmp_path):
    (tmp_path / "lot1").mkdir()
    code = (
        "import os, types, click.core, surrogates.windows, blockopt.__main__ as start\n"
        "surrogates.windows.IS_HERE = True\n"
        "click.core.os = types.SimpleNamespace(**vars(os) | {'name': 'nt'})\n"
        "start.main()"
    )
    command = [sys.executable, "-c", code, "example", "ld50", "--out", "~/lot[1]"]
    subprocess.run(command, env=os.environ | {"HOME": str(tmp_path)}, check=True, capture_output=True)
    assert list(tmp_path.glob("*/*.toml")) == [tmp_path / "lot[1]" / "ld50.toml"]


def test_ctrl_c_writes_no_escapes_to_the_old_console(windows, monkeypatch):
    monkeypatch.setattr(os, "isatty", lambda _: True)
    for name in ("WT_SESSION", "TERM_PROGRAM", "TERM"):
        monkeypatch.delenv(name, raising=False)
    assert not interrupt._takes_escapes()
    monkeypatch.setenv("WT_SESSION", "1")
    assert interrupt._takes_escapes()


def test_compiled_code_is_kept_elsewhere_if_the_installation_is_denied(windows, monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "mine"))
    source = "from surrogates.compiled.jit import kernel\n@kernel\ndef double(x): return 2 * x"
    (tmp_path / "tiny.py").write_text(source, encoding="utf-8")
    windows.deny(tmp_path / "__pycache__")
    assert runpy.run_path(str(tmp_path / "tiny.py"))["double"](2) == 4
    assert len(list((tmp_path / "mine").rglob("*.nbc"))) == 1
