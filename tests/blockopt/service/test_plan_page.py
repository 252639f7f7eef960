"""The planning page in Chromium, on the server that `blockopt app` starts."""

import signal
import tomllib
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

import blockopt
from blockopt._cli import main
from tests.blockopt.service.posts import TOKEN
from tests.browser import driven
from tests.processes import Process

PATIENCE = 240_000  # milliseconds, as a first job may have to compile
MARKUP = '<img src=x onerror="alert(1)">'
UNUSUAL = f"""
[model]
formula = "y ~ lot + x + (1 + x | batch)"
trials = [2, 3]
block_size = 2

[factors]
lot = {{ levels = ['{MARKUP}', "b, c", "1"] }}
x = {{ levels = [0.1, 1e-7, 3] }}
__proto__ = {{ by_position = [true, false] }}

[prior]
covariance = [[1, 0.2], [0.2, 0.5]]
natural_response = {{ lognormal = [-3, 0.1] }}
coefficients = {{ intercept = {{ triangular = [-1, 0, 2] }}, lot = -0.5, x = {{ uniform = [-2, -1] }} }}

[design]
method = "averaged"
disallow = [{{ lot = ["1", "b, c"], x = 3 }}]
power = 0.07
"""


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """With a token, which the page must then send. Ctrl-C must leave no process and no upload behind."""
    folder = tmp_path_factory.mktemp("app")
    (scratch := folder / "scratch").mkdir()
    variables = {"BLOCKOPT_STORE": str(folder / "store"), "BLOCKOPT_TOKEN": TOKEN, "TMPDIR": str(scratch)}
    with Process(folder, "blockopt", "app", "--no-browser", **variables) as server:
        yield server.word_after("The planning page is at ")
        workers = psutil.Process(server.pid).children()
        server.send_signal(signal.SIGINT)
        assert (server.wait(30), "Traceback" in server.output) == (0, False)
    assert (list(scratch.iterdir()), any(each.is_running() for each in workers)) == ([], False)


@pytest.fixture(scope="module")
def browser():
    with driven() as browser:
        yield browser


@pytest.fixture
def page(browser, url, tmp_path, monkeypatch):
    """It must raise no error, break no rule of its policy, and ask nothing of any other site."""
    monkeypatch.chdir(tmp_path)
    expect.set_options(timeout=PATIENCE)
    with closing(browser.new_context(http_credentials={"username": "", "password": TOKEN})) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda said: "status of 422" in said.text or faults.append(said.text))
        page.on(
            "request", lambda sent: sent.url.startswith(url.removesuffix("plan")) or faults.append(sent.url)
        )
        page.goto(url)
        yield page
    assert faults == []


def field(page, label):
    return page.get_by_label(label, exact=True)


def press(page, name):
    page.get_by_role("button", name=name).press("Enter")


def type_on(page, first, *others):
    """Each text in one control after another, from that which has the focus."""
    page.keyboard.type(first)
    for text in others:
        page.keyboard.press("Tab")
        page.keyboard.type(text)


def settle(page):
    page.wait_for_selector("aside[aria-busy=false]")


def upload(page, control, path):
    with page.expect_file_chooser() as chooser:
        control.click()
    chooser.value.set_files(path)


def download(page, name, role="button"):
    with page.expect_download() as started:
        page.get_by_role(role, name=name, exact=True).click()
    started.value.save_as(path := Path("downloads", started.value.suggested_filename))
    return path


def choose_example(page, name):
    field(page, "Start from an example").select_option(name)
    expect(page.locator("#notice")).to_contain_text(blockopt.examples()[name])


def open_study(page, path):
    upload(page, page.get_by_role("button", name="Open a study"), path)
    expect(page.locator("#notice")).to_contain_text(f"Opened {Path(path).name}")


def sections(path):
    return tomllib.loads(Path(path).read_text(encoding="utf-8"))


def test_from_an_empty_form_by_keyboard_to_a_run_sheet_that_the_command_gives_too(page):
    press(page, "Find the design")
    expect(field(page, "Runs in each block")).to_be_focused()
    expect(field(page, "Lowest")).to_have_accessible_description("Fill this in.")
    type_on(page, "2", "6", "dose", "", "50", "0,5")
    expect(field(page, "Highest")).to_have_accessible_description(
        "Use a point for decimals, and no commas: 0.5, or 1500."
    )
    field(page, "Highest").fill("0.5")
    expect(page.get_by_role("group", name="Factor dose")).to_contain_text("The range is [50, 0.5]")
    field(page, "Lowest").fill("0.5")
    type_on(page, "", "50", "0.5", "", "")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    field(page, "Subjects in each run").fill("20")
    expect(field(page, "dose").nth(1)).to_have_value("50")
    field(page, "Share of yeses").first.fill("0.07 to 0.2")
    expect(page.get_by_role("group", name="guess 1")).to_contain_text("This is under 1%")
    field(page, "Share of yeses").first.fill("7 to 20")
    type_on(page, "", "", "", "18 of 20")
    field(page, "Correlation (ICC)").fill("10%")
    expect(page.locator("#form")).to_contain_text("Give a plain number here, such as 0.05 for 5%.")
    field(page, "Correlation (ICC)").fill("0.1")
    settle(page)
    curve = page.locator("aside svg").inner_html()
    field(page, "Share of yeses").last.fill("17 of 20")
    settle(page)
    assert page.locator("aside svg").inner_html() != curve

    press(page, "Find the design")
    expect(
        page.get_by_role("heading", name="Your plan: 6 blocks, 12 runs in all, with 240 subjects")
    ).to_be_focused()
    expect(page.get_by_role("img", name="The chance of detecting each effect")).to_be_visible()
    sheet, study = download(page, "Run sheet as CSV", "link"), download(page, "Study file")
    assert sections(study) == {
        "model": {"formula": "log10(dose)", "block_size": 2, "trials": 20},
        "factors": {"dose": {"range": [0.5, 50], "step": 0.5}},
        "prior": {
            "icc": 0.1,
            "guesses": [{"dose": 0.5, "response": [0.07, 0.2]}, {"dose": 50, "response": 0.85}],
        },
        "design": {"blocks": 6},
    }
    assert CliRunner().invoke(main, ["design", str(study), "--runs", "runs.csv"]).exit_code == 0
    assert sheet.read_bytes() == Path("runs.csv").read_bytes()
    assert "log10(dose)" in download(page, "Report", "link").read_text(encoding="utf-8")

    page.reload()
    expect(page.get_by_role("link", name="Run sheet for Excel")).to_be_visible()
    expect(page.locator("#results")).not_to_contain_text("The form has changed")
    field(page, "Number of blocks").fill("2")
    expect(page.locator("#results")).to_contain_text("The form has changed")
    assert sections(download(page, "Study file"))["design"] == {"blocks": 6}

    page.get_by_role("radio", name="Score a run sheet").check()
    Path("wrong.csv").write_text("block,dose\n1,1\n1,high\n")
    upload(page, field(page, "Your run sheet"), "wrong.csv")
    expect(page.locator("#form")).to_contain_text("wrong.csv")
    page.locator("#run").click()
    expect(field(page, "Your run sheet")).to_be_focused()
    expect(page.locator("#form")).to_contain_text("wrong.csv, row 3")
    upload(page, field(page, "Your run sheet"), download(page, "Run sheet for Excel", "link"))
    expect(page.locator("#form")).to_contain_text("study-runs.xlsx")
    page.locator("#run").click()
    expect(page.get_by_role("heading", name="Your run sheet: 6 blocks")).to_be_visible()
    page.get_by_role("radio", name="Add to a run sheet").check()
    expect(field(page, "Number of blocks to add")).to_have_value("2")
    page.locator("#run").click()
    expect(page.get_by_role("heading", name="2 more blocks, after the 6 already run")).to_be_visible()
    page.set_viewport_size({"width": 320, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_every_example_has_a_field_for_each_key_and_is_saved_as_it_was(page):
    field(page, "Runs in each block").fill("77")
    choose_example(page, "counts")
    choose_example(page, "ld50")
    press(page, "Undo")
    expect(field(page, "Runs in each block")).to_have_value("77")
    for name in blockopt.examples():
        choose_example(page, name)
        settle(page)
        assert page.locator(".problem, aside .empty").all_inner_texts() == [], name
        assert (
            page.get_by_text("The form has no field").or_(page.get_by_text("As the study file")).count() == 0
        )
        original, saved = sections(blockopt.example(name)), sections(download(page, "Save the study"))
        assert (saved, list(saved["factors"])) == (original, list(original["factors"]))


def test_keys_without_a_field_are_kept_and_shown_and_text_stays_text(page):
    Path("unusual.toml").write_text(UNUSUAL, encoding="utf-16")
    open_study(page, "unusual.toml")
    others = page.get_by_role("region", name="Other settings")
    assert others.locator("code").all_inner_texts() == [
        "[prior] covariance = [[1,0.2],[0.2,0.5]]",
        '[design] method = "averaged"',
    ]
    expect(page.locator("aside")).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0
    for choice in (
        "A count",
        "A measurement",
        "Yes or no",
        "A pilot",
        "Coefficients",
    ):  # as arrow keys pass by
        page.get_by_role("radio", name=choice).first.check()
    field(page, "Number of blocks").fill("5")
    expected = tomllib.loads(UNUSUAL + "blocks = 5")
    expected["model"]["family"] = "binomial"
    assert sections(download(page, "Save the study")) == expected

    press(page, "Edit the study as text")
    text = field(page, "The study as text")
    text.fill(text.input_value().replace("method", "mehtod"))
    press(page, "Use this text")
    expect(others).to_contain_text("did you mean 'method'?")
    press(page, "Remove [design] mehtod")
    expect(page.locator(".problem")).to_have_count(0)


def test_a_pilot_is_asked_for_fitted_and_analysed(page):
    open_study(page, study := blockopt.example("follow-up"))
    expect(page.locator("#form")).to_contain_text("The study names follow-up_pilot.csv. Choose that file.")
    upload(page, field(page, "The pilot's results"), "follow-up_pilot.csv")
    expect(page.get_by_role("img", name="By soak")).to_be_visible()
    page.get_by_role("radio", name="Analyse results").check()
    upload(page, field(page, "Your run sheet"), "follow-up_pilot.csv")
    expect(page.get_by_role("region", name="Run it")).to_contain_text("follow-up_pilot.csv")
    press(page, "Fit the model")
    shown = page.get_by_role("row", name="priming").get_by_role("cell").first.inner_text()
    assert (
        shown == f"{blockopt.fit(study, 'follow-up_pilot.csv', warn=print).targets['priming'].estimate:.4g}"
    )


def test_a_long_job_can_be_cancelled_and_sizes_compared(page):
    choose_example(page, "cluster-trial")
    field(page, "Number of blocks").fill("2000")
    field(page, "Experiments to simulate").fill("10000")
    press(page, "Find the design")
    expect(page.get_by_role("heading", name="Working")).to_be_visible()
    expect(page.get_by_role("progressbar")).to_be_visible()
    press(page, "Cancel")
    expect(page.get_by_role("heading", name="Cancelled")).to_be_visible()

    page.get_by_role("radio", name="Compare sizes").check()
    field(page, "Subjects in a run, to compare").fill("20 40")
    expect(page.locator("#form")).to_contain_text("Put commas between the numbers")
    field(page, "Subjects in a run, to compare").fill("20, 40")
    page.locator("#run").click()
    best = blockopt.size(blockopt.example("cluster-trial"), trials=[20, 40], warn=print).best
    expect(page.locator("#results")).to_contain_text(
        f"{best.blocks} blocks, each with 1 run of {best.trials} "
    )
    page.set_viewport_size({"width": 380, "height": 640})
    assert hidden_widths(page) == {0}
    press(page, "Plan blocks of 1 run of 20 subjects")
    expect(field(page, "Subjects in each run")).to_have_value("20")


def hidden_widths(page):
    """Of the results' tables, in pixels."""
    tables = page.locator("#results .scroll")
    return set(tables.evaluate_all("all => all.map(each => each.scrollWidth - each.clientWidth)"))


def test_a_mistyped_block_in_a_pilot_is_told_beside_it_and_with_the_plan(page):
    open_study(page, blockopt.example("follow-up"))
    lines = Path("follow-up_pilot.csv").read_text().splitlines()
    lines[2] = f"about {lines[2]}"
    Path("follow-up_pilot.csv").write_text("\n".join(lines))
    upload(page, field(page, "The pilot's results"), "follow-up_pilot.csv")
    said = "follow-up_pilot.csv, row 3: 'about 1' counts as a block of its own"
    expect(page.locator("#form")).to_contain_text(said)
    page.set_viewport_size({"width": 380, "height": 640})
    page.locator("#run").click()
    expect(page.get_by_role("heading", name="Your plan")).to_be_visible()
    expect(page.locator("#results")).to_contain_text(f"Take care: In the pilot, {said}")
    assert hidden_widths(page) == {0}


READINGS = """async (cases) => {
  const v = await import("./plan/static/values.js");
  const kinds = {
    guess: v.orRange(v.percent()), mean: v.orRange(v.number), prior: v.uncertain(), whole: v.whole,
    numbers: v.listOf(v.number), names: v.listOf(v.text),
  };
  return cases.map(([kind, text]) => v.read(kinds[kind], text).value ?? null);
}"""


def test_what_is_typed_is_read_exactly_or_refused(page):
    cases = {
        "guess": {"7%": 0.07, "57": 0.57, "20-35": [0.2, 0.35], "1/4": 0.25, "100": None, "35 to 20": None},
        "mean": {"-3 to -1": [-3, -1], "1e-3": 0.001, "−2": -2, "1,5": None, "0x10": None, "2 to": None},
        "prior": {"-2 +- 0.5": {"normal": [-2, 0.5]}, "1 – 3": {"uniform": [1, 3]}, "1 ± ": None},
        "whole": {"1000": 1000, "1.000": None, "1,000": None, "1 000": None, "2.5": None},
        "numbers": {"0.5, 1": [0.5, 1], "0,5, 1": None, "1,500": None, "1; 2": None},
        "names": {'a b,"c, d" , 1': ["a b", "c, d", "1"]},
    }
    asked = [(kind, text) for kind in cases for text in cases[kind]]
    assert page.evaluate(READINGS, [list(each) for each in asked]) == [
        cases[kind][text] for kind, text in asked
    ]
