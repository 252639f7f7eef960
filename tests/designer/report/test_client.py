"""What the report tells a client, against closed forms."""

import html
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import blockopt
from designer.assess.implied import expected_responses, prior_draws
from designer.assess.precision import Precision, TermPrecision
from designer.io.studyfile import load_study
from designer.report.blocks import listing
from designer.report.estimates import term_estimates
from designer.report.responses import response_plots
from designer.study.design import Design
from tests.designer.models import ARMS, study_with

X, LOT = {"range": [-1, 1]}, {"levels": ["A", "B"]}
CONTRAST = {"contrast": [{"lot": "B"}, {"lot": "A"}]}
RESIDUAL = {"residual_variance": 1}


def sections(study, path, **options):
    """The text of each, by its id."""
    blockopt.design(study, **options, workers=1, warn=str).write_report(path / "report.html", workers=1)
    page = (path / "report.html").read_text(encoding="utf-8")
    parts = re.findall(r'<(?:header|section) id="(\w+)">(.*?)</(?:header|section)>', page, re.DOTALL)
    return {name: " ".join(html.unescape(re.sub(r"<[^>]*>", " ", part)).split()) for name, part in parts}


def paired(**targets):
    """A paired t test of a difference of 1, beside an effect of x that is too small to find."""
    study = study_with("lot + x", (10, 1, 0.01), 0.5, 4, {"lot": LOT, "x": X}, RESIDUAL, family="gaussian")
    return study | {"targets": targets}


def test_a_rate_ratio_has_the_interval_of_two_poisson_totals(tmp_path):
    study = study_with("lot", (np.log(5), np.log(2)), 0.2, 2, {"lot": LOT}, {}, family="poisson")
    means = np.array([5, 10]) * np.exp(0.2 / 2)
    low, high = 2 * np.exp(np.array([-1.96, 1.96]) * (1 / (8 * means)).sum() ** 0.5)
    plain, aimed = (
        sections(each, tmp_path, blocks=8) for each in (study, study | {"targets": {"<i>": CONTRAST}})
    )
    assert f"lot[B] B against A 2 rate ratio {low:.3g} to {high:.3g}" in plain["estimates"]
    assert f"<i> lot = B against lot = A 2 rate ratio {low:.3g} to {high:.3g}" in aimed["estimates"]
    assert "lot[B]" not in aimed["estimates"]
    assert f"A {means[0]:.3g} B {means[1]:.3g}" in plain["blocks"]


def test_targets_with_an_aim_decide_whether_it_is_large_enough(tmp_path):
    def power(blocks):
        degrees = 3 * blocks - 2
        return stats.nct.sf(stats.t.isf(0.025, degrees), degrees, blocks**0.5)

    def half_width(blocks):
        return stats.t.isf(0.025, 3 * blocks - 2) / blocks**0.5

    assert "No. With 10 blocks, the chance of detection" in sections(paired(), tmp_path, blocks=10)["summary"]
    found = sections(paired(gain=CONTRAST), tmp_path, blocks=10)
    needed = next(n for n in range(2, 99) if power(n) >= 0.8)
    assert f"{needed} blocks needed, 10 planned Is it large enough? Yes" in found["summary"]
    interval = f"{1 - half_width(10):.3g} to {1 + half_width(10):.3g}"
    assert f"1 difference {interval} {power(10):.0%} 80% power met" in found["estimates"]
    narrow, needed = (
        paired(gain=CONTRAST | {"margin": 0.5}),
        next(n for n in range(2, 99) if half_width(n) <= 0.5),
    )
    assert (
        f"{needed} blocks needed, 10 planned Is it large enough? No."
        in sections(narrow, tmp_path, blocks=10)["summary"]
    )
    assert f"{needed} blocks needed How large should it be?" in sections(narrow, tmp_path)["summary"]


def test_a_simulation_that_falls_short_overrules_the_theory_for_a_target(tmp_path):
    """In two experiments of three, lot A has no events, and so there is no estimate."""
    study = study_with("lot", (np.log(0.05), 5.5), 0, 2, {"lot": LOT}, {}, family="poisson")
    study["targets"] = {"gain": CONTRAST}
    assert "Yes, if" in sections(study, tmp_path, blocks=8)["summary"]
    summary = sections(study, tmp_path, blocks=8, simulate=200)["summary"]
    assert "Is it large enough? No." in summary
    assert int(re.search(r"gain was detected (\d+)%", summary)[1]) == pytest.approx(
        100 * -np.expm1(-0.4), abs=8
    )


def test_guesses_and_an_icc_are_stated_with_what_they_became(tmp_path):
    guesses = [{"arm": "control", "response": 10}, {"arm": "treated", "response": [11, 13]}]
    model = {"formula": "arm", "family": "gaussian", "block_size": 50}
    study = {"model": model, "factors": ARMS, "prior": {"guesses": guesses, "icc": 0.2, **RESIDUAL}}
    found = sections(study, tmp_path, blocks=6)
    for phrase in ("arm = treated 11 to 13", "arm[treated] = 2 ± 0.51", "variance of 0.25", "within ±0.98"):
        assert phrase in found["expected"]
    assert found["blocks"].count("control") == 1
    assert "50 × treated 12 (11 to 13)" in found["blocks"]


@pytest.mark.parametrize(
    ("formula", "link", "term", "meaning", "shown"),
    [
        ("dose", "logit", "dose", "for each rise of 100 in dose", f"{np.exp(2):.3g} odds ratio"),
        ("log10(dose)", "cloglog", "log10(dose)", "for each doubling of dose", "1.006 hazard ratio"),
        ("lot * x", "probit", "lot[B]", "B against A, where x = 0", "0.02 difference on the probit scale"),
        ("lot * x", "logit", "x", "for each rise of 1 in x, where lot = A", "1.02 odds ratio"),
        ("lot * x", "logit", "lot[B]:x", "an interaction", "0.02 coefficient"),
        ("x + I(x^2)", "logit", "x", "one of several terms", "0.02 coefficient"),
        ("0 + lot", "logit", "lot[B]", "one of several terms", "0.02 coefficient"),
    ],
)
def test_a_coefficient_is_a_ratio_only_where_it_can_be_read_alone(formula, link, term, meaning, shown):
    factors = {
        name: given
        for name, given in {"dose": {"range": [1, 500]}, "lot": LOT, "x": X}.items()
        if name in formula
    }
    count = {"lot * x": 4, "x + I(x^2)": 3}.get(formula, 2)
    study = load_study(study_with(formula, count * [0.02], 1, 4, factors, {}, link=link))
    terms = dict.fromkeys(study.model.names, TermPrecision(0.02, 0.01, 0.5, 9, 0.5, 0, 0.5, 9))
    rows = term_estimates(study, Precision(terms, 4, 0.05, 0.8, True, {}, 1, 1), is_whole=True)
    (row,) = (row for row in rows if row.name == term)
    assert row.meaning.startswith(meaning)
    assert (f"{row.value} {row.measure}", row.interval) == (shown, "unbounded")


@pytest.mark.parametrize(("is_monotone", "counts"), [(False, [5, 1]), (True, [4, 1, 1])])
def test_alike_runs_share_a_row_but_keep_their_order_where_it_matters(is_monotone, counts):
    factors = {"lot": LOT, "x": X | {"monotone": is_monotone}}
    study = load_study(study_with("lot + x", (0, 1, 1), 1, 6, factors, {}))
    block = np.array([[0.5, lot] for lot in (1, 1, 1, 1, 0, 1)])
    found = listing(study, Design.whole([block], [2]), expected_responses(study, block))
    assert [[row[0], row[2]] for row in found.blocks[0].rows] == [
        [f"{n} ×", lot] for n, lot in zip(counts, "BAB", strict=False)
    ]


def test_a_curve_and_its_band_are_the_lognormal_mean_and_flat_ones_are_dropped():
    study = study_with("x + z", (2, 0.5, 0), 0.4, 2, {"x": X, "z": X}, {}, family="poisson")
    study["prior"] = {"sigma2": 0.4, "coefficients": {"intercept": {"normal": [2, 0.2]}, "x": 0.5, "z": 0}}
    study, design = load_study(study), Design.whole([np.array([[-1.0, -1], [1, 0]])], [2])
    (plot,), flat, _ = response_plots(study, design, prior_draws(study))
    assert (plot.title, flat) == ("By x, at z = 0", ["z"])
    root = ElementTree.fromstring(plot.svg)
    across = {text.text: float(text.get("x")) for text in root.findall("text")}
    heights = np.array(re.findall(r"M\d+ ([\d.]+)H", root.find("path").get("d")), float)
    ticks = [float(text.text) for text in root.find("g[@text-anchor]")]
    band, curve = (
        np.array(path.get("d").strip("Mz").split(), float).reshape(-1, 2) for path in root.findall("path")[2:]
    )
    for points, shift in ((curve, 0), (band, np.repeat([-1.96, 1.96], len(curve)) * 0.2)):
        x = (points[:, 0] - across["0"]) / (across["1"] - across["0"])
        y = np.polyval(np.polyfit(heights, ticks, 1), points[:, 1])
        assert y == pytest.approx(np.exp(2 + 0.5 * x + 0.4 / 2 + shift), rel=0.02)


def test_a_curve_leaves_out_runs_that_are_not_allowed():
    study = study_with("0 + x + z", (1, 1), 1, 2, {"x": X, "z": X}, {})
    study = load_study(study | {"design": {"constraints": ["x + z >= 0.5", "x + z <= 0.5"]}})
    design = Design.whole([np.array([[1.0, -0.5], [-0.5, 1]])], [2])
    assert response_plots(study, design, prior_draws(study)) == ([], [], ["x", "z"])


def test_the_page_does_not_load_matplotlib():
    code = "import sys, designer.report.page; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
