import csv
import io
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from designer.io.runs import block_from_runs, blocks_from_rows, canonical, read_run_sheet
from designer.io.runsheet import numbered, run_sheet_bytes, run_sheet_rows
from designer.io.studyfile import load_study
from designer.io.tables import labels
from surrogates.errors import InputError
from tests.designer.io.saved import FORMS, saved, text, workbook

ROWS = [
    ["block", "dose", "lot"],
    ["1.10", 1250.5, "Müller"],
    ["1.1", 0.25, "low cost"],
    ["1.10", -1.543, "NA"],
    ["2", 7.0, "NA"],
    ["1.1", 0.25, "Müller"],
]
BLOCKS = [[[-1.543, 1], [1250.5, 0]], [[0.25, 0], [0.25, 2]], [[7, 1]]]


def study_of(levels=("Müller", "NA", "low cost"), name="lot", **design):
    return load_study(
        {
            "model": {"formula": "dose", "block_size": 2},
            "factors": {"dose": {"range": [0, 1]}, name: {"levels": list(levels)}},
            "prior": {"sigma2": 1, "coefficients": {"intercept": 0, "dose": 1}},
            "design": design,
        }
    )


STUDY, ORDERED = study_of(), study_of(method="gee", rho=0.3, correlation="autoregressive")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sheets")
    return lambda content, study=STUDY: [
        block.tolist() for block in canonical(read_run_sheet(saved(folder, content), study), study)
    ]


def as_rows(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_blocks(read, form):
    assert read(FORMS[form](ROWS)) == BLOCKS


@given(st.permutations(ROWS[1:]))
def test_shuffling_changes_nothing(read, rows):
    assert read(text([ROWS[0], *rows])) == BLOCKS
    assert [
        block.tolist()
        for block in canonical(blocks_from_rows(as_rows([ROWS[0], *rows]), STUDY, "rows"), STUDY)
    ] == BLOCKS


def test_with_a_serial_correlation_runs_keep_their_order(read):
    assert read("block,dose,lot\n1,9,NA\n1,1,NA\n1,5,NA", ORDERED) == [[[9, 1], [1, 1], [5, 1]]]
    assert read("block,run,dose,lot\n1,10,9,NA\n1,9,1,NA\n1,2,5,NA", ORDERED) == [[[5, 1], [1, 1], [9, 1]]]
    twice = "block,run,dose,lot\n1,1,9,NA\n2,1,9,NA\n1,1,5,NA"
    assert len(read(twice)) == 2
    with pytest.raises(InputError, match="row 4: run 1 is also in row 2"):
        read(twice, ORDERED)


def test_levels_as_people_and_spreadsheets_change_them(read):
    study = study_of(["a", "A", "Low cost", "01", "True", "é"])
    cells = ["a", " A ", "LOW  COST", 1, True, "e\u0301"]
    rows = [ROWS[0], *([1, dose, cell] for dose, cell in enumerate(cells))]
    assert read(text(rows), study) == read(workbook(rows), study) == [[[level, level] for level in range(6)]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["1", 1, "other"]], "row 2, column lot: 'other' is not a level; use one of 'Müller', 'NA'"),
        ([["1", 1, ""]], "row 2, column lot: the cell is empty"),
        ([["1", "NA", "NA"]], "row 2, column dose: 'NA' is not a finite number"),
        ([["1", 1, "NA"], ["", 1, "NA"]], "row 3, column block: the cell is empty"),
        ([["1", 1, "NA"], ["#REF!", 1, "NA"]], "row 3, column block: '#REF!' is a spreadsheet's error"),
        ([["1", 1, "NA"], ["NA", 1, "NA"]], "row 3, column block: 'NA' may be a label or a missing one"),
        ([["Day 1", 1, "NA"], ["day1", 1, "NA"]], "row 3, column block: 'day1' and 'Day 1' may be one block"),
        ([["2", 1, "NA"], ["2.0", 1, "NA"]], "'2.0' and '2' may be one block"),
        ([["1", 1, "NA"], ["Total", 1, "NA"]], "row 3, column block: 'Total' may be a summary"),
    ],
)
def test_faults_are_named_with_their_row(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(text([ROWS[0], *rows]))


def test_full_blocks_may_have_any_labels(read):
    assert len(read(text([ROWS[0], *([label, 1, "NA"] for label in 2 * ["a", "A", "NA", "1", "01"])]))) == 5


def test_names_that_a_workbook_stored_as_numbers(read):
    def sheet(*blocks):
        return workbook([ROWS[0], *([block, 1, "NA"] for block in blocks)])

    assert list(map(len, read(sheet(1, "1", 1.1, 1.1, 1.2, 1.2)))) == [2, 2, 2]
    with pytest.raises(InputError, match=r"row 2, column block: .* blocks 1.1 and 1.10 cannot be told apart"):
        read(sheet(1.1, 1.1, 1.2, 1.2, 1.10, 1.10))
    with pytest.raises(InputError, match=r"row 2, column lot: '1.1' may be the level '1.1' or '1.10'"):
        read(workbook([ROWS[0], [1, 1, 1.1]]), study_of(["1.1", "1.10"]))


def test_the_limit_on_blocks(read, monkeypatch):
    monkeypatch.setattr(labels, "MAX_BLOCKS", 2)
    with pytest.raises(InputError, match="row 5, column block: there are more than 2 blocks"):
        read(text(ROWS))


def test_rows_from_python():
    rows = [
        {"block": np.int64(1), "dose": np.float32(0.5), "lot": np.str_("NA")},
        {"LOT": "Müller", "dose": 1.234, "block": 1.0},
    ]
    assert [block.tolist() for block in canonical(blocks_from_rows(iter(rows), STUDY, "design"), STUDY)] == [
        [[0.5, 1], [1.234, 0]]
    ]
    assert block_from_runs(rows[::-1], STUDY, "block 1").runs.tolist() == [[1.234, 0], [0.5, 1]]
    for dose in (None, np.nan, np.inf, True, [1], 10**400):
        with pytest.raises(InputError, match="block 1, run 3, column dose"):
            block_from_runs([*rows, {"dose": dose, "lot": "NA"}], STUDY, "block 1")
    for bad, message in (
        ([], "has no rows"),
        ([rows[0], [1]], "row 2 is not a mapping"),
        ([{"block": 1}], "no column"),
    ):
        with pytest.raises(InputError, match=message):
            blocks_from_rows(bad, STUDY, "design")


def doses(study, seed, already_run=0):
    """Of four blocks with the doses (0, 1), (10, 11) and so on."""
    blocks = [np.array([[10.0 * block, 0], [10.0 * block + 1, 1]]) for block in range(4)]
    return np.reshape(
        [
            row["dose"]
            for row in run_sheet_rows(study, blocks[already_run:], seed, numbered(blocks[:already_run]))
        ],
        (4, 2),
    )


def test_blocks_and_runs_are_shuffled_evenly():
    assert (doses(STUDY, 3) == doses(STUDY, 3)).all()
    firsts = np.unique([doses(STUDY, seed)[0, 0] for seed in range(800)], return_counts=True)[1]
    assert len(firsts) == 8
    assert (np.abs(firsts - 100) < 4 * np.sqrt(800 / 8 * 7 / 8)).all()
    assert {doses(ORDERED, seed)[0, 0] for seed in range(40)} == {0, 10, 20, 30}


def test_blocks_already_run_keep_their_labels_and_responses(tmp_path):
    old = (
        b"Block,dose,lot,Response\nMon,0.9,NA,3\n1.10,0.5,NA,=1+1\nMon,0.1,NA,\n7,0.5,NA,0\n1.1,0.2,NA,lost\n"
    )
    done = read_run_sheet(saved(tmp_path, old), STUDY)
    assert run_sheet_bytes(STUDY, [np.array([[1.0, 2]])], 0, done, ".csv").split(b"\r\n")[1:-1] == [
        b"Mon,1,0.9,NA,3,yes",
        b"Mon,2,0.1,NA,,yes",
        b"'1.10,3,0.5,NA,'=1+1,yes",
        b"7,4,0.5,NA,0,yes",
        b"'1.1,5,0.2,NA,lost,yes",
        b"8,6,1.0,low cost,,no",
    ]


def test_blocks_already_run_stay_first_and_are_marked():
    assert all(doses(STUDY, seed, 2)[:2].tolist() == [[0, 1], [10, 11]] for seed in range(10))
    content = run_sheet_bytes(
        STUDY, [np.array([[1.0, 2]])], 0, numbered([np.array([[0.5, 1], [0.25, 1]])]), ".csv"
    )
    assert content.split(b"\r\n") == [
        b"block,run,dose,lot,response,done",
        b"1,1,0.5,NA,,yes",
        b"1,2,0.25,NA,,yes",
        b"2,3,1.0,low cost,,no",
        b"",
    ]
    (row,) = run_sheet_rows(study_of(name="done"), [], 0, numbered([np.array([[0.5, 1]])]))
    assert (row["done"], row["done?"]) == ("NA", "yes")


def test_excel_is_told_of_utf8():
    assert run_sheet_bytes(STUDY, [np.zeros((1, 2))], 0, (), ".CSV").startswith(b"\xef\xbb\xbfblock,")


def test_names_are_never_formulas(read):
    names = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=1+1", "#N/A", '="a"', "1.1", "1.10", "1-2"]
    study, block = study_of(names, "=cmd"), np.array([[-0.5, level] for level in range(len(names))])
    as_csv, as_xlsx = (
        run_sheet_bytes(study, [], 0, numbered([block]), suffix) for suffix in (".csv", ".xlsx")
    )
    assert read(as_csv, study) == read(as_xlsx, study) == [block.tolist()]
    written = [row[3] for row in csv.reader(io.StringIO(as_csv.decode()))]
    assert [name for name in written if not name.startswith("'")] == ["#N/A"]
    sheet = openpyxl.load_workbook(io.BytesIO(as_xlsx)).active
    assert [(cell.value, cell.data_type) for cell in sheet["D"]] == [(name, "s") for name in ["=cmd", *names]]
    assert (sheet["C2"].value, sheet["E2"].value) == (-0.5, None)


NAMES = st.text(st.sampled_from("aA10.,;=+-@'\"# é<&_"), min_size=1, max_size=4).filter(
    lambda name: name == name.strip()
)
RUNS = st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.integers(0, 2)).map(list)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@settings(max_examples=30)
@given(
    levels=st.lists(NAMES, min_size=3, max_size=3, unique=True),
    name=NAMES.filter(lambda name: name != "."),
    blocks=st.lists(st.lists(RUNS, min_size=1, max_size=3), min_size=1, max_size=3),
    seed=st.integers(0, 99),
)
def test_any_sheet_reads_back(read, suffix, levels, name, blocks, seed):
    study = study_of(levels, name)
    arrays = list(map(np.array, blocks))
    content = run_sheet_bytes(study, arrays[seed % 2 :], seed, numbered(arrays[: seed % 2]), suffix)
    assert read(content, study) == sorted(map(sorted, blocks))


def test_the_example_in_the_docs(read):
    docs = (Path(__file__).parents[3] / "docs/files.md").read_text(encoding="utf-8")
    sheet = re.search(r"```csv\n(.*?)```", docs, re.DOTALL)[1]
    assert read(sheet, study_of(["A", "B"])) == [[[0.25, 0], [1, 1]], [[0.5, 1], [0.75, 0]]]
