"""Results in a notebook: as HTML, and to and from data frames."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import blockopt
from designer.io.studyfile import load_study
from tests import browser
from tests.studies import SHIPPED

ROOT = Path(__file__).parents[2]
MARKUP = "<img src=x> $a$"
STUDY = {
    "model": {"formula": "weight + lot", "block_size": 3, "trials": 10},
    "factors": {"weight": {"levels": [0, 1, 2]}, "lot": {"levels": ["A", "B", MARKUP]}},
    "prior": {
        "sigma2": 0.5,
        "coefficients": {"intercept": -1, "weight": {"uniform": [0.5, 1]}, "lot": 0.5},
        "draws": 16,
    },
    "targets": {"lots": {"pairwise": "lot"}},
    "design": {"method": "mql"},
    "cost": {"trial": 1},
}
QUIET = {"warn": lambda _: None}


@pytest.fixture(scope="module")
def made():
    whole = blockopt.design(STUDY, blocks=6, simulate=10, **QUIET)
    runs = whole.to_frame()
    runs["response"] = np.random.default_rng(0).binomial(10, 0.2 + 0.2 * runs.weight + 0.04 * runs.block)
    comparison = blockopt.compare(STUDY, ["mql", "exact"], **QUIET)
    store = blockopt.Store(ROOT / "tests/store/format-1.zip")
    record = store.list()[0]
    return {
        "whole": replace(whole, warnings=(MARKUP,)),
        "weighted": comparison.results["mql"],
        "augmented": blockopt.design(STUDY, blocks=2, augment=runs, **QUIET),
        "block": whole.blocks[0],
        "fit": blockopt.fit(STUDY, runs, **QUIET),
        "sizing": blockopt.size(STUDY, trials=[5, 20], budget=600, **QUIET),
        "comparison": comparison,
        "profiles": (profiles := comparison.profiles(draws=10)),
        "profile": profiles["mql"],
        "listing": store.list(),
        "record": record,
        "surrogate": blockopt.Surrogate(record, None),
        "training": blockopt.Training(record, True),
        "verification": blockopt.Verification((record.id,), {"0123": MARKUP}),
        "runs": runs,
    }


@pytest.fixture(scope="module")
def shown(made):
    return {name: value._repr_html_() for name, value in made.items() if name != "runs"}


def cells(html):
    rows = (re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", row, re.DOTALL) for row in html.split("<tr>")[1:])
    return [[unescape(re.sub("<.*?>", "", cell)).strip().replace("−", "-") for cell in row] for row in rows]


def test_every_public_result_is_shown(made):
    classes = [each for name in blockopt.__all__ if isinstance(each := getattr(blockopt, name), type)]
    unshown = {each for each in classes if not issubclass(each, Exception)} - set(map(type, made.values()))
    assert unshown == {blockopt.Store}  # which would have to read its files; its listing is shown


def test_the_tables_hold_the_results_figures(made, shown):
    term, simulated = made["whole"].precision.terms["lot[B]"], made["whole"].simulation.terms["lot[B]"]
    row = next(row for row in cells(shown["whole"]) if row[0] == "lot[B]" and len(row) == 7)
    assert row[2::2] == [f"{term.standard_error:.3g}", f"{term.power_t:.0%}", f"{simulated.power_t:.0%}"]
    fitted = made["fit"].terms["weight"]
    figures = [
        f"{fitted.estimate:.4g}",
        f"{fitted.standard_error:.3g}",
        "{:.4g} to {:.4g}".format(*fitted.interval),
    ]
    assert ["weight", *figures] in [row[:4] for row in cells(shown["fit"])]
    best = made["sizing"].best
    assert [row[:4] for row in cells(shown["sizing"]) if row[-1] == "best"] == [
        [
            f"3 runs of {best.trials} trials",
            str(best.blocks),
            f"{best.cost:,.0f}",
            f"{best.standard_errors['lots']:.3g}",
        ]
    ]
    assert "2 blocks more, after the 6 already run" in shown["augmented"]
    assert made["weighted"].verdict in unescape(shown["weighted"])
    assert made["profile"].summary in unescape(shown["profile"])
    assert [row[0] for row in cells(shown["listing"])[1:]] == [record.id for record in made["listing"]]
    assert all(
        "<svg" in shown[name] for name in ("whole", "weighted", "fit", "sizing", "comparison", "profiles")
    )


def test_a_size_that_will_not_do_is_shown_with_its_reason(made):
    hopeless = type(made["sizing"].best)(1, [2, 3], reason="it cannot be estimated")
    sizing = replace(made["sizing"], options=(hopeless, *made["sizing"].options))
    assert cells(sizing._repr_html_())[1] == ["1 run of 2, 3 trials", "it cannot be estimated"]
    assert sizing.to_frame().blocks.isna().tolist() == [True, False, False]


def test_text_stays_text_and_nothing_reaches_outside_its_cell(shown):
    assert all(MARKUP in unescape(shown[name]) for name in ("whole", "fit", "verification"))
    for html in shown.values():
        assert re.findall(r"<(?:img|script|link|a|h\d)\b|<[^>]* id=|url\(|@import", html) == []
        assert "mathjax_ignore" in re.search("<.*?>", html)[0]
        for style in re.findall("<style>(.*?)</style>", html, re.DOTALL):
            selectors = re.findall(r"([^{}]+)\{", re.sub(r"\(.*?\)", "", style))
            assert {each.split()[0] for group in selectors for each in group.split(",")} == {".blockopt"}


def test_showing_computes_no_information(made, monkeypatch):
    monkeypatch.setattr("designer.assess.power.information.DesignInformation.at", None)
    assert "A weighted design" in made["weighted"]._repr_html_()


CONTRASTS = """<script>
const pixel = document.createElement("canvas").getContext("2d", {willReadFrequently: true});
function luminance(...layers) {
  for (const colour of layers) { pixel.fillStyle = colour; pixel.fillRect(0, 0, 1, 1); }
  const [r, g, b] = [...pixel.getImageData(0, 0, 1, 1).data].map(value => (value / 255) ** 2.2);
  return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
}
const found = [...document.querySelectorAll("body > div")].map(theme => Math.min(
  ...[...theme.querySelectorAll("p, td, th, small, caption, figcaption, li, text")].map(each => {
    const own = getComputedStyle(each), behind = [theme.style.background, own.backgroundColor];
    const ratio = luminance(...behind, each.matches("text") ? own.fill : own.color) / luminance(...behind);
    return Math.max(ratio, 1 / ratio);
  })));
document.title = JSON.stringify(found);
</script>"""


def test_all_text_can_be_read_in_a_light_and_a_dark_theme(shown, tmp_path):
    themes = "color: #212121; background: #fff", "color: #ccc; background: #1e1e1e"
    page = "".join(f'<div style="{theme}">{"".join(shown.values())}</div>' for theme in themes)
    (tmp_path / "page.html").write_text(
        f'<!DOCTYPE html><meta charset="utf-8">{page}{CONTRASTS}', encoding="utf-8"
    )
    light, dark = json.loads(re.search("<title>(.*?)</title>", browser.render(tmp_path / "page.html"))[1])
    assert min(light, dark) > 4.5  # WCAG's least for small text


def test_a_run_sheet_goes_out_and_comes_back(made, tmp_path):
    runs = made["runs"]
    assert runs.drop(columns="response").to_dict("records") == [
        {key: value for key, value in row.items() if key != "response"} for row in made["whole"].run_sheet()
    ]
    assert blockopt.evaluate(STUDY, runs, **QUIET).criterion == pytest.approx(
        made["whole"].criterion, rel=1e-12
    )
    runs.to_csv(tmp_path / "runs.csv")
    assert blockopt.fit(STUDY, tmp_path / "runs.csv", **QUIET).terms == made["fit"].terms
    longer = made["augmented"].to_frame()
    np.testing.assert_array_equal(longer.response, [*runs.response, *6 * [np.nan]])


def test_a_pilot_and_a_fit_are_priors(made):
    path = SHIPPED / "follow-up_pilot.csv"
    sections = {
        "model": {"formula": "soak + seed", "block_size": 2, "trials": 20},
        "factors": {"soak": {"levels": [2, 12, 24]}, "seed": {"levels": ["plain", "primed"]}},
    }
    saved, given = (load_study(sections | {"prior": {"pilot": each}}) for each in (path, pd.read_csv(path)))
    np.testing.assert_array_equal(given.prior.mean().beta, saved.prior.mean().beta)
    study = load_study(STUDY | {"prior": {"estimates": made["fit"].to_frame(), "sigma2": 1}})
    np.testing.assert_allclose(study.prior.mean().beta[0], made["fit"].to_frame().estimate, rtol=1e-12)


def test_the_tables_as_frames(made):
    whole, fit, profile = made["whole"], made["fit"], made["profile"]
    assert whole.to_frame("terms").to_dict("index") == whole.to_dict()["precision"]["terms"]
    assert whole.to_frame("joint_tests").to_dict("index") == whole.to_dict()["precision"]["factors"]
    assert whole.to_frame("simulation").to_dict("index") == whole.to_dict()["simulation"]["terms"]
    assert whole.to_frame("prior").to_dict("index") == whole.to_dict()["prior"]
    for result in (whole, fit):
        label, pair = next(iter(result.targets["lots"].pairs.items()))
        assert (
            *result.to_frame("targets").loc[f"lots: {label}", ["interval_low", "interval_high"]],
        ) == pair.interval
    assert fit.to_frame("joint_tests").p_value.to_dict() == fit.joint_tests
    blocks = made["weighted"].to_frame("blocks")  # the study has a factor called weight
    assert blocks.weight.tolist() == [
        run["weight"] for block in made["weighted"].blocks for run in block.runs
    ]
    assert blocks.groupby("block").weight_.first().sum() == pytest.approx(1)
    draws = profile.to_frame()
    assert (draws.weight_ @ draws.efficiency, (*draws.weight,)) == (
        pytest.approx(profile.mean),
        profile.parameters["weight"],
    )
    assert (*profile.to_frame("curves").efficiency,) == profile.curves["weight"].efficiencies
    assert made["sizing"].to_frame().query("is_best").cost.item() == made["sizing"].best.cost
    assert made["comparison"].to_frame().efficiency["mql"] == made["weighted"].efficiency


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("weighted", "runs", "whole number of blocks"),
        ("weighted", "terms", "whole number of blocks"),
        ("augmented", "simulation", "no simulation"),
        ("fit", "power", "use one of: terms"),
    ],
)
def test_a_table_that_is_not_there(made, name, table, message):
    with pytest.raises(blockopt.InputError, match=message):
        made[name].to_frame(table)


def test_rows_of_eta():
    eta = pd.DataFrame({"block": [1, 2], "eta1": [0.5, 1], "eta2": [-1, 0], "variance": [1, 2]})
    q = blockopt.predict(eta, method="mql", sigma2=eta.variance)
    np.testing.assert_array_equal(q, blockopt.predict([[0.5, -1], [1, 0]], method="mql", sigma2=[1, 2]))
    with pytest.raises(blockopt.InputError, match="different indexes"):
        blockopt.predict(eta[::-1], method="mql", sigma2=eta.variance)
    store = blockopt.Store(ROOT / "tests/store/format-1.zip")
    surrogate = store.load(next(each.id for each in store.list() if each.domain.block_size == 2))
    sigma2 = surrogate.record.domain.sigma2[0]
    np.testing.assert_array_equal(
        surrogate.predict(eta, sigma2), surrogate.predict([[0.5, -1], [1, 0]], sigma2)
    )


def test_to_frame_says_how_to_get_pandas(made, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(blockopt.InputError, match="pip install pandas"):
        made["fit"].to_frame()


def test_pandas_is_not_imported_unasked():
    code = f"""
import sys, blockopt
study = {STUDY!r}
result = blockopt.design(study, blocks=3, warn=len)
rows = [row | {{"response": row["run"]}} for row in result.run_sheet()]
print(len(result._repr_html_() + blockopt.fit(study, rows, warn=len)._repr_html_()) > 0)
print(blockopt.predict([[0, 1]], method="mql", sigma2=1).shape, "pandas" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split("\n")[:2] == [
        "True",
        "(1, 2, 2) False",
    ]
