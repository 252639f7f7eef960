"""Priors from pilots, against sums over a grid that share no code with the sampler."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from openpyxl import load_workbook
from scipy import special, stats

from blockopt import InputError
from blockopt._cli import main
from designer.assess.implied import beliefs
from designer.io.studyfile import load_study

DOSES = np.array([10.0, 20.0, 30.0])
ORDINARY = [[1, 3, 6], [4, 7, 9], [0, 4, 5], [2, 6, 9]]


def study(responses, prior=None, **model):
    rows = [
        {"block": b, "dose": dose, "response": y}
        for b, block in enumerate(responses)
        for dose, y in zip(DOSES, block, strict=True)
    ]
    return {
        "model": {"formula": "dose", "block_size": 3, **model},
        "factors": {"dose": {"range": [10, 30]}},
        "prior": {"pilot": rows, **(prior or {})},
    }


def midpoints(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


def assert_has_moments(loaded, log_density, truth):
    """Means to a tenth of a standard deviation, and those to 10%. Variances go by their roots."""
    draws, weight = loaded.prior.fixed, special.softmax(log_density)
    ours = [*draws.beta.T, *np.sqrt([draws.sigma2, *draws.parameters.values()])]
    for drawn, values in zip(ours, truth, strict=True):
        mean = (weight * values).sum()
        deviation = np.sqrt((weight * (values - mean) ** 2).sum())
        assert draws.weight @ drawn == pytest.approx(mean, abs=0.1 * deviation)
        assert np.sqrt(np.cov(drawn, aweights=draws.weight, ddof=0)) == pytest.approx(deviation, rel=0.1)


@pytest.mark.parametrize(
    ("responses", "steepest", "caution"),
    [
        (ORDINARY, 3, None),
        (4 * [[2, 5, 8]], 3, "variance is 0"),
        ([[0, 3, 10], [0, 6, 10], [0, 5, 10]], 16, "separate the responses"),
    ],
    ids=["ordinary", "no variance", "separated"],
)
def test_the_prior_is_the_posterior_under_the_manuals_weak_priors(responses, steepest, caution):
    y, x = np.array(responses), (DOSES - 20) / DOSES.std()
    middle, slope, sigma = np.ix_(midpoints(-4, 4, 40), midpoints(0, steepest, 24), midpoints(0, 5, 30))
    z = midpoints(-6, 6, 80)
    eta = (middle + 0 * slope + 0 * sigma)[..., None, None] + slope[..., None, None] * x
    eta = eta + (sigma[..., None] * z)[..., None]
    blocks = eta @ y.T - 10 * np.logaddexp(0, eta).sum(-1, keepdims=True)
    centre = special.logit((y.sum() + 0.5) / (10 * y.size + 1))
    log_density = special.logsumexp(blocks - z[:, None] ** 2 / 2, axis=-2).sum(-1)
    log_density += -((middle - centre) ** 2 + slope**2) / (2 * 16 / 2) - sigma
    loaded = load_study(study(responses, trials=10), allow_files=False)
    assert_has_moments(loaded, log_density, [middle - 20 * slope / DOSES.std(), slope / DOSES.std(), sigma])
    assert [caution in each for each in loaded.cautions] == [True] * (caution is not None)


def test_a_gaussian_pilot_in_large_units_has_the_posterior_of_its_sums_of_squares():
    y = 5e6 + 1e4 * np.array(ORDINARY)
    line = stats.linregress(np.tile(DOSES, 4), y.ravel())
    residuals = y - line.intercept - line.slope * DOSES
    unit, between = np.sqrt((residuals**2).sum() / 10), 3 * (residuals.mean(1) ** 2).sum()
    sigma, own, a, b = np.ix_(*2 * [unit * midpoints(0, 8, 200)], *2 * [np.array([-1, 1])])
    total, within = own**2 + 3 * sigma**2, (residuals**2).sum() - between
    log_density = -1.5 * np.log(total) - between / total / 2 - 7 * np.log(own) - within / own**2 / 2
    slope = line.slope + b * own / np.sqrt(12 * DOSES.var())  # ±1 have a normal's two moments
    truth = [y.mean() + a * np.sqrt(total / 12) - 20 * slope, slope, sigma, own]
    loaded = load_study(study(y.tolist(), family="gaussian"))
    assert_has_moments(loaded, log_density - (sigma + own) / unit + 0 * a * b, truth)


def test_a_stated_variance_is_used_only_if_the_pilot_cannot_show_it():
    ignored = load_study(study(ORDINARY, {"sigma2": 9}, trials=10))
    assert beliefs(ignored) == beliefs(load_study(study(ORDINARY, trials=10)))
    assert ignored.cautions == ("[prior] sigma2 is not used, since the pilot estimates it",)
    held = beliefs(load_study(study(ORDINARY[:1], {"sigma2": 0.3}, trials=10)))
    assert (held["sigma2"].mean, held["sigma2"].sd) == (0.3, 0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (study(ORDINARY[:1], trials=10), r"cannot show the block variance; give that as \[prior\] sigma2"),
        (study(ORDINARY), r"\[prior\] pilot: the runs, row 2, column response: the response is 3"),
        (study(ORDINARY, {"coefficients": {"dose": 1}}), "just one of"),
        (study(ORDINARY, {"scale": "marginal"}), "scale is for stated coefficients"),
        (study(ORDINARY, {"pilot": "pilot.csv"}), "can name no file; give its runs as a list"),
        (study(2 * [[1, 2, 3]], family="gaussian"), "fits these responses exactly"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        load_study(given, allow_files=False)


def test_design_run_fill_in_update_and_augment(tmp_path, monkeypatch):
    def run(command):
        result = CliRunner().invoke(main, f"{command} --json")
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    def response(dose):
        return round(200 * special.expit(2 * (float(dose) - 6)))

    monkeypatch.chdir(tmp_path)
    start = """
        model = { formula = "dose", trials = 200, block_size = 2 }
        factors.dose = { range = [0, 10], step = 0.25 }
        design.method = "averaged"
    """
    Path("first.toml").write_text(
        start + "prior = { sigma2 = 0.1, coefficients = { intercept = -4, dose = 0.8 } }"
    )
    Path("second.toml").write_text(start + 'prior.pilot = "pilot.xlsx"')
    run("design first.toml --blocks 4 --runs pilot.xlsx")
    book = load_workbook("pilot.xlsx")
    for _, _, dose, cell in book.active.iter_rows(min_row=2):
        cell.value = max(response(dose.value), 1)
    book.save("pilot.xlsx")

    run("design second.toml --blocks 3 --augment pilot.xlsx --runs both.csv")
    rows = list(csv.DictReader(Path("both.csv").read_text().splitlines()))
    new = [row for row in rows if row["done"] == "no"]
    # The first guess put a dose where next to nothing responds; the new ones are on the true curve's rise.
    assert {4 <= response(row["dose"]) <= 196 for row in rows} == {True, False}
    assert [4 <= response(row["dose"]) <= 196 for row in new] == 6 * [True]
    early = run("fit second.toml both.csv")
    assert (early["runs"], "these 6 runs are left out" in early["warnings"][0]) == (8, True)

    for row in new:
        row["response"] = str(response(row["dose"]))
    Path("both.csv").write_text("\n".join(map(",".join, [rows[0], *(row.values() for row in rows)])))
    late = run("fit second.toml both.csv")
    assert (late["runs"], late["terms"]["dose"]["estimate"]) == (14, pytest.approx(2, abs=0.1))
