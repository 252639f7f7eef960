"""Prior draws, and through them the reading of any table."""

import io
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from designer.io.priorfiles import read_prior_files
from designer.io.tables import table
from designer.study import Factor, Model
from designer.study.schema import FactorSchema, PriorSchema
from designer.study.syntax import parse
from surrogates.errors import InputError
from tests.designer.io.saved import FORMS, saved, text, workbook

ROWS = [["intercept", "x1", "weight"], [0.25, -1250.5, 1.0], [-1.543, 2e-07, 3.0], [0.0, 4.0, 0.5]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("draws")

    def read(content, formula="0 + a + b", **levels):
        """The columns by name. Weights are scaled to start at 1."""
        names = {node.text for node in parse(formula).walk() if node.kind == "name"}
        factors = [
            Factor.of(name, FactorSchema(levels=levels.get(name, [1, 2, 3]))) for name in sorted(names)
        ]
        model, given = Model.of(formula, factors), PriorSchema(file=saved(folder, content).name)
        draws = read_prior_files(folder.joinpath, given, model, str)
        columns = dict(zip(model.names, draws.beta.T.tolist(), strict=True))
        if np.ptp(draws.weight):
            columns["weight"] = pytest.approx(draws.weight / draws.weight[0])
        return columns | ({} if draws.sigma2 is None else {"sigma2": draws.sigma2.tolist()})

    return read


def repacked(content, name, change):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w", 8) as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member.endswith(name) else old.read(member))
    return buffer.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_draws(read, form):
    expected = {"intercept": [0.25, -1.543, 0], "x1": [-1250.5, 2e-7, 4], "weight": [1, 3, 0.5]}
    assert read(FORMS[form](ROWS), "x1") == expected


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", "\t."]),
)
def test_any_float_reads_back(read, values, marks):
    assert read(text([["b", "a"], *([-1.0, value] for value in values)], *marks))["a"] == values


@pytest.mark.parametrize(
    "header",
    [
        "(Intercept),x1,x2,x1:x2,I(x1^2),log(dose),lotB,x1:lotB",
        "X.Intercept.,x1,x2,x1.x2,I.x1.2.,log.dose.,lotB,lotB.x1",
        "b_Intercept,b_x1,b_x2,b_x2:x1,b_Ix1E2,b_logdose,b_lotB,b_x1:lotB,Intercept,lprior,lp__",
        "Intercept,X1,x 2,x2 : x1,I(x1 ** 2),LOG(dose),lot[T.B],lot[b]:x1",
    ],
)
def test_terms_as_other_programs_spell_them(read, header):
    terms = ["intercept", "x1", "x2", "x1:x2", "x1^2", "log(dose)", "lot[B]", "x1:lot[B]"]
    rows = [header.split(","), range(header.count(",") + 1)]
    assert read(text(rows), "x1 * x2 + x1^2 + log(dose) + x1 * lot", lot=["A", "B"]) == {
        term: [index] for index, term in enumerate(terms)
    }


@pytest.mark.parametrize(
    ("content", "terms", "expected"),
    [
        ("T,t\n1,2", ["t", "T"], {"t": [2], "T": [1]}),
        ("X,x\n1,2", ["x"], {"x": [2]}),
        ("x1,x[1],x[0]\n1,2,3", ["x", "x1"], {"x1": [1], "x[1]": [2], "x[0]": [3]}),
        ("weight\n-1", ["weight"], {"weight": [-1]}),
        ("a,sigma,Sigma 2,height\n1,2,4,9", ["a"], {"a": [1], "sigma2": [4]}),
        ("a\n0,5\n2", ["a"], {"a": [0.5, 2]}),
        ("# a b\n1 2\n", ["a", "b"], {"a": [1], "b": [2]}),
        ("a,b,note\n1,2\n3.5,4,,,", ["a", "b"], {"a": [1, 3.5], "b": [2, 4]}),
        ("a;b\n1,250;2", ["a", "b"], {"a": [1.25], "b": [2]}),
        ("a;b\n1.250;0.125", ["a", "b"], {"a": [1.25], "b": [0.125]}),
        ("a;b\n1.250,5;1\u202f000", ["a", "b"], {"a": [1250.5], "b": [1000]}),
        ('a,b\n"1,250.5","1,000,000"', ["a", "b"], {"a": [1250.5], "b": [1e6]}),
    ],
)
def test_what_only_looks_ambiguous(read, content, terms, expected):
    levels = {"x": ["0", "1"]} if "x1" in terms else {}
    assert read(content, " + ".join(["0", *terms]), **levels) == expected


def test_a_stored_number_is_never_in_doubt(read):
    assert read(workbook([["a", "b"], [1.234, "0,5"]])) == {"a": [1.234], "b": [0.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "there is no header"),
        ("1,2\n3,4", "there is no header"),
        ("a,b\n", "row 1: there are no rows"),
        ("title\na,bb\n1,2", "row 2: there is no column for b; if 'bb' is b itself, neither centred"),
        ("a,b,a\n1,2,3", "columns 1 and 3, 'a' and 'a', both stand for a"),
        ("a,b,b_a\n1,2,3", "both stand for a"),
        ("a,b\n1,2\n\n3,", "row 4, column b: the cell is empty"),
        ("a,b\n1,NA", "row 2, column b: 'NA' is not a finite number"),
        ("a,b\n1,1e999", "not a finite number"),
        ("a,b\n1,1_0", "not a finite number"),
        ("a,b\n1,5%", "not a finite number"),
        ("a,b\n#N/A,1", "row 2, column a: '#N/A' is a spreadsheet's error"),
        ("a,b,weight\n1,2,1\n1,2,-1", "row 3, column weight: -1 is negative"),
        ("a,b\n1,5,2\n2,5,3", "row 2: there are 3 cells for 2 columns; if numbers have decimal commas"),
        ("a,b,note\n1,2,\n1,2,5,", "row 3: there are 4 cells for 3 columns"),
        ("a;b\n1;2;\n2;3;", "row 2: there is one cell more"),
        ("a b c\n1 2 3\n1 3", "row 3: there are 2 cells for 3 columns"),
        ("a;b\n0,5;1\n1.250;2", "row 3, column a: '1.250' is ambiguous"),
        ("a;b\n1;-1.250", "row 2, column b: '-1.250' is ambiguous"),
        ('a,b\n0.5,"1,250"', "row 2, column b: '1,250' is ambiguous"),
        ("a\tb\n1\t12,500", "row 2, column b: '12,500' is ambiguous"),
        ('a,b,note\n1,2,"oops\n3,4,\n5,6,', "row 2: .* quotation mark"),
        ("1,2\na,b\n3,4", "row 1: this looks like data"),
        (",a,b\n1,1,2\n2,3,4\nMean,2,3", "row 4: 'Mean' may be a summary"),
        (b"\xd0\xcf\x11\xe0 and so on", "old .xls"),
        (b"PK\x03\x04 and so on", "damaged"),
    ],
)
def test_faults_are_named_with_their_row(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_spelling_that_two_terms_share_is_refused(read):
    with pytest.raises(InputError, match=r"'lotAB' may be lotA\[B\] or lot\[AB\]"):
        read("lotAB,other\n1,2", "lot + lotA", lot=["Z", "AB"], lotA=["Z", "B"])


@pytest.mark.parametrize(
    ("heading", "meant"),
    [(heading, "weight") for heading in ("weights", "wieght", "wt", ".log_weight")]
    + [(heading, "sigma2") for heading in ("sigma", "sigma^2", "σ²", "simga2", "sd_block")],
)
def test_a_misspelt_optional_column_is_refused(read, heading, meant):
    with pytest.raises(InputError, match=f"would be ignored; name it {meant} if"):
        read(f"a,b,{heading}\n1,2,3")


def test_workbooks_that_could_be_misread(read):
    rows = [["a", "b", "sum"], [1, 2, "=A2+B2"]]
    understated = repacked(
        workbook([*rows, [3, 4]]), "sheet1.xml", lambda xml: xml.replace(b"A1:C3", b"A1:A2")
    )
    assert read(understated) == {"a": [1, 3], "b": [2, 4]}
    with pytest.raises(InputError, match=r"sheet 'Old' and .* sheet 'Data' both hold"):
        read(workbook(rows, Old=rows))
    with pytest.raises(InputError, match="row 2, column b: '2026-02-01' is a date"):
        read(workbook([["a", "b"], [1, np.datetime64("2026-02-01").item()]]))
    formulas = workbook([*rows, ["=A2+6", "=B2+5"]])
    with pytest.raises(InputError, match="row 3, column a: its formula has no saved result"):
        read(formulas)
    computed = repacked(formulas, "sheet1.xml", lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>7</v>", xml))
    computed = repacked(computed, "workbook.xml", lambda xml: xml.replace(b'fullCalcOnLoad="1"', b""))
    assert read(computed) == {"a": [1, 7], "b": [2, 7]}


def test_limits(read, monkeypatch):
    book = workbook([["a", "b"], [1, 2]])
    with pytest.raises(InputError, match="unpacks to 9 MB"):
        read(repacked(book, "sheet1.xml", lambda xml: xml + b" " * (9 << 20)))
    with pytest.raises(InputError, match="over 1 MB long"):
        read("a,b\n" + "," * (3 << 20))
    with pytest.raises(InputError, match="more than 3,000,000 lines"):
        read("a,b\n" + "\n" * 3_000_000)
    monkeypatch.setattr(table, "MAX_ROWS", 10_000)
    assert read(text([["a", "b"], *([row, 0] for row in range(10_000))]))["a"] == list(range(10_000))
    with pytest.raises(InputError, match="more than 10,000 rows"):
        read("a,b\n" + "1,2\n" * 10_001)


@given(st.binary(max_size=30) | st.text('ab,;\t "\n\r#1.-e', max_size=30).map("a,b\n".__add__))
def test_any_file_is_read_or_explained(read, content):
    try:
        draws = read(content)
    except InputError:
        return
    assert len(draws["a"]) == len(draws["b"]) > 0


def test_text_needs_no_openpyxl(tmp_path):
    study = {
        "model": {"formula": "0 + a", "block_size": 2},
        "factors": {"a": {"range": [0, 1]}},
        "prior": {"sigma2": 1, "file": str(saved(tmp_path, "a\n1"))},
    }
    code = f"import sys, designer.io.studyfile as f; f.load_study({study}); print('openpyxl' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
