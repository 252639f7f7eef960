"""With one factor, blocks of one and no block effect, local efficiency has a closed form."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import expit

import blockopt
from blockopt._cli import main
from designer.assess.emulator import cross_validated_error, seem_independent
from designer.assess.profile import QUANTILES
from tests.marks import SPARSE

RUNS = [{"block": 1, "x": -1.0}, {"block": 2, "x": 1.0}]
UNIFORM = {"intercept": {"uniform": [-1.5, 1.5]}, "x": {"uniform": [0.8, 2.5]}}


def study(design=None, **prior):
    return {
        "model": {"formula": "x", "block_size": 1},
        "factors": {"x": {"range": [-8, 8]}},
        "prior": {"sigma2": 0, **prior},
        "design": design or {},
    }


def weight(eta):
    return expit(eta) * expit(-eta)


def d_efficiency(intercept, slope):
    """Of runs at ±1. The optimum has half its runs at each of η = ±1.5434."""
    return np.sqrt(weight(intercept - slope) * weight(intercept + slope)) * slope / (weight(1.5434) * 1.5434)


def profile_of(rows):
    return blockopt.evaluate(study(rows=rows), RUNS).profile(draws=16, workers=1)


@pytest.fixture(scope="module")
def judged():
    return blockopt.evaluate(study(coefficients=UNIFORM), RUNS, workers=2)


@pytest.fixture(scope="module")
def profile(judged):
    return judged.profile(draws=32, workers=1)


@SPARSE
def test_local_efficiencies_are_the_known_ones(profile):
    truth = d_efficiency(*map(np.array, profile.parameters.values()))
    assert list(profile.parameters) == ["intercept", "x"]
    assert len(truth) == 32
    assert profile.efficiencies == pytest.approx(truth, abs=1e-3)
    assert profile.mean == pytest.approx(truth.mean(), abs=1e-3)


@SPARSE
def test_curves_are_the_means_over_the_other_coefficient(profile):
    grid = (np.arange(500) + 0.5) / 500
    by_intercept, by_slope = profile.curves.values()
    assert by_slope.values == pytest.approx(0.8 + 1.7 * np.array(QUANTILES), abs=0.01)
    truth = d_efficiency(np.array(by_intercept.values)[:, None], 0.8 + 1.7 * grid).mean(axis=1)
    assert by_intercept.efficiencies == pytest.approx(truth, abs=0.005)
    truth = d_efficiency(3 * grid - 1.5, np.array(by_slope.values)[:, None]).mean(axis=1)
    assert by_slope.efficiencies == pytest.approx(truth, abs=0.005)
    assert 0 < profile.emulator_error < 0.02
    assert "poor guide" not in profile.summary


@SPARSE
def test_any_number_of_workers_gives_the_same_profile(judged, profile):
    steps = []
    assert judged.profile(draws=32, workers=3, progress=lambda *step: steps.append(step)) == profile
    assert ("Finding the best design for each case", 32, 32) in steps


@SPARSE
def test_ds_is_profiled_by_its_own_criterion():
    """The slope alone is best estimated at η = ±2.3994."""
    slopes = np.array([0.7, 1.5, 4.0])
    rows = [{"intercept": 0, "x": slope} for slope in slopes]
    found = blockopt.evaluate(study({"criterion": "Ds", "terms": ["x"]}, rows=rows), RUNS).profile()
    assert found.efficiencies == pytest.approx(
        weight(slopes) * slopes**2 / weight(2.3994) / 2.3994**2, abs=1e-3
    )
    assert found.curves == {}
    assert "needs 10 different draws" in found.summary


@SPARSE
def test_a_correlated_prior_is_conditioned_on_and_not_averaged_over():
    t = np.linspace(0, 1, 400)
    found = profile_of([{"intercept": 3 * each, "x": 1 + 2 * each} for each in t])
    curve = found.curves["x"]
    slopes = np.array(curve.values)
    assert not curve.is_independent
    assert curve.efficiencies == pytest.approx(d_efficiency(1.5 * (slopes - 1), slopes), abs=0.015)
    assert np.abs(curve.efficiencies - d_efficiency(3 * t, slopes[:, None]).mean(axis=1)).max() > 0.15


@SPARSE
def test_a_coefficient_with_two_values_gets_the_weighted_mean_at_each():
    intercepts, weights = np.linspace(0, 2, 8), np.arange(1, 9)
    pairs = list(zip(intercepts, weights, strict=True))
    found = profile_of([{"intercept": a, "x": b, "weight": w} for a, w in pairs for b in (0.5, 2)])
    truth = {b: np.average(d_efficiency(intercepts, b), weights=weights) for b in (0.5, 2)}
    curve = found.curves["x"]
    assert curve.efficiencies == pytest.approx([truth[b] for b in curve.values], abs=0.005)
    assert found.mean == pytest.approx((truth[0.5] + truth[2]) / 2, abs=1e-3)


def test_a_marginal_prior_is_profiled_on_its_own_scale_and_in_sigma2():
    given = study(
        coefficients={"intercept": 0, "x": 1}, scale="marginal", sigma2={"uniform": [1, 4]}, draws=10
    )
    given["model"]["block_size"] = 2
    found = blockopt.design(given).profile()
    assert list(found.parameters) == list(found.curves) == ["sigma2"]
    assert sorted(found.parameters["sigma2"]) == pytest.approx(1.15 + 0.3 * np.arange(10))


@SPARSE
def test_a_point_prior_has_one_efficiency_and_no_curves(tmp_path):
    found = blockopt.evaluate(study(coefficients={"intercept": 1, "x": 2}), RUNS).profile()
    assert found.efficiencies == pytest.approx([d_efficiency(1, 2)], abs=1e-4)
    assert (found.curves, found.emulator_error) == ({}, None)
    assert "one point" in found.summary
    found.write_plot(tmp_path / "point.pdf")
    assert (tmp_path / "point.pdf").read_bytes().startswith(b"%PDF")


def test_names_are_not_read_as_mathtext(tmp_path):
    name = r"$\nosuch{$"
    rows = [{"intercept": 0, name: slope} for slope in (1, 2)]
    given = study(rows=rows) | {"factors": {name: {"range": [-8, 8]}}}
    given["model"]["formula"] = f"`{name}`"
    blockopt.design(given).profile().write_plot(tmp_path / "plot.svg")
    assert f"Given {name}" in (tmp_path / "plot.svg").read_text()
    assert ElementTree.parse(tmp_path / "plot.svg").getroot().tag.endswith("svg")


def test_the_cross_validated_error_does_not_flatter_noise():
    rng = np.random.default_rng(0)
    noise = rng.uniform(0.5, 0.9, 20)
    assert cross_validated_error(rng.random((20, 6)), noise) > 0.9 * noise.std()


def test_dependence_is_seen_even_without_correlation():
    a, b, noise = np.random.default_rng(0).uniform(-1, 1, (3, 200))
    columns = np.column_stack([a, b, b**2 + 0.2 * noise, np.ones(200)])
    assert seem_independent(columns).tolist() == [True, False, False, True]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(
        '[model]\nformula = "x"\nblock_size = 2\n[factors]\nx = { range = [-8, 8] }\n'
        "[prior]\nsigma2 = 1\ndraws = 10\ncoefficients = { intercept = 0, x = { uniform = [1, 3] } }\n"
    )
    return lambda line: CliRunner().invoke(main, line.split())


def test_compare_shares_its_local_optima(run, tmp_path):
    """So the designs' local efficiencies differ by just what their criteria do."""
    ran = run("compare study.toml --methods exact,mql --profile both.png --json")
    exact, mql = json.loads(ran.stdout)["methods"]
    ratios = np.divide(mql["profile"]["efficiencies"], exact["profile"]["efficiencies"])
    assert 2 * np.log(ratios).mean() == pytest.approx(mql["criterion"] - exact["criterion"], abs=1e-9)
    assert mql["criterion"] < exact["criterion"] - 1e-3
    assert (tmp_path / "both.png").read_bytes().startswith(b"\x89PNG")


def test_design_prints_the_profile_and_writes_the_report(run, tmp_path):
    ran = run("design study.toml --profile plot.svg --report report.html")
    assert ran.exit_code == 0, ran.output
    median = next(line.split() for line in ran.stdout.splitlines() if line.split()[:1] == ["50%"])
    assert median[1] == "1.9"
    assert f"<td>{median[2]} <small>at&nbsp;1.9<" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ran.stdout.endswith("Wrote plot.svg, report.html.\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--profile plot.jpg", "ends in .png or .svg or .pdf"),
        ("--profile nowhere/plot.png", "there is no folder"),
        ("--profile plot.png --profile-draws 9", "from 10 to 512"),
        ("--profile-draws 20", "add --profile"),
    ],
)
@pytest.mark.parametrize("command", ["design", "compare --methods mql"])
def test_bad_options_are_refused_before_the_search(run, command, options, message):
    ran = run(f"{command} study.toml {options}")
    assert (ran.exit_code, ran.stdout) == (2, "")
    assert message in ran.stderr
