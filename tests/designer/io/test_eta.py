"""Rows of η from tables, .npy files and arrays."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from designer.io.eta import open_eta
from surrogates.errors import InputError
from tests.designer.io.saved import FORMS, saved

ETA = [[0.25, -12.5, 1.0], [-1.543, 2e-07, 3.0], [0.0, 4.0, 0.5]]
NEED_A_HEADER = ("header in capitals", "notes", "write.")


def read(source, warn=pytest.fail):
    with open_eta(source, warn) as eta:
        rows = [row for _, values in eta.pieces for row in values.tolist()]
    assert {len(row) for row in rows} == {eta.columns}
    return rows


def as_npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_with_or_without_a_header(tmp_path, form):
    assert read(saved(tmp_path, FORMS[form]([["V1", "V2", "V3"], *ETA]))) == ETA
    if not form.startswith(NEED_A_HEADER):
        assert read(saved(tmp_path, FORMS[form](ETA))) == ETA


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0,1,2,3", [[0, 1, 2, 3]]),
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("1, 2\n3, 4", [[1, 2], [3, 4]]),
        ("  1.5   2\n -3   4.25", [[1.5, 2], [-3, 4.25]]),
        ("0,5 1,5\n2,5 3", [[0.5, 1.5], [2.5, 3]]),
        ("0.5\n2", [[0.5], [2]]),
        ("eta\n0.5\n2", [[0.5], [2]]),
        ("0,0,0,100", [[0, 0, 0, 100]]),
        ("# a b\n1.5 2", [[1.5, 2]]),
        ("2026 plates\n1.5,2", [[1.5, 2]]),
        (",0,1\n0,0.5,1.5\n1,2.5,3.5", [[0.5, 1.5], [2.5, 3.5]]),
        ("x,y\n0.5,1", [[0.5, 1]]),
        ("x,y\n0,1\n2,3", [[0, 1], [2, 3]]),
        ("id,a,b\nP1,1,2\nP2,3,4", [[1, 2], [3, 4]]),
        ("day,eta[1],eta[2],cost\n7,1,2,9", [[1, 2]]),
    ],
)
def test_which_cells_are_eta(tmp_path, content, expected):
    assert read(saved(tmp_path, content)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n", "no rows of numbers"),
        ("1,x,3\n4,5,6", "row 1, column 2: 'x'"),
        ("NA,NA\n1,2", "row 1, column 1: 'NA'"),
        ("1.5,2\n3,4,5", "row 2: there are 3 cells for 2 columns"),
        ("1,2,3\n4,5", "row 2, column 3: the cell is empty"),
        ("1,,3\n4,,6", "row 1, column 2: the cell is empty"),
        ("a,b\n1,\n2,", "row 2, column 2: the cell is empty"),
        ("0,512\n-1,334", "row 1: '0,512' may be one number or two"),
        ("eta\n0,5\n2,25", "row 2: '0,5' may be one number or two"),
        ("x1,x2,cost\n1,2,3", "row 1: the column 'cost' may not be η"),
        ("eta1,sigma2\n1,2", "'sigma2' is not η"),
    ],
)
def test_faults_in_a_table(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "place"), [("0,1\n.5,1\n.5,2", "row 1"), ("1,.5\n2,.5\n3,.5", "column 1")]
)
def test_bare_counting_numbers_are_read_with_a_warning(tmp_path, content, place):
    heard = []
    assert np.shape(read(saved(tmp_path, content), heard.append)) == (3, 2)
    assert [f"{place} is read as η" in message for message in heard] == [True]


@pytest.mark.parametrize("late", ["20,0.5", '20,"0.5"', "# a remark\n20,0.5", "20,0.5,"])
def test_rows_keep_their_numbers_past_a_line_that_is_not_plain(tmp_path, monkeypatch, late):
    monkeypatch.setattr("designer.io.eta._VALUES_AT_ONCE", 6)
    lines = ["a,b", *(f"{row},0.5" if row % 9 else "" for row in range(2, 30))]
    lines[18:20] = ["", late] if "\n" not in late else [late]
    with open_eta(saved(tmp_path, "\n".join(lines)), pytest.fail) as eta:
        found = [
            (number, *row) for numbers, rows in eta.pieces for number, row in zip(numbers, rows, strict=True)
        ]
    assert found == [(row, row, 0.5) for row in range(2, 30) if row % 9 and row != 19]


def test_a_late_decimal_comma_puts_early_rows_in_doubt(tmp_path, monkeypatch):
    monkeypatch.setattr("designer.io.eta._VALUES_AT_ONCE", 6)
    with pytest.raises(InputError, match=r"row 1, column 1: '1.250' is ambiguous"):
        read(saved(tmp_path, "1.250\t2\n" * 20 + "0,5\t2"))


@given(content=st.text('a,;\t "\n#01.-', max_size=20))
def test_any_text_is_read_or_explained(tmp_path_factory, content):
    try:
        rows = read(saved(tmp_path_factory.getbasetemp(), content), warn=len)
    except InputError:
        return
    assert np.isfinite(rows).all()


@pytest.mark.parametrize(("dtype", "order"), [("<f8", "C"), (">f4", "F"), ("i4", "F")])
def test_npy_of_any_layout_in_several_pieces(tmp_path, dtype, order):
    array = np.arange(150_000).reshape(-1, 50).astype(dtype, order)
    assert read(saved(tmp_path, as_npy(array), "eta.npy")) == array.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_npy(np.array([[None]])), "type object"),
        (as_npy(np.ones((2, 2), complex)), "type complex"),
        (as_npy(np.ones(3)), r"shape \(3,\)"),
        (as_npy(np.ones((2, 1025), "i1")), "1,025 columns"),
        (as_npy(np.ones((2, 2)))[:-1], "31 bytes of numbers"),
        (as_npy(np.ones((2, 2)))[:40], "damaged"),
        (b"1,2\n", "not a .npy file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_in_npy(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, content, "eta.npy"))


@pytest.mark.parametrize(
    "eta", [[[1, 2], [3]], [["a"]], [[None]], [1, 2], [[]], np.ma.masked_less([[1, 2]], 2)]
)
def test_faults_in_arrays(eta):
    with pytest.raises(InputError, match="eta"):
        read(eta)


def test_columns_out_of_their_order_are_read_with_a_warning(tmp_path):
    warnings = []
    with open_eta(saved(tmp_path, "eta1,eta10,eta2\n0.5,1,2\n"), warnings.append) as eta:
        assert [values.tolist() for _, values in eta.pieces] == [[[0.5, 1, 2]]]
    assert ["left to right (eta1, eta10, eta2)" in each for each in warnings] == [True]
