"""The commands, as a script sees them."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import blockopt
from blockopt._cli import main
from blockopt._cli.common import echo_paragraph
from designer.io.studyfile import load_study
from tests.studies import EXAMPLE2_OPTIMUM


def run(command):
    return CliRunner().invoke(main, shlex.split(command))


@pytest.fixture(autouse=True)
def _beside_example2(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("example example2").exit_code == 0


@pytest.mark.parametrize("name", blockopt.examples())
def test_every_example_is_listed_and_loads(name):
    assert name in run("example").stdout
    path = json.loads(run(f"example {name} --out new/folder --json").stdout)["study"]
    assert load_study(path).cautions == ()


def test_json_is_one_object_with_the_fixed_keys():
    printed = json.loads(
        run("design example2.toml --blocks 12 --out result.json --runs runs.csv --json").stdout
    )
    assert printed == json.loads(Path("result.json").read_text())
    assert (printed["method"], printed["checked_by"], printed["surrogate"]) == ("exact", "exact", None)
    assert [block["count"] for block in printed["blocks"]] == [8, 3, 1]
    assert printed["search_criterion"] == pytest.approx(EXAMPLE2_OPTIMUM, abs=1e-4)
    assert printed["standard_errors"] == pytest.approx({"intercept": 0.79, "x1": 1.53, "x2": 1.90}, abs=0.01)
    for design in ("result.json", "runs.csv"):
        again = json.loads(run(f"evaluate example2.toml {design} --json").stdout)
        assert again["criterion"] == pytest.approx(printed["criterion"], abs=1e-12)


def test_the_table_ends_in_a_plain_sentence():
    lines = run("design example2.toml --blocks 12 --simulate 20").stdout.splitlines()
    assert lines[0].split() == ["block", "times", "x1", "x2", "expected"]
    assert any(line.startswith("In 20 simulated experiments") for line in lines)
    assert lines[-1].startswith(
        "With the block variance taken as known, this design is at least 99.9% as efficient"
    )
    assert "this design is then 96% as efficient" in lines[-1]


@pytest.mark.parametrize(
    "command",
    [
        "design example2.toml --blocks 12 --simulate 20",
        "design insects.toml",
        "evaluate follow-up.toml follow-up_pilot.csv",
        "fit follow-up.toml follow-up_pilot.csv",
        "size cluster-trial.toml --trials 20,40",
        *(f"{name} --help" for name in ("design", "evaluate", "fit", "size")),
    ],
)
def test_what_is_printed_needs_no_symbols_from_the_mathematics(command):
    for name in ("insects", "follow-up", "cluster-trial"):
        blockopt.example(name)
    result = run(command)
    assert result.exit_code == 0
    assert re.findall(r"\bQ\b|[ησθρβΦ]|sensitivity|equivalence", result.output) == []


def test_a_paragraph_is_wrapped_on_a_terminal_alone(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "21")
    sentences = "One two three.", "", "Four five-six."
    echo_paragraph(*sentences, lead="Lead: ")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    echo_paragraph(*sentences, lead="Lead: ")
    assert capsys.readouterr().out.splitlines() == [
        "Lead: One two three. Four five-six.",
        "Lead: One two three.",
        "      Four five-six.",
    ]


def test_compare():
    rows = run("compare example2.toml --methods exact,adjusted-mql").stdout.splitlines()[2:4]
    assert [row.split()[:2] for row in rows] == [["exact", "100.00%"], ["adjusted-mql", "99.79%"]]
    (row,) = json.loads(run("compare example2.toml --methods gee --rho 0.3 --json").stdout)["methods"]
    assert (row["method"], row["rho"]) == ("gee", 0.3)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("design missing.toml", "missing.toml"),
        ("design example2_draws.csv", "not valid TOML"),
        ("design example2.toml --method fast", "give 'auto'"),
        ("design example2.toml --runs runs.csv", "whole number of blocks"),
        ("design example2.toml --out no/folder/result.json", "no/folder"),
        ("design example2.toml --blocks 2 --augment a.csv --runs a.csv", "would be lost"),
        ("design example2.toml --blocks 2 --runs example2_draws.csv", "would be lost"),
        ("design example2.toml --workers 0", "workers is 0"),
        ("compare example2.toml --methods exact,exact", "different methods"),
        ("example nothing", "use one of: bioassay"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(command, message):
    result = run(command)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_an_edited_example_is_not_overwritten():
    Path("example2.toml").write_text("mine")
    assert run("example example2").exit_code == 2
    assert Path("example2.toml").read_text() == "mine"
