"""What a study or a sheet says is used, or the user is told that it is not."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pytest

import blockopt
from blockopt import InputError
from designer.io.studyfile import load_study
from designer.objective.definition import Objective
from tests.designer.io.saved import saved, text, workbook
from tests.marks import SPARSE
from tests.studies import coded

BETA = {"intercept": 0, "x": 1}
SHEET = [{"block": block, "x": x} for block in (1, 2) for x in (-1, 1)]


class StopError(Exception):
    """Ends a call at its first warning or step of work."""


def stop(*what):
    raise StopError(what[0])


def study_of(formula="x", **rest):
    return coded(formula, BETA, 0.5, 2, **rest)


def with_columns(**columns):
    return [row | {name: cells[i] for name, cells in columns.items()} for i, row in enumerate(SHEET)]


@pytest.mark.parametrize("left", ["cbind(y, 20 - y)", "cbind(20 - y, y)", "y | trials(20)", "y / 20"])
def test_a_number_of_trials_on_the_left_is_used(left):
    study = load_study(study_of(f"{left} ~ x"))
    assert (study.response.trials, study.cautions) == (20, ())
    with pytest.raises(InputError, match=r"'20' trials, and \[model\] trials is 10"):
        load_study(study_of(f"{left} ~ x", trials=10))


@pytest.mark.parametrize(
    ("formula", "rest", "message"),
    [
        ("y / days ~ x", {"family": "poisson"}, "response has none"),
        ("y | trials(n) + weights(w) ~ x", {}, r"'weights\(w\)' is not supported"),
        ("cbind(a, b, c) ~ x", {}, "a run has one response"),
        ("y | trials(2.5) ~ x", {}, "give a whole number"),
        ("cbind(y, n - y) ~ x", {"factors": {"n": {"levels": [5, 9]}}}, "trials cannot be a factor, as n is"),
    ],
)
def test_a_formula_whose_figures_would_be_wrong_is_refused(formula, rest, message):
    with pytest.raises(InputError, match=message):
        load_study(study_of(formula, **rest))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(y + 1) ~ x", "'log(y+1)' on the left is not used"),
        ("y ~ x + (1 | run)", "not as one on each run"),
    ],
)
def test_what_a_formula_says_in_vain_is_warned_of(formula, message):
    (caution,) = load_study(study_of(formula)).cautions
    assert message in caution


@pytest.mark.parametrize("left", ["cbind(y, n - y)", "cbind(dead, alive)"])
def test_trials_that_nothing_gives_are_warned_of(left):
    with pytest.raises(StopError, match="the figures are for 1 trial in each run"):
        blockopt.design(study_of(f"{left} ~ x"), warn=stop)


@pytest.mark.parametrize(
    ("formula", "columns", "trials"),
    [
        ("cbind(sick, size - sick) ~ x", {"size": [5, 30, 8, 5]}, [5, 30, 8, 5]),
        ("cbind(dead, alive) ~ x", {"dead": [1, 2, 3, 0], "alive": [4, 3, 2, 6]}, [5, 5, 5, 6]),
        ("x", {"Trials": [20, 20, "NA", 20]}, [20, 20, 5, 20]),
    ],
)
def test_a_sheets_trials_replace_the_studys(formula, columns, trials):
    result = blockopt.evaluate(study_of(formula, trials=5), with_columns(**columns), warn=str)
    runs = (run["trials"] for block in result.blocks for run in block.count * block.runs)
    assert sorted(runs) == sorted(trials)


def test_two_columns_of_trials_must_agree():
    with pytest.raises(InputError, match="row 2: the run's trials are 9 in trials and 8 in n"):
        blockopt.evaluate(study_of("y / n ~ x"), with_columns(trials=4 * [9], n=[9, 8, 9, 9]))


@pytest.mark.parametrize("name", ["size", "N", "total", "exposure", "offset", "weights", "person years"])
def test_a_column_that_may_be_trials_or_an_offset_is_warned_of(name):
    with pytest.raises(StopError, match=f"the column '{name}' is not used"):
        blockopt.evaluate(study_of(), with_columns(**{name: [2, 3, 4, 5]}), warn=stop, progress=stop)


@pytest.mark.parametrize(
    ("formula", "columns", "message"),
    [
        (
            "x",
            {"response": [0, 1, 7, 1]},
            "row 3: the response is 7, but the figures are for runs with at most 1",
        ),
        ("x", {"count": [3, 3, 2, 2]}, "each row counts as one run"),
        ("x + (1 | farm)", {"farm": "aaaa"}, "the column block groups the runs in another way"),
    ],
)
def test_a_sheet_at_odds_with_the_study_is_warned_of(formula, columns, message):
    with pytest.raises(StopError, match=message):
        blockopt.evaluate(study_of(formula), with_columns(**columns), warn=stop, progress=stop)


def test_columns_that_agree_with_the_study_pass():
    sheet = with_columns(
        n=4 * [5], trials=4 * [5], weight=4 * [1], size="SMLS", count=[0, 2, 5, 1], pen="aabb"
    )
    with pytest.warns(blockopt.BlockoptWarning, match="with 2 blocks, .* no finite estimate"):
        result = blockopt.evaluate(study_of("cbind(y, n - y) ~ x + (1 | pen)", trials=5), sheet)
    assert len(result.warnings) == 1


def both_commands(study, sheet):
    yield lambda: blockopt.evaluate(study, sheet, warn=stop, progress=stop)
    yield lambda: blockopt.design(study, augment=sheet, blocks=1, warn=stop, progress=stop)


def test_cells_outside_the_region_are_named_before_any_work(tmp_path):
    factors = {"temp": {"range": [150, 220]}, "dose": {"levels": [0.125, 1.25]}}
    study = coded("temp + dose", {"intercept": -20, "temp": 0.1, "dose": 1}, 0.5, 2, factors=factors)
    rows = [["block", "temp", "dose"], [1, 150, 0.125], [1, 208641, 1.25], [2, 160, 125], [2, 220, 1.25]]
    for call in both_commands(study, saved(tmp_path, workbook(rows), "runs.xlsx")):
        with pytest.raises(
            InputError, match="row 3, column temp is 208641; row 4, column dose is 125: far out"
        ):
            call()
    rows[2][1], rows[3][2] = 230, 0.5
    for call in both_commands(study, saved(tmp_path, text(rows))):
        with pytest.raises(StopError, match=r"row 3, column temp is 230\); dose .*row 4, column dose is 0.5"):
            call()


def test_far_is_judged_on_the_scale_of_the_terms():
    study = coded("log(x)", {"intercept": 0, "log(x)": 1}, 0.5, 2, factors={"x": {"range": [1, 10]}})
    for call in both_commands(study, with_columns(x=[1, 10, 1, 1000])):
        with pytest.raises(StopError, match="row 4, column x is 1000"):
            call()


@SPARSE
def test_the_users_own_columns_are_kept(tmp_path):
    header = ["", "run", "block", "x", "note", "plate", "mass", "day", "note", "=who"]
    old = [
        [1, "R1", "a", -1, "=1+1", "007", 1.5, "2026-03-01", "", "Ana"],
        [2, "R2", "b", 0, "-cold", "1.10", -2, "2026-03-02", "", ""],
        [3, "R3", "a", 1, "1-2", "1.1", "", "2026-03-01", "again", "Bo"],
    ]
    result = blockopt.design(study_of(), augment=saved(tmp_path, text([header, *old])), blocks=1)
    names = ["run as given", "note", "plate", "mass", "day", "note (2)", "=who"]
    kept = [[cell or None for cell in (row[1], *row[4:])] for row in (old[0], old[2], old[1])] + 2 * [
        7 * [None]
    ]
    assert [list(row.items())[5:] for row in result.run_sheet()] == [
        list(zip(names, row, strict=True)) for row in kept
    ]

    result.write_runs(tmp_path / "new.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "new.xlsx").active
    assert [list(row[5:]) for row in sheet.values] == [names, *kept]
    assert "f" not in {cell.data_type for row in sheet.rows for cell in row}

    result.write_runs(tmp_path / "new.csv")
    written = list(csv.reader(io.StringIO((tmp_path / "new.csv").read_text())))
    assert [row[6] for row in written[:4]] + written[0][-1:] == ["note", "'=1+1", "'1-2", "'-cold", "'=who"]
    again = blockopt.design(study_of(), augment=tmp_path / "new.csv", blocks=1, warn=str)
    assert [[row[name] for name in names] for row in again.run_sheet()[:5]] == kept


@SPARSE
def test_own_cells_of_a_workbook_keep_their_kind(tmp_path):
    rows = [["block", "x", "id", "day"], [1, -1, "12", datetime.date(2026, 3, 1)], [1, 1, 12, None]]
    result = blockopt.design(study_of(), augment=saved(tmp_path, workbook(rows), "runs.xlsx"), blocks=1)
    assert [(row["id"], row["day"]) for row in result.run_sheet()[:2]] == [("12", "2026-03-01"), (12, None)]


@SPARSE
def test_the_block_column_may_be_named_as_in_the_formula(tmp_path):
    study = study_of("infection ~ x + (1 | hospital)")
    named = saved(tmp_path, text([["Hospital", "x"], *(row.values() for row in SHEET)]))
    assert blockopt.evaluate(study, named).to_dict() == blockopt.evaluate(study_of(), SHEET).to_dict()


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json"])
@SPARSE
def test_true_and_false_are_levels(tmp_path, suffix):
    factors, design = {"mixed": {"levels": [True, False]}}, {"disallow": [{"mixed": True, "x": [0, 1]}]}
    study = study_of("mixed + x", factors=factors, design=design)
    study["prior"]["coefficients"] = BETA | {"mixedTRUE": 0.5}
    result, path = blockopt.design(study, blocks=2), tmp_path / f"runs{suffix}"
    assert list(result.standard_errors) == ["intercept", "mixed[TRUE]", "x"]
    assert {repr(row["mixed"]) for row in result.run_sheet()} == {"False", "True"}
    assert max(row["x"] for row in result.run_sheet() if row["mixed"]) <= 1e-9
    (result.write_json if suffix == ".json" else result.write_runs)(path)
    assert suffix != ".csv" or {row[3] for row in csv.reader(path.read_text().split())} == {
        "mixed",
        "FALSE",
        "TRUE",
    }
    assert blockopt.evaluate(study, path).criterion == pytest.approx(result.criterion)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("lot", ["lot[B]", "lot[C]"]),
        ("x : lot", ["lot[B]:x", "lot[C]:x"]),
        ("x", ["x"]),
        ("lotC", ["lot[C]"]),
        ("dose", ["log(dose)", "log(dose)^2"]),
    ],
)
def test_ds_takes_the_name_of_a_factor_or_a_term(name, columns):
    names = ["intercept", "lot[B]", "lot[C]", "x", "log(dose)", "log(dose)^2", "lot[B]:x", "lot[C]:x"]
    factors = {"lot": {"levels": list("ABC")}, "dose": {"range": [1, 9]}}
    values = []
    for terms in ([name], columns):
        design = {"criterion": "Ds", "terms": terms}
        study = coded(
            "lot * x + log(dose) + log(dose)^2", dict.fromkeys(names, 0), 1, factors=factors, design=design
        )
        criterion = Objective.of(load_study(study)).criterion
        values.append(criterion.reported(criterion.value(np.diag(np.arange(1.0, 9))[None], np.ones(1))))
    assert values[0] == values[1]


def mixture(formula, coefficients, **design):
    ranges = {"r1": [0, 55], "r2": [0, 55], "c": [15, 55], "a": [5, 40], "p1": [0, 5], "p2": [0, 5]}
    constraints = ["r1 + r2 + c + a + p1 + p2 == 100", "r1 + r2 >= 15", "2 <= p1 + p2 <= 5"]
    factors = {name: {"range": ends} for name, ends in ranges.items()}
    coefficients |= dict.fromkeys(ranges, 0.01)
    return coded(formula, coefficients, 0.5, factors=factors, design={"constraints": constraints, **design})


def test_a_mixture_with_an_intercept_is_told_to_drop_it():
    with pytest.raises(InputError, match=r"start the formula with 0 \+ .* 0.01 for r1, 0.01 for r2"):
        blockopt.design(mixture(".", {"intercept": 0}))


def test_either_or_rules_leave_room_in_every_branch():
    disallow = [{"r1": [1e-6, 55], "r2": [1e-6, 55]}, {"p1": [1e-6, 5], "p2": [1e-6, 5]}]
    region = load_study(mixture("0 + .", {}, disallow=disallow)).region
    x = region.sample(np.random.default_rng(0), 100, 4).reshape(-1, 6)
    r1, r2, _, _, p1, p2 = x.T
    assert np.abs(x.sum(axis=1) - 100).max() < 1e-6
    assert max(np.minimum(r1, r2).max(), np.minimum(p1, p2).max()) < 1.1e-6
    assert (r1 + r2).min() > 15 - 1e-6
    assert np.abs(p1 + p2 - 3.5).max() < 1.5 + 1e-6
    assert np.bincount(2 * (r1 > r2) + (p1 > p2), minlength=4).min() > 50
