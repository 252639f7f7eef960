"""Block labels that look mistyped are warned of, wherever a run sheet is read."""

import json

import pytest
from click.testing import CliRunner

from blockopt._cli import main
from designer.io.filled import read_filled
from designer.io.studyfile import load_unfitted

STUDY = """
model = { formula = "x", trials = 10, block_size = 3 }
factors.x = { levels = [0, 1, 2] }
"""
GUESSED = STUDY + "prior = { sigma2 = 0.5, coefficients = { intercept = -1, x = 1 } }"


def heard(labels, size=3, blank=()):
    study = {"model": {"formula": "x", "trials": 10, "block_size": size}, "factors": {"x": {"range": [0, 2]}}}
    rows = [
        {"block": label, "x": k % 3, "response": "" if k in blank else 4}
        for k, label in enumerate(labels.split(","))
    ]
    warnings = []
    read_filled(rows, load_unfitted(study), warnings.append)
    return warnings


@pytest.mark.parametrize(
    ("labels", "size", "said"),
    [
        ("1,about 1,1,2,2,2,3,3,3", 3, "row 2: 'about 1' counts as a block of its own, with 1 run"),
        ("1,l,l,2,2,2,3,3,3", 3, "row 2: 'l' counts as a block of its own, with 2 runs"),
        ("1,1?,2,2,3,3", 2, "row 2: '1?' counts as a block of its own"),
        ("1,1,1,2,22,2,3,3,3", 3, "row 5: '22' counts as a block of its own, with 1 run, while a typical"),
        ("ann,ann,ann,bob,bbo,bob", 3, "row 5: 'bbo' counts as a block of its own"),
        ("day1,Day 1,Day 1,Day 1,Day 2,Day 2,Day 2", 3, "row 1: 'day1' and 'Day 1' count as two blocks"),
        ("1,3,1,2,2,2,3,3,3,4,4,4", 3, "row 2: block '3' has 4 runs and block '1' has 2"),
    ],
)
def test_a_slip_is_named_once(labels, size, said):
    (warning,) = heard(labels, size)
    assert warning.startswith(f"the runs, {said}")


@pytest.mark.parametrize(
    "labels",
    [
        "1,1,1,2,2,3,3,3,3,3",
        "h1,h1,h1,h2,h3,h3,h3",
        "a,b,c,d,d,e,e,f,f",
        "1,2,3,x",
        "a,b,a",
        "1,1,1,2,2,2,pilot,pilot,pilot",
    ],
)
def test_blocks_may_differ_in_size_and_name(labels):
    assert heard(labels) == []


def test_lost_responses_make_no_slip():
    (warning,) = heard("a,a,a,b,b,b,c,c,c", blank=(3, 4))
    assert "left out of the fit" in warning


def test_many_slips_make_few_warnings():
    warnings = heard(",".join(f"{label},{label}" for label in "aAbBcCdDeE"), 2)
    assert (len(warnings), warnings[-1].endswith("Check also 'D', 'E'")) == (3, True)


@pytest.mark.parametrize(
    "command",
    [
        "fit guessed.toml runs.csv",
        "evaluate guessed.toml runs.csv",
        "design guessed.toml --augment runs.csv --blocks 1",
        "design pilot.toml --blocks 2",
    ],
)
def test_every_command_warns(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "guessed.toml").write_text(GUESSED)
    (tmp_path / "pilot.toml").write_text(STUDY + 'prior = { pilot = "runs.csv", draws = 8 }')
    labels, counts = [1, "about 1", 1, 2, 2, 2, 3, 3, 3, 4, 4, 4], [1, 4, 6, 3, 7, 9, 2, 3, 7, 4, 6, 8]
    lines = [f"{label},{k % 3},{counts[k]}" for k, label in enumerate(labels)]
    (tmp_path / "runs.csv").write_text("\n".join(["block,x,response", *lines]))
    warnings = json.loads(CliRunner().invoke(main, f"{command} --json").stdout)["warnings"]
    assert sum("runs.csv, row 3: 'about 1' counts as a block" in each for each in warnings) == 1
