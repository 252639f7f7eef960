"""What the planning page asks of the service while a study is typed."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import blockopt
from blockopt._runtime import open_runtime
from blockopt._service.study_text import study_text
from designer.assess.power.information import DesignInformation
from designer.assess.power.targets import target_by_size
from designer.io.studyfile import load_study
from tests.blockopt.service.posts import STUDY, study, uploads

GUESSED = STUDY | {"prior": {"sigma2": 1, "guesses": [{"x1": 0, "x2": 0, "response": 0.5}, {"x1": 0}]}}
CROSSED = {"intercept": 0, "x1": 1, "x2": 1, "x1:x2": {"normal": [0, -1]}}


def check(client, body):
    return client.post("/plan/check", json=body).raise_for_status().json()


@pytest.mark.parametrize(
    ("body", "field", "reason"),
    [
        (study(model={"block_size": 600}), ["model", "block_size"], "it is 600; give at most 512"),
        (STUDY | {"model": {"formula": "x1"}}, ["model", "block_size"], "it is missing"),
        (study(model={"formula": "x1 + x3"}), ["model", "formula"], "'x3' is not in"),
        (study(factors={"x1: a, b": {"range": [1, 0]}}), ["factors", "x1: a, b"], "the range is [1, 0]"),
        (study(factors={"x1": {"range": [0, "a"]}}), ["factors", "x1", "range", 1], "it is 'a'"),
        (GUESSED, ["prior", "guesses", 1], "it depends on x2"),
        (
            study(model={"formula": "x1 * x2"}, prior={"coefficients": CROSSED}),
            ["prior", "coefficients", "x1:x2", "normal"],
            "",
        ),
        (study(design={"constraints": ["x1 < 1", "x1 <= y"]}), ["design", "constraints", 1], "'y'"),
        (study(targets={"ld": {"factor": "x3", "response": 0.5}}), ["targets", "ld"], "'x3'"),
    ],
)
def test_a_fault_is_located(body, field, reason, client):
    problem = check(client, body)["problem"]
    assert (problem["field"], problem["reason"][: len(reason)]) == (field, reason)
    assert client.post("/designs", json=body).json() == problem


def test_a_huge_block_variance_is_told_at_once_and_not_integrated_over(client):
    assert "reaches 1e+30" in check(client, study(prior={"sigma2": 1e30}))["curves"]["obstacle"]
    guesses = [{"x1": x1, "x2": x2, "response": 0.4} for x1, x2 in ((0, 0), (1, 0), (0, 1))]
    slopes = STUDY | {"prior": {"guesses": guesses, "covariance": [[1, 0], [0, 1e30]]}}
    slopes["model"] = {"formula": "x1 + x2 + (1 + x1 | block)", "block_size": 2}
    huge = STUDY | {"prior": {"guesses": guesses, "sigma2": 1e30}}
    for key, body in {"sigma2": huge, "covariance": slopes}.items():
        assert check(client, body)["problem"]["field"] == ["prior", key]


def test_an_icc_below_rounding_is_no_fault(client):
    own = client.get("/plan/examples/cluster-trial").json()["study"]
    own["prior"]["icc"] = 1e-300
    assert len(check(client, own)["curves"]["plots"]) == 1


def test_curves_need_only_the_prior_and_users_text_stays_text_in_them(client):
    name = "<b>&"
    body = {
        "model": {"formula": f"`{name}`", "block_size": 2},
        "factors": {name: {"levels": ["<img src=x>", "b"]}},
        "prior": {
            "icc": 0.1,
            "guesses": [{name: "<img src=x>", "response": 0.2}, {name: "b", "response": 0.7}],
        },
        "targets": {"unfinished": {}},
    }
    found = check(client, body)
    (plot,) = found["curves"]["plots"]
    assert found["problem"]["field"] == ["targets", "unfinished"]
    assert re.findall(r">([^<]+)</text></g>", plot["svg"])[-2:] == ["20%", "70%"]
    assert ("&lt;img src=x&gt;" in plot["svg"], "<img" in plot["svg"]) == (True, False)


@pytest.mark.parametrize("name", ["split-plot", "ld50", "dose-response", "insects", "stepped-wedge"])
def test_the_suggested_settings_are_just_enough(name, client):
    own = client.get(f"/plan/examples/{name}").json()["study"]
    own["prior"] = {
        key: value for key, value in own["prior"].items() if key not in ("guesses", "coefficients")
    }
    own.pop("targets", None), own.pop("design")
    found = check(client, own)
    guesses = [each | {"response": 0.5} for each in found["suggested"]]
    own["prior"]["guesses"] = guesses
    assert len(guesses) == len(found["terms"]) == len(load_study(own).model.names)
    own["prior"]["guesses"] = guesses[1:]
    assert len(check(client, own)["suggested"]) == 1


@pytest.mark.parametrize(
    "aim", [{"factor": "x", "response": 0.5, "margin": 0.3}, {"contrast": [{"x": 0.1}, {"x": 0}]}]
)
def test_a_targets_curve_passes_through_the_plan_and_meets_its_aim_at_the_blocks_needed(aim):
    own = {
        "model": {"formula": "x", "trials": 4, "block_size": 2},
        "factors": {"x": {"levels": [-1, 0, 0.1, 1]}},
        "prior": {"sigma2": 0.5, "coefficients": {"intercept": 0.2, "x": 0.8}},
        "targets": {(target := "wanted"): aim},
    }
    result = blockopt.design(own, blocks=30, starts=1, warn=print)
    findings, found = result._findings, result.targets[target]
    with open_runtime(1) as runtime:
        mean, design = findings.study.prior.mean(), findings.design
        information = DesignInformation.at(mean, findings.objective, design, runtime)
    sizes = [sum(design.counts), found.blocks_needed - 1, found.blocks_needed]
    planned, *around = target_by_size(findings.study.targets[target], information, design, sizes)
    assert planned == pytest.approx((found.power or 0, np.ptp(found.interval) / 2), rel=1e-12)
    is_met = [each.half_width <= found.margin if found.margin else each.power >= 0.8 for each in around]
    assert is_met == [False, True]


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=6,
)


@given(st.dictionaries(st.sampled_from(["prior", "factors"]), st.dictionaries(st.text(), VALUES)))
def test_any_sections_read_back_from_their_text(sections):
    assert tomllib.loads(study_text(sections)) == sections


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[model]\nformula = “x”", "a.toml: this is not valid TOML"),
        ("", "a.toml has no sections"),
        ("blocks = 4", "'blocks' is no section"),
        ("[design]\nseed = 9007199254740993", "[design] seed has 9007199254740993"),
        ("[prior]\nsigma2 = nan", "[prior] sigma2 has nan"),
        ("[factors]\nday = { levels = [2024-01-01] }", "[factors] day has 2024-01-01"),
    ],
)
def test_a_study_file_that_a_browser_would_change_is_refused(text, cause, client):
    answer = client.post("/plan/read", json=uploads({"a.toml": text}))
    assert (answer.status_code, cause in answer.json()["detail"]) == (422, True)


def test_the_page_runs_only_its_own_scripts_and_serves_only_its_own_parts(client):
    (policy,) = client.get("/plan").headers.get_list("content-security-policy")
    assert {source for rule in policy.split("; ") for source in rule.split()[1:]} == {"'none'", "'self'"}
    assert client.get("/plan/static/main.js").headers["content-type"].startswith("text/javascript")
    for path in ("static/index.html", "static/..%2Fapp.py", "static/..%5Capp.py", "examples/*"):
        assert client.get(f"/plan/{path}").status_code == 404
