"""R runs each script on our own run sheet, and must find the coefficients that made the responses."""

import csv
import io
import subprocess

import numpy as np
import pytest
from scipy.special import expit, ndtr

from designer.io.runsheet import numbered, run_sheet_bytes
from designer.io.studyfile import load_study
from designer.report.glmer import analysis_script
from designer.study import Factor, Model
from designer.study.design import Design
from designer.study.schema import FactorSchema
from tests.r import require_r

X, LOT = {"range": [-1, 1]}, {"levels": ["z", "NA", "a"]}
ODD = {
    "dose (mg/L)": {"range": [0.5, 4]},
    "if": X,
    "=µ\\": X,
    'a"b': {"levels": ['say "so"\\', "NA", "+ve", "1.10", "1.1", "é"]},
}
# The model, the factors, and the number of blocks.
CASES = {
    "logit": ({"formula": "x * lot + x^2", "trials": 400}, {"x": X, "lot": LOT}, 20),
    "probit": ({"formula": "lot + x - 1", "link": "probit", "trials": 400}, {"x": X, "lot": LOT}, 15),
    "cloglog": ({"formula": "I(x - 0.5)", "link": "cloglog", "trials": 400}, {"x": X}, 15),
    "poisson": ({"formula": "log(n)", "family": "poisson"}, {"n": {"levels": [1e-5, 1e-3, 0.1]}}, 15),
    "slopes": ({"formula": "x + z + (x + z | block)", "trials": 400, "block_size": 2}, {"x": X, "z": X}, 30),
    "logical": (
        {"formula": "mixed * x + (1 | herd)", "trials": 400},
        {"x": X, "mixed": {"levels": [True, False]}},
        15,
    ),
    "lone trials": ({"formula": "x", "block_size": 1}, {"x": X}, 3000),
    "odd names": ({"formula": 'log(`dose (mg/L)`) + `if`:`=µ\\` + `a"b`', "trials": 900}, ODD, 15),
}
MEANS = {"logit": expit, "probit": ndtr, "cloglog": lambda eta: -np.expm1(-np.exp(eta)), "log": np.exp}
DRIVER = """
for (folder in commandArgs(TRUE)) {
  setwd(folder)
  found <- new.env()
  source("analysis.R", found, encoding = "UTF-8")
  table <- coef(summary(found$fit))
  writeLines(paste(table[, 1], table[, 2], rownames(table)), "estimates.txt", useBytes = TRUE)
}
"""


def study_of(model, factors):
    """With the coefficients 0.7, -0.5, 0.3, 0.7, ..."""
    built = Model.of(model["formula"], [Factor.of(name, FactorSchema(**f)) for name, f in factors.items()])
    prior = {"coefficients": dict(zip(built.names, [0.7, -0.5, 0.3] * 9, strict=False))}
    prior |= {"sigma2": 1} if built.effects.is_lone_intercept else {"covariance": np.eye(3)}
    return load_study({"model": {"block_size": 6} | model, "factors": factors, "prior": prior})


def write_experiment(folder, study, count):
    """The blocks are relabelled 1.1, 1.10, 1.100, ..., which are all one block if read as numbers."""
    rng, response = np.random.default_rng(0), study.response
    blocks = list(study.region.sample(rng, count, study.block_size))
    sheet = run_sheet_bytes(study, [], 0, numbered(blocks), ".csv")  # as already run, so in their order
    header, *rows = csv.reader(io.StringIO(sheet.decode("utf-8-sig")))
    eta = study.model.matrix(np.stack(blocks)) @ study.prior.mean().beta[0] + rng.normal(0, 0.1, (count, 1))
    mean = MEANS[response.link](eta.ravel())
    responses = rng.poisson(mean) if response.family == "poisson" else rng.binomial(response.trials, mean)
    for row, y in zip(rows, responses, strict=True):
        row[0], row[header.index("response")] = "1.1" + "0" * (int(row[0]) - 1) if count < 99 else row[0], y
    header[0] = study.model.formula.group
    with (folder / "runs.csv").open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    script = analysis_script(study, Design.tallied(blocks))
    (folder / "analysis.R").write_text(
        f"{script}\nstopifnot(nlevels(runs$block) == {count})\n", encoding="utf-8"
    )


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    require_r("lme4")
    cases = {}
    for name, (model, factors, blocks) in CASES.items():
        folder, study = tmp_path_factory.mktemp("fit"), study_of(model, factors)
        write_experiment(folder, study, blocks)
        cases[name] = folder, study
    (driver := folder / "driver.R").write_text(DRIVER)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LC_ALL", "C.UTF-8")
        ran = subprocess.run(["Rscript", driver, *(case[0] for case in cases.values())], capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()
    return cases


@pytest.mark.parametrize("case", CASES)
def test_r_finds_the_same_coefficients(fitted, case):
    folder, study = fitted[case]
    lines = [line.split(" ", 2) for line in (folder / "estimates.txt").read_text("utf-8").splitlines()]
    columns = [study.model.column_named(name.replace("\\\\", "\\")) for *_, name in lines]
    assert columns == list(range(len(study.model.names)))
    estimates, errors = np.array([line[:2] for line in lines], float).T
    assert (np.abs(estimates - study.prior.mean().beta[0]) < 4 * errors).all()
    assert errors.max() < 0.1


@pytest.mark.parametrize(("case", "nodes"), [("logit", 25), ("slopes", 1)])
def test_quadrature_is_used_wherever_glmer_has_it(case, nodes):
    study = study_of(*CASES[case][:2])
    design = Design.tallied(study.region.sample(np.random.default_rng(0), 4, study.block_size))
    assert f"nAGQ = {nodes}," in analysis_script(study, design)
