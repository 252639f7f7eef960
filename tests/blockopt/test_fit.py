import csv
import json
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import blockopt
from blockopt import InputError
from blockopt._cli import main
from tests.r import require_r

CBPP = """
suppressMessages(library(lme4))
write.csv(cbpp, "cbpp.csv")
fit <- glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial, nAGQ = 25)
cat(fixef(fit), sqrt(diag(as.matrix(vcov(fit)))), VarCorr(fit)$herd[1])
"""
HERDS = """
[model]
formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
block_size = 4
[factors]
period = { by_position = ["1", "2", "3", "4"] }
"""
COUNTS = [1, 6, 4, 9, 0, 3, 3, 8, 6, 9]


def study(formula="x", prior=None, targets=None, **model):
    return {
        "model": {"formula": formula, "block_size": 2, **model},
        "factors": {"x": {"range": [0, 1]}},
        "targets": targets or {},
    } | ({"prior": prior} if prior else {})


def rows(values=COUNTS, heading="response", **columns):
    table = {heading: values, **columns}
    return [
        {"block": k // 2, "x": k % 2} | {name: cells[k] for name, cells in table.items()}
        for k in range(len(values))
    ]


def fitted(study, runs):
    return blockopt.fit(study, runs, warn=lambda _: None)


def test_cbpp_agrees_with_glmer_at_25_nodes(tmp_path, monkeypatch):
    require_r("lme4")
    monkeypatch.chdir(tmp_path)
    truth = np.array(subprocess.check_output(["Rscript", "-e", CBPP], text=True).split(), float)
    (tmp_path / "herds.toml").write_text(HERDS)
    fit = json.loads(CliRunner().invoke(main, "fit herds.toml cbpp.csv --json").stdout)
    assert [term["estimate"] for term in fit["terms"].values()] == pytest.approx(truth[:4], abs=1e-3)
    assert [term["standard_error"] for term in fit["terms"].values()] == pytest.approx(truth[4:8], rel=0.01)
    assert fit["sigma2"] == pytest.approx(truth[8], abs=1e-3)
    assert (fit["blocks"], fit["runs"], fit["warnings"]) == (15, 56, [])


def test_gaussian_pairs_give_the_paired_t_test():
    effect = {"contrast": [{"x": 1}, {"x": 0}]}
    fit = fitted(study(family="gaussian", targets={"effect": effect}), rows())
    truth = stats.ttest_rel(COUNTS[1::2], COUNTS[::2])
    assert fit.terms["x"].p_value == pytest.approx(truth.pvalue, rel=1e-4)
    for each in (fit.terms["x"], fit.targets["effect"]):
        assert each.interval == pytest.approx(tuple(truth.confidence_interval()), rel=1e-4)
    assert fit.residual_variance == pytest.approx(np.var(np.diff(COUNTS)[::2], ddof=1) / 2, rel=1e-4)


def test_like_blocks_give_a_variance_of_0_and_the_plain_logits():
    targets = {"ed50": {"factor": "x", "response": 0.5}, "ed95": {"factor": "x", "response": 0.95}}
    fit = fitted(study(trials=10, targets=targets), rows(4 * [2, 8]))
    assert fit.sigma2 == 0
    assert fit.terms["x"].estimate == pytest.approx(np.log(16))
    assert fit.terms["x"].standard_error == pytest.approx(np.sqrt(2 / 8 + 2 / 32), rel=1e-4)
    assert fit.targets["ed50"].estimate == pytest.approx(0.5)
    assert ["variance is 0" in fit.warnings[0], "ed95 rests on a setting outside" in fit.warnings[1]] == [
        True,
        True,
    ]


def test_a_target_that_the_curve_never_reaches_has_no_estimate():
    runs = [{"block": b, "x": x, "response": y} for b in range(3) for x, y in ((0, 1), (0.5, 4 + b), (1, 1))]
    fit = fitted(study("x + x^2", trials=10, targets={"ed90": {"factor": "x", "response": 0.9}}), runs)
    assert fit.targets["ed90"].estimate is None
    assert "never gives that response" in fit.warnings[-1]


@pytest.mark.parametrize(
    ("formula", "runs"),
    [
        ("cbind(sick, size - sick) ~ x", rows(heading="Sick", size=10 * [10])),
        ("cbind(sick, well) ~ x", rows(heading="sick", well=[10 - y for y in COUNTS])),
        ("cbind(n - well, well) ~ x", rows([10 - y for y in COUNTS], "well", n=10 * [10])),
        ("sick / 10 ~ x", rows([*COUNTS[:6], *4 * [None]], "sick", response=[*4 * [""], *COUNTS[4:]])),
        ("x", rows(trials=10 * [10])[::-1]),
    ],
)
def test_every_way_to_give_the_responses_gives_one_fit(formula, runs):
    fit = fitted(study(formula), runs)
    assert (fit.terms, fit.warnings) == (fitted(study(trials=10), rows()).terms, ())


def test_single_trials_may_be_words():
    bits = [0, 1, 1, 1, 0, 0, 1, 0, 0, 1]
    assert fitted(study(), rows(["Yes" if y else False for y in bits])) == fitted(study(), rows(bits))


def test_a_lost_run_is_named_and_does_not_shift_the_trials():
    lost = rows([*COUNTS[:2], "NA", *COUNTS[3:8], None, ""])
    fit = fitted(study(trials=[10, 20]), lost)
    kept = [row | {"trials": 10 + 10 * row["x"]} for k, row in enumerate(lost) if k not in (2, 8, 9)]
    assert (fit.terms, fit.runs, fit.blocks) == (fitted(study(), kept).terms, 7, 4)
    assert "rows 3, 9, 10, column response: the response is blank" in fit.warnings[0]


def test_what_the_layout_cannot_show_is_said_to_be_held():
    singles = [row | {"block": k} for k, row in enumerate(rows([0, 1, 1, 1, 0, 0, 1, 0, 0, 1]))]
    fit = fitted(study(prior={"sigma2": 0.7}), singles)
    assert fit.sigma2 == pytest.approx(0.7)
    assert "held at 0.7" in fit.warnings[0]


@pytest.mark.parametrize(
    ("given", "runs", "message"),
    [
        (study(trials=8), rows(), r"row 4, column response: the response is 9, but the run has 8 .*1 more"),
        (study("y ~ x", trials=10), rows([0.1, *COUNTS[1:]], "y"), "row 1, column y: .* not their share"),
        (study(family="poisson"), rows([*COUNTS[:9], -9]), "row 10, column response: .* negative"),
        (
            study(trials=10),
            rows(["yes", *COUNTS[1:]]),
            "row 1, column response: 'yes' is not a finite number",
        ),
        (study(family="poisson"), rows(["1,000", *COUNTS[1:]]), "row 1, column response: .* ambiguous"),
        (study(trials=10), rows(10 * [""]), "no run has a response"),
        (study(trials=10), rows(heading="y"), "no column of responses"),
        (study("y ~ x", trials=10), rows(y=10 * [1]), "row 2, column response: .* the column y has 1"),
        (study("cbind(y, n - y) ~ x"), rows(heading="y"), "n trials, and no column has them"),
        (study("x + offset(log(days))", family="poisson"), rows(days=range(10)), "row 1: .* days = 0"),
        (study("x + x^2", trials=10), rows(), "cannot tell apart the effects of: x, x.2"),
        (study(trials=10), rows(5 * [0, 7]), "separate the responses"),
    ],
)
def test_refusals_name_the_cell_and_the_cause(given, runs, message):
    with pytest.raises(InputError, match=message):
        fitted(given, runs)


def test_the_command_prints_the_example(tmp_path):
    path = blockopt.example("follow-up", tmp_path)
    sheet = tmp_path / "follow-up_pilot.csv"
    fit = blockopt.fit(path, csv.DictReader(sheet.read_text().splitlines()))
    lines = CliRunner().invoke(main, ["fit", str(path), str(sheet)]).stdout.splitlines()
    printed = next(line for line in lines if line.startswith("seed[primed]")).split()
    assert float(printed[1]) == pytest.approx(fit.targets["priming"].estimate, rel=1e-3)
    assert lines[-1].endswith(f"sigma2 = {fit.sigma2:.4g}")
