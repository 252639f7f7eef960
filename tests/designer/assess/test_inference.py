"""The simulation's t and F tests, against the analysis of variance, and against the report's R script."""

import subprocess

import numpy as np
from scipy import stats

from designer.assess.power.experiment import Experiment
from designer.assess.power.hypotheses import hypotheses_of
from designer.assess.simulation.fit import fit
from designer.assess.simulation.inference import p_values
from designer.io.studyfile import load_study
from designer.report.glmer import analysis_script
from designer.study.design import Design
from tests.designer.corners import CORNERS, SLOPES, objective_of
from tests.r import require_r
from tests.studies import coded

LOTS = [np.full((1, 1), float(lot)) for lot in range(3)]


def lots(intercept, sigma2, **model):
    factors = {"lot": {"levels": ["A", "B", "C"], "per_block": True}}
    coefficients = {"intercept": intercept, "lot[B]": sigma2**0.5, "lot[C]": 2 * sigma2**0.5}
    return load_study(coded("lot", coefficients, sigma2, 1, factors=factors, **model))


def analysed(study, design, count):
    experiment = Experiment.at_prior_mean(study, design)
    y = experiment.draw(0, range(count))
    fits = fit(experiment, y)
    return y, fits, p_values(experiment, y, fits, hypotheses_of(study.model))


def test_large_counts_get_the_analysis_of_variance_even_when_the_fitted_variance_is_0():
    y, fits, values = analysed(lots(14, 1e-6, family="poisson"), Design.whole(LOTS, [2, 3, 3]), 40)
    assert 0.1 < np.mean(np.abs(fits.root) < 1e-5) < 0.9
    expected = stats.f_oneway(*np.split(np.log(y), [2, 5], axis=1), axis=1).pvalue
    np.testing.assert_allclose(values[:, 3], expected, rtol=0.02)


def test_a_random_slope_gets_the_t_test_of_the_blocks_slopes():
    covariance = [[1e-4, 0], [0, 1e-4]]
    study = objective_of(
        (12, 0.01, 0), formula=SLOPES["formula"], covariance=covariance, family="poisson"
    ).study
    y, _, values = analysed(study, Design.whole([CORNERS], [5]), 10)
    expected = stats.ttest_1samp(np.log(y).reshape(10, 5, 4) @ CORNERS[:, 0], 0, axis=1).pvalue
    np.testing.assert_allclose(values[:, 1], expected, rtol=0.02)


def test_the_reports_script_makes_the_same_tests(tmp_path):
    require_r("lme4")
    unequal = Design.whole([LOTS[0], *(lot.repeat(2, axis=0) for lot in LOTS), LOTS[2]], [1, 2, 3, 1, 2])
    partly_within = Design.whole([CORNERS[:2], CORNERS[1:], CORNERS[[0, 2]]], [2, 3, 2])
    cases = [
        (lots(-0.3, 0.1, trials=20), unequal),
        (objective_of((1.5, 0.2, 0.1), 0.1, family="poisson").study, partly_within),
        (objective_of((0, 0.3, 0.05), **SLOPES, trials=200).study, Design.whole([CORNERS], [5])),
    ]
    script, expected, is_singular = [], [], []
    for study, design in cases:
        y, fits, values = analysed(study, design, 2)
        expected.extend(values.ravel())
        is_singular.extend(np.abs(np.linalg.det(fits.root)) < 1e-3)
        factors = study.region.factors
        runs = [
            [block, *(factor.label(x) for factor, x in zip(factors, run, strict=True))]
            for block, settings in enumerate(design.every_block())
            for run in settings
        ]
        for responses in y:
            rows = [["block", *(factor.name for factor in factors), "response"]]
            rows += [[*run, response] for run, response in zip(runs, responses, strict=True)]
            name = f"{len(script)}.csv"
            (tmp_path / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
            script.append(analysis_script(study, design).replace("runs.csv", name))
            script.append('write(tests[, "p"], "p.txt", 1, append = TRUE)')
    (tmp_path / "analysis.R").write_text("\n".join(script), encoding="utf-8")
    ran = subprocess.run(["Rscript", "analysis.R"], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert any(is_singular)
    np.testing.assert_allclose(np.log(np.loadtxt(tmp_path / "p.txt")), np.log(expected), rtol=0.01, atol=0.01)
