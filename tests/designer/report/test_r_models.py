"""R runs the script of each kind of model, and must agree with our own fit and with our standard errors."""

import csv
import io
import subprocess
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special

from designer.assess.precision import measure_precision
from designer.assess.simulation import fit_responses
from designer.io.runsheet import numbered, run_sheet_bytes
from designer.io.studyfile import load_study
from designer.objective.definition import Objective
from designer.report.glmer import analysis_script
from designer.study.design import Design
from surrogates.runtime import Runtime
from tests.designer.models import assay, doses, split_plot, study_with
from tests.r import require_r

X, DAYS = {"x": {"range": [-1, 1]}}, {"days": {"by_position": [1, 2, 4, 2]}}
COUNTS, RUN, THETA = {"family": "negative-binomial"}, {"run_sigma2": 0.2}, {"theta": 3}
LINE, ENDS = [-1, 1, -1, 1], [np.array([[-1.0]]), np.array([[1.0]])]
UNEVEN = [np.array([[t, x] for x in xs], float) for t, xs in ((-1, [-1, 1, 1]), (1, [-1, 0]), (1, LINE))]


def line(count, *recorded):
    return Design.whole([np.column_stack([LINE, *recorded]).astype(float)], [count])


def with_slopes(study):
    study["model"]["formula"] += " + (1 + x | block)"
    del study["prior"]["sigma2"]
    study["prior"]["covariance"] = [[2, 0.3], [0.3, 1]]
    return study


class Case(NamedTuple):
    study: dict
    design: Design
    tolerance: float  # Laplace's approximation is all that R has for some


CASES = {
    "run effect, many blocks": Case(
        study_with("x", (-0.3, 0.1), 0.4, 4, X, RUN, trials=[10, 20, 30, 40]),
        line(400, [10, 20, 30, 40]),
        0.03,
    ),
    "negative binomial, many blocks": Case(
        study_with("x + offset(log(days))", (1, 0.05), 0.4, 4, X | DAYS, THETA, **COUNTS),
        line(400, [1, 2, 4, 2]),
        0.03,
    ),
    "run effect": Case(study_with("x", (-0.3, 0.3), 0.4, 4, X, RUN, trials=50), line(5), 0.03),
    "run effect, blocks of one": Case(
        study_with("x", (0, 0.4), 0.3, 1, X, RUN, trials=9), Design.whole(ENDS, [8, 8]), 0.01
    ),
    "run effect, one block": Case(
        study_with("x", (0, 0.4), 0, 16, X, RUN, trials=50), doses(4 * LINE, 1), 0.01
    ),
    "negative binomial": Case(study_with("x", (3, 0.3), 0.4, 4, X, THETA, **COUNTS), line(6), 0.05),
    "negative binomial, no blocks": Case(
        study_with("x", (2, 0.3), 0, 1, X, THETA, **COUNTS), Design.whole(ENDS, [9, 9]), 0.01
    ),
    "negative binomial, theta held": Case(
        study_with("x", (4, 0.3), 1, 1, X, {"theta": 20}, **COUNTS), Design.whole(ENDS, [9, 9]), 0.05
    ),
    "natural response": Case(assay(trials=20), doses([0, 1.5, 3, 8], 6), 0.02),
    "natural response of 0": Case(assay(0, trials=20), doses([0, 1.5, 3, 8], 6), 0.02),
    "natural response held": Case(assay(trials=20), doses([2, 2, 6, 6], 6), 0.02),
    "Gaussian": Case(split_plot(1e-3), Design.whole(UNEVEN, [3, 2, 2]), 1e-3),
    "Gaussian, no block variance": Case(split_plot(1, 0), Design.whole(UNEVEN, [3, 2, 2]), 1e-3),
    "Gaussian, slopes": Case(with_slopes(split_plot()), Design.whole(UNEVEN, [5, 4, 5]), 1e-3),
    "Gaussian, blocks of one": Case(
        study_with("x", (9, 1), 1, 1, X, {"residual_variance": 1}, family="gaussian"),
        Design.whole(ENDS, [4, 5]),
        1e-3,
    ),
}
DRIVER = """
for (folder in commandArgs(TRUE)) {
  setwd(folder)
  found <- new.env()
  source("analysis.R", found, encoding = "UTF-8")
  with(found, write(c(b, sqrt(diag(V)), pmin(tests[, "p"], 1, na.rm = TRUE)), "found.txt", 1))
}
"""


def drawn(study, design, rng):
    """Apart from the product's own simulation."""
    runs, given = np.concatenate(design.every_block()), study.response.parameters
    terms, mean = study.model.matrix(runs), study.prior.mean()
    effects = rng.multivariate_normal(0 * mean.covariance[0, 0], mean.covariance[0], sum(design.counts))
    effects = effects.repeat([len(block) for block in design.every_block()], axis=0)
    nu = study.model.predictors(runs, mean.beta[0]) + np.vecdot(study.model.effects.matrix(terms), effects)
    nu = rng.normal(nu, (given.get("run_sigma2", 0) + given.get("residual_variance", 0)) ** 0.5)
    if theta := given.get("theta"):
        return rng.negative_binomial(theta, theta / (theta + np.exp(nu)))
    if "residual_variance" in given:
        return nu
    natural, chance = given.get("natural_response", 0), {"logit": special.expit, "probit": special.ndtr}
    return rng.binomial(
        study.response_in(runs).trials, natural + (1 - natural) * chance[study.response.link](nu)
    )


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    require_r("lme4", "glmmTMB")
    cases = {}
    for name, (given, design, _) in CASES.items():
        folder, study = tmp_path_factory.mktemp("fit"), load_study(given)
        y = drawn(study, design, np.random.default_rng(0))
        sheet = run_sheet_bytes(study, [], 0, numbered(design.every_block()), ".csv")
        header, *rows = csv.reader(io.StringIO(sheet.decode("utf-8-sig")))
        for row, response in zip(rows, y.tolist(), strict=True):
            row[header.index("response")] = response
        with (folder / "runs.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header, *rows])
        (folder / "analysis.R").write_text(analysis_script(study, design) + "\n", encoding="utf-8")
        cases[name] = folder, study, y
    (driver := folder / "driver.R").write_text(DRIVER)
    ran = subprocess.run(["Rscript", driver, *(case[0] for case in cases.values())], capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()
    return {
        name: (study, y, *np.split(np.loadtxt(folder / "found.txt"), 3))
        for name, (folder, study, y) in cases.items()
    }


@pytest.mark.parametrize("name", CASES)
def test_the_script_and_our_fit_agree(analysed, name):
    (study, y, estimates, errors, p_values), (_, design, tolerance) = analysed[name], CASES[name]
    fitted = fit_responses(study, design, y)
    np.testing.assert_allclose((fitted.coefficients - estimates) / errors, 0, atol=3 * tolerance)
    np.testing.assert_allclose(fitted.covariance.diagonal()[: len(errors)] ** 0.5, errors, rtol=tolerance)
    ours, theirs = (special.ndtri(np.array(each) / 2) for each in (list(fitted.p_values.values()), p_values))
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=3 * tolerance)


@pytest.mark.parametrize("name", [name for name in CASES if "many" in name])
def test_large_sample_errors_are_within_5_percent_of_rs(analysed, name):
    study, _, _, errors, _ = analysed[name]
    terms = measure_precision(Objective.of(study), CASES[name].design, Runtime()).terms
    np.testing.assert_allclose([term.standard_error for term in terms.values()], errors, rtol=0.05)
