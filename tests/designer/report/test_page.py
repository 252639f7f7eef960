import html
import json
import re
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pytest

import blockopt
from designer.assess.wording import expected_in_words
from designer.report.checks import agreement, sensitivity_check
from surrogates.runtime import Runtime
from tests.browser import render

X = {"range": [-1, 1]}
OPEN = ["summary", "estimates", "expected", "blocks", "quality"]
FOLDED = ["power", "profile", "sensitivity", "method", "analysis", "study"]
FACTORIAL = [{"block": b, "x": x, "z": z} for b in (1, 2) for x in (-1, 1) for z in (-1, 1)]
NAME, LEVELS = '<img src=x>"$a^$', ["</svg><b>", "剂量", "$\\no$"]


def study(design=None, factors=None, prior=None, **model):
    rows = [{"intercept": 0, "x": 1, "z": 2}, {"intercept": 0.5, "x": 3, "z": 1}]
    return {
        "model": {"formula": "x + z", "block_size": 4, **model},
        "factors": factors or {"x": X, "z": X},
        "prior": {key: value for key, value in {"sigma2": 1, "rows": rows, **(prior or {})}.items() if value},
        "design": design or {},
    }


def design(given, **options):
    return blockopt.design(given, **options, workers=1, warn=lambda _: None)


def page_of(result, path, workers=1):
    result.write_report(path, workers=workers)
    return path.read_text(encoding="utf-8")


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def odd_study():
    terms = ["intercept", NAME, "log(dose)", *(f"lot[{level}]" for level in LEVELS[1:])]
    factors = {NAME: X, "dose": {"range": [0.01, 100]}, "lot": {"levels": LEVELS, "per_block": True}}
    rows = [dict.fromkeys(terms, value) for value in (0.3, 0.6)]
    return study({"blocks": 6}, factors, {"rows": rows}, formula=f"`{NAME}` + log(dose) + lot", block_size=2)


def many_blocks():
    x = np.random.default_rng(0).uniform(-1, 1, (1200, 2))
    return [{"block": i // 5 * 2 + (i % 5 > 1), "x": a, "z": b} for i, (a, b) in enumerate(x)]


SLOPES = {"sigma2": None, "covariance": [[1, 0], [0, 0.5]]}
POINT = {"rows": [{"intercept": 1, "x": 0, "z": 0}]}
KINDS = {
    "weighted A, by a surrogate": (
        lambda: design(study({"criterion": "A"}, block_size=2), method="surrogate"),
        [
            "A weighted design",
            "× √blocks",
            "smaller is better",
            "The surrogate against exact",
            "on fresh points",
        ],
    ),
    "simulated Ds": (
        lambda: design(study({"criterion": "Ds", "terms": ["z"]}, trials=5), blocks=2, simulate=10),
        ["2 blocks of 4 runs", "In 10 simulated experiments", "runs$trials <- 5"],
    ),
    "augmented": (
        lambda: design(study(), blocks=3, augment=FACTORIAL, method="mql"),
        ["3 blocks more, after the 2 already run", "already run twice", "overrates the design"],
    ),
    "evaluated": (
        lambda: blockopt.evaluate(study(), many_blocks(), warn=lambda _: None),
        [
            "480 blocks of 2 to 3 runs",
            "Warning: the design has blocks of 2, 3",
            "30 of the 480",
            "These are the first",
        ],
    ),
    "slopes": (
        lambda: design(study(prior=SLOPES, formula="x + z + (x | block)", family="poisson")),
        ["the bound is", "(1 + x | block)"],
    ),
    "Poisson, point prior": (
        lambda: design(study(prior=POINT, family="poisson"), blocks=2),
        ["A count in each run", "no effect to detect", "one local efficiency", 'poisson("log")'],
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result_has_a_whole_report(kind, tmp_path):
    make, phrases = KINDS[kind]
    result = make()
    page = page_of(result, tmp_path / "report.html")
    text = words(page)
    assert re.findall(r'<(?:header|section) id="(\w+)"', page) == OPEN + FOLDED
    assert re.findall(r'<details[^>]*>\s*<summary>[^<]*</summary>\s*<section id="(\w+)"', page) == FOLDED
    assert [phrase for phrase in [result.verdict, *phrases] if phrase not in text] == []
    assert not re.search(r"\b(nan|None|inf)\b|[a-z]\.[A-Z]", text)
    ids = re.findall(r' id="(\w+)"', page)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()([^")]*)', page)) <= {f"#{each}" for each in ids}


def test_a_monte_carlo_check_is_named_with_its_error(tmp_path, monkeypatch):
    monkeypatch.setattr("designer.assess.check._LONGEST_EXACT_SECONDS", 0)
    monkeypatch.setattr("designer.assess.check._MONTE_CARLO_SECONDS", 0)
    result = design(study())
    text = words(page_of(result, tmp_path / "report.html"))
    assert f"± {result.criterion_se:.2g}" in text
    assert "against Monte Carlo" in text
    assert "Monte Carlo error" in text


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    result, path = design(odd_study()), tmp_path_factory.mktemp("report") / "odd.html"
    return result, page_of(result, path)


def test_the_page_holds_the_results_own_numbers(odd):
    result, page = odd
    text = words(page).replace("−", "-")
    for block in result.blocks:
        rows = (
            [value if isinstance(value, str) else f"{value:.10g}" for value in run.values()]
            + [expected_in_words(expected, result._findings.study)]
            for run, expected in zip(block.runs, block.expected, strict=True)
        )
        assert " ".join(map(" ".join, rows)) in text
    for name, term in result.precision.terms.items():
        degrees = re.search(rf"{re.escape(name)} 0.45 {term.standard_error:.3g} >?(\S+) (.*)", text)
        assert float(degrees[1]) == pytest.approx(min(term.degrees_of_freedom, 999), rel=0.05)
        powers = f"{term.power_t:.0%} {term.assurance:.0%} {term.blocks_needed_t:,} {term.power:.0%}"
        assert degrees[2].startswith(powers)
    assert f"By the check {result.criterion:.7g}" in text


def test_dots_lie_at_the_settings_on_a_log_scale(odd):
    result, page = odd
    svg = re.search(r'<svg [^>]*aria-label="dose against.*?</svg>', page, re.DOTALL)[0]
    root = ElementTree.fromstring(svg)
    ticks = {
        text.text: float(text.get("y")) - 4 for text in root.find("g[@text-anchor]")
    }  # less the baseline
    decade = (ticks["100"] - ticks["0.01"]) / 4
    dots = [float(circle.get("cy")) for circle in root.iter("circle")]
    dots += map(float, re.findall(r"M[\d.]+ ([\d.]+)m", svg))  # the centres of the other symbols
    doses = [run["dose"] for block in result.blocks for run in block.runs]
    assert 0.01 * 10 ** ((np.sort(dots)[::-1] - ticks["0.01"]) / decade) == pytest.approx(
        sorted(doses), rel=0.01
    )


def test_threads_write_the_same_page(odd, tmp_path):
    result, page = odd
    with ThreadPoolExecutor(2) as threads:
        pages = list(threads.map(lambda name: page_of(result, tmp_path / name, 2), ["a.html", "b.html"]))
    assert pages == [page, page]


def test_the_checks_agree_with_the_result():
    result = design(study(prior={"rows": [{"intercept": 0, "x": 4, "z": 5}], "sigma2": 5}), method="mql")
    findings = result._findings
    overrating = np.exp((result.search_criterion - result.criterion) / 3) - 1
    assert agreement(findings, Runtime()).largest == pytest.approx(abs(overrating))
    assert result.efficiency / sensitivity_check(findings, Runtime()).highest == pytest.approx(
        result.efficiency_bound
    )


def test_a_bad_path_is_refused(odd, tmp_path):
    with pytest.raises(blockopt.InputError, match=r"ends in \.html"):
        odd[0].write_report(tmp_path / "report.pdf")


def test_in_a_browser_names_stay_text_and_the_page_fits_a_phone(odd, tmp_path):
    measure = """
    const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
    all('details').forEach(each => each.open = true);
    document.body.textContent = encodeURIComponent(JSON.stringify({
      width: page.documentElement.scrollWidth,
      plots: all('svg').map(svg => svg.getBoundingClientRect().width),
      intruders: all('img, b, script').length,
      captions: all('figcaption').map(each => each.textContent),
      labels: all('svg text').map(each => each.textContent),
      fetched: this.contentWindow.performance.getEntriesByType('resource').length,
    }))"""
    phone = (
        f'<meta charset=utf-8><iframe width=360 srcdoc="{html.escape(odd[1])}" onload="{measure}"></iframe>'
    )
    (tmp_path / "phone.html").write_text(phone, encoding="utf-8")
    seen = json.loads(unquote(words(render(tmp_path / "phone.html"))))
    assert (seen["intruders"], seen["fetched"]) == (0, 0)
    assert seen["width"] <= 360
    assert len(seen["plots"]) == odd[1].count("<svg ") > 8
    assert 280 < min(seen["plots"]) <= max(seen["plots"]) < 360
    assert {f"dose against {NAME}", f"By {NAME}, at dose = 1", f"Given {NAME}"} <= set(seen["captions"])
    assert set(LEVELS) <= set(seen["labels"])
