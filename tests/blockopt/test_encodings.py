"""No encoding of the output fails a command, or makes two labels look alike."""

import json
import os
import subprocess
import sys
from pathlib import Path

import click
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from blockopt._cli import main
from blockopt._cli.spelling import Speller

LEVELS = ["≤5", "<=5", "水", "火"]
STUDY = f"""
model = {{ formula = "η", block_size = 4 }}
factors."η".levels = {json.dumps(LEVELS, ensure_ascii=False)}
prior.sigma2 = 1
[prior.coefficients]
intercept = 0
"η[<=5]" = 0.5
"η[水]" = 0.5
"η[火]" = 0.5
"""
OLD_STORE = Path(__file__).parents[1] / "store" / "format-1.zip"


@pytest.fixture(autouse=True)
def _beside_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY, encoding="utf-8")


def run(encoding, *arguments):
    return CliRunner(charset=encoding).invoke(main, list(map(str, arguments)))


def commands(command=main, *names):
    yield names
    for name, each in command.commands.items() if isinstance(command, click.Group) else ():
        yield from commands(each, *names, name)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp932"])
def test_every_help_page_is_readable(encoding):
    pages = {names: run(encoding, *names, "--help") for names in commands()}
    assert {(page.exit_code, "\\u" in page.stdout) for page in pages.values()} == {(0, False)}
    assert ("|η|" if encoding == "cp932" else "|eta|") in pages["train",].stdout


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_table_stays_aligned(encoding):
    _, rule, *rows = run(encoding, "store", "list", "--store", OLD_STORE).stdout.splitlines()
    assert {len(row) for row in rows} == {len(rule)}
    assert all("sigma^2" in row for row in rows)


@pytest.mark.parametrize(
    "variables",
    [{"PYTHONIOENCODING": "cp1252"}, {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}],
    ids=["cp1252", "the C locale"],
)
def test_a_design_is_printed_and_saved(variables):
    command = [sys.executable, "-m", "blockopt", "design", "study.toml", "--blocks", "6"]
    files = ["--out", "result.json", "--runs", "runs.csv"]
    done = subprocess.run(command + files, env=os.environ | variables, capture_output=True)
    assert done.returncode == 0, done.stderr
    header, _, *rows = done.stdout.decode("cp1252").splitlines()[:6]
    assert {row.split()[-2] for row in rows} == {r"\u22645", "<=5", r"\u6c34", r"\u706b"}
    assert (header.split()[-2], {len(row) for row in rows}) == ("eta", {len(header)})
    assert b"eta[<=5]" in done.stdout
    assert all(level in Path("runs.csv").read_text(encoding="utf-8") for level in LEVELS)
    assert Path("result.json").exists()


def test_json_loses_nothing():
    (block,) = json.loads(run("ascii", "design", "study.toml", "--blocks", 6, "--json").stdout)["blocks"]
    assert {each["η"] for each in block["runs"]} == set(LEVELS)


@pytest.mark.parametrize(
    ("encoding", "name", "shown"),
    [("cp1252", "水é.toml", r"\u6c34é.toml"), ("utf-8", "\udcff.toml", r"\udcff.toml")],
)
def test_an_error_names_any_file(encoding, name, shown):
    result = run(encoding, "design", name)
    assert (result.exit_code, shown in result.stderr) == (2, True)


def test_symbols_get_stand_ins():
    assert Speller("cp1252").spell("σ² ≤ 10⁻¹², |η| ± β₁; é") == "sigma^2 <= 10^-12, |eta| ± beta_1; é"


@given(
    st.lists(st.text("σ²^2≤<=…'’.−-–¥\\ ", min_size=1, max_size=3) | st.sampled_from(["sigma", r"\u03c3"]))
)
def test_different_labels_never_print_alike(labels):
    for encoding in ("ascii", "cp1252", "shift_jis"):
        speller = Speller(encoding)
        speller.reserve(" ".join(labels))
        assert len({speller.spell(label).encode(encoding) for label in labels}) == len(set(labels))
