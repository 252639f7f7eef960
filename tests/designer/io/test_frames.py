"""A data frame gives what its file would, and is refused where that would be."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from designer.io.eta import open_eta
from designer.io.filled import read_filled
from designer.io.runs import read_runs
from designer.io.studyfile import load_study, load_unfitted
from surrogates.errors import InputError

SECTIONS = {
    "model": {"formula": "dose + lot", "block_size": 2},
    "factors": {"dose": {"range": [0, 1]}, "lot": {"levels": ["A", "B"]}},
}
STUDY = load_unfitted(SECTIONS)
RUNS = pd.DataFrame(
    {"block": [1, 1, 2, 2], "dose": [0.1, 1.25, 0.5, 0.0], "lot": list("ABBA"), "response": [1, 0, 0, 1]}
)
BLOCKS = [[[0.1, 0], [1.25, 1]], [[0.5, 1], [0.0, 0]]]
TERMS = ["Intercept", "dose", "lot[T.B]"]
ESTIMATES = pd.DataFrame({"Coef.": [-1.0, 2.0, 0.5], "Std.Err.": [0.5, 1.0, 0.2]}, index=TERMS)
VCOV = pd.DataFrame([[0.25, -0.3, 0], [-0.3, 1, 0.05], [0, 0.05, 0.04]], index=TERMS, columns=TERMS)
DRAWS = pd.DataFrame([[-1, 2, 0.5, 1], [0, 1.25, 0.25, 2]], columns=[*TERMS, "sigma2"])


def with_prior(**prior):
    return load_study(SECTIONS | {"prior": prior})


def with_cell(frame, row, column, value):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize(
    "frame",
    [
        RUNS,
        RUNS.convert_dtypes(),
        RUNS.astype("category"),
        RUNS.astype(object),
        RUNS.astype({"dose": "float32", "block": float}),
        RUNS.astype({"dose": "Float32"}),
        RUNS.astype({"dose": "float32"}).astype({"dose": "category"}),
        RUNS.astype({"lot": pd.CategoricalDtype(["B", "unused", "A"], ordered=True)}),
        RUNS.assign(response=RUNS.response.astype("boolean")),
        RUNS.assign(block=pd.to_datetime(RUNS.block, unit="D")),
        RUNS.set_index("block"),
        RUNS.set_index("block", drop=False),
        RUNS.set_index(["block", "lot"]),
        RUNS.set_axis([7, 7, 3, 1]),
        RUNS.rename(columns=str.upper).assign(notes=[None, "a", [1], 2.5]).rename(columns={"notes": 5}),
        pd.read_csv(io.StringIO(RUNS.to_csv())),
    ],
)
def test_runs_in_any_dtype_or_index(frame):
    blocks = read_runs(frame, STUDY, "the runs", with_outcomes=True)
    assert [block.runs.tolist() for block in blocks] == BLOCKS
    assert [block.outcomes for block in blocks] == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        *(
            (with_cell(RUNS, 2, column, missing), f"^the data frame, row 2, column {column}: .* empty")
            for column, missing in [("dose", np.nan), ("dose", None), ("lot", pd.NA), ("block", pd.NaT)]
        ),
        (with_cell(RUNS, 2, "lot", None).astype("category"), "row 2, column lot: .* empty"),
        (with_cell(RUNS, 2, "block", None).convert_dtypes(), "row 2, column block: .* empty"),
        (
            with_cell(RUNS, 3, "dose", np.inf)[1:],
            "^the data frame, row 3, column dose: 'inf' is not a finite",
        ),
        (with_cell(RUNS, 0, "lot", "C")[::-1], r"\(rows counted from 0\), row 3, column lot: 'C' is not a"),
        (with_cell(RUNS, 1, "dose", "1,250"), "ambiguous"),
        (RUNS.assign(dose=True), "'TRUE' is not a finite number"),
        (RUNS.reindex(range(5)), "row 4: every value is missing"),
        (RUNS.rename(columns={"dose": "doses"}), "^the data frame: there is no column for dose; if 'doses'"),
        (RUNS.set_axis(range(4), axis=1), "no column for block, dose, lot"),
        (RUNS[["block", "dose", "dose", "lot"]], "both stand for dose"),
        (RUNS.set_axis(pd.Index([1, 2, 1, 2], name="block")), "both stand for block"),
        (pd.concat({"x": RUNS}, axis=1), "several levels of column names"),
        (RUNS[:0], "has no rows"),
    ],
)
def test_runs_that_are_refused(frame, message):
    with pytest.raises(InputError, match=message):
        read_runs(frame, STUDY, "the runs")


def test_a_missing_response_is_left_out_with_a_warning():
    heard = []
    frame = pd.concat([RUNS, RUNS.assign(block=RUNS.block + 2)], ignore_index=True).convert_dtypes()
    frame.loc[5, "response"] = pd.NA
    assert len(read_filled(frame, STUDY, heard.append).y) == 7
    assert heard[0].startswith("the data frame, row 5, column response: the response is blank or missing")


def test_levels_that_are_numbers_or_booleans():
    factors = {"dose": {"levels": ["1.1", "1.10", "2"]}, "lot": {"levels": [False, True]}}
    study, frame = load_unfitted(SECTIONS | {"factors": factors}), RUNS.assign(lot=RUNS.lot == "B")
    assert read_runs(frame.assign(dose=2.0), study, "")[0].runs.tolist() == [[2, 0], [2, 1]]
    with pytest.raises(InputError, match=r"may be the level '1\.1' or '1\.10'"):
        read_runs(frame.assign(dose=1.1), study, "")


@pytest.mark.parametrize("key", ["file", "rows"])
def test_draws(key):
    indexed = DRAWS.set_axis(pd.MultiIndex.from_tuples([(0, 0), (0, 1)], names=["chain", "draw"]))
    study = load_study(sections := SECTIONS | {"prior": {key: indexed}})
    assert_array_equal(study.prior.fixed.beta, DRAWS[TERMS])
    assert (study.prior.fixed.sigma2.tolist(), study.cautions) == ([1, 2], ())
    assert sections["prior"] == {key: indexed}  # the caller's study is not changed


@pytest.mark.parametrize(
    ("estimates", "vcov"),
    [
        (ESTIMATES, VCOV),
        (ESTIMATES["Coef."].rename(None), VCOV.iloc[::-1, [1, 0, 2]]),
        (ESTIMATES.rename_axis("term").reset_index(), VCOV.reset_index(drop=True)),
    ],
)
def test_estimates_and_their_covariance(estimates, vcov, tmp_path):
    ESTIMATES.to_csv(tmp_path / "coef.csv")
    VCOV.to_csv(tmp_path / "vcov.csv")
    saved = with_prior(estimates=tmp_path / "coef.csv", vcov=tmp_path / "vcov.csv", sigma2=1)
    draws = with_prior(estimates=estimates, vcov=vcov, sigma2=1).prior.sample(512, 0).beta
    assert_array_equal(draws, saved.prior.sample(512, 0).beta)
    assert_allclose(np.cov(draws.T), VCOV, atol=0.02)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"file": with_cell(DRAWS, 1, "dose", None)}, r"^\[prior\] file: the data frame, row 1, column dose"),
        ({"file": DRAWS[[*TERMS, "dose"]]}, "dose"),
        ({"file": DRAWS.describe()}, "is a summary"),
        ({"file": VCOV}, "covariance matrix"),
        ({"file": DRAWS, "rows": DRAWS}, r"\[prior\] rows"),
        ({"estimates": ESTIMATES.reset_index(drop=True)}, "no column names the terms"),
        ({"estimates": ESTIMATES["Coef."]}, "no column of standard errors"),
        ({"estimates": ESTIMATES, "vcov": 4 * VCOV}, r"^\[prior\] vcov: the data frame .*: it gives"),
        ({"pilot": RUNS[:0]}, r"^\[prior\] pilot: the data frame has no rows"),
    ],
)
def test_priors_that_are_refused(prior, message):
    with pytest.raises(InputError, match=message):
        with_prior(sigma2=1, **prior)


def test_candidates():
    design = {"candidates": RUNS[["dose", "lot"]][2:].assign(price=3)}
    study = load_study(SECTIONS | {"prior": {"file": DRAWS}, "design": design})
    assert study.region.candidates.runs.tolist() == [[0, 0], [0.5, 1]]
    assert "price" in study.cautions[0]


def test_guesses_and_other_lists_of_runs():
    guesses = pd.DataFrame({"dose": [0, 1, 1], "lot": list("AAB"), "response": [0.1, 0.5, 0.7]})
    design = {"include": pd.DataFrame({"dose": [0.1]}, dtype="float32")}
    study = load_study(
        SECTIONS | {"prior": {"guesses": guesses.set_index("lot"), "sigma2": 1}, "design": design}
    )
    assert (study.given.prior.guesses, study.options.include) == (guesses.to_dict("records"), [{"dose": 0.1}])
    with pytest.raises(InputError, match=r"guesses: the data frame, row 1, column lot: the value is missing"):
        with_prior(guesses=with_cell(guesses, 1, "lot", pd.NA), sigma2=1)
    with pytest.raises(InputError, match="several columns 'dose'"):
        with_prior(guesses=guesses[["dose", *guesses]], sigma2=1)


ETA = pd.DataFrame({"eta1": [0.5, 1.25, -2], "eta2": [1, 0, 3]})


def read_eta(frame):
    with open_eta(frame, pytest.fail) as eta:
        return np.concatenate([values for _, values in eta.pieces])


@pytest.mark.parametrize(
    "frame",
    [
        ETA,
        ETA.convert_dtypes(),
        ETA.astype(object),
        ETA.astype("category"),
        pd.DataFrame(ETA.to_numpy()),
        ETA.assign(subject=[11, 12, 13]),
        ETA.set_index("eta1"),
        ETA.set_axis(["a", "b"], axis=1).set_axis(pd.Index([11, 12, 13], name="subject")),
    ],
)
def test_eta(frame):
    assert_array_equal(read_eta(frame), ETA.to_numpy())


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (with_cell(ETA, 1, "eta2", None).convert_dtypes(), "row 1, column eta2: .* empty"),
        (ETA.reindex([0, 5, 1]), "row 1: every value is missing"),
        (ETA.assign(eta2=True), "'TRUE' is not a finite number"),
        (ETA.assign(sigma2=1), "is not η"),
    ],
)
def test_eta_that_is_refused(frame, message):
    with pytest.raises(InputError, match=message):
        read_eta(frame)
