"""The manual's examples run, and its links lead somewhere.

The examples on stores and run sheets need fixtures, and are run beside those subjects' tests.
"""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from blockopt._cli import main
from designer.io.studyfile import load_study
from tests.marks import SPARSE

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"(-?\d+\.?\d*)"


def allowance(number, is_setting):
    """How far a printed number may lie from the manual's."""
    decimals = len(number.partition(".")[2])
    if decimals == 0:
        return 0
    last_digit = 1.01 * 10**-decimals  # another processor may round it the other way
    # The optimum is flat: searches that agree on the criterion differ by about 0.1% in the settings.
    return max(last_digit, 2e-3 * abs(float(number))) if is_setting else last_digit


def assert_reads_alike(printed, shown):
    for our_part, their_part in zip(printed.strip().split("\n\n"), shown.strip().split("\n\n"), strict=True):
        ours, theirs = (
            re.split(NUMBER, " ".join(re.sub("--+", "", part).split())) for part in (our_part, their_part)
        )
        assert ours[::2] == theirs[::2]
        is_design = their_part.startswith("block ")
        expected = [pytest.approx(float(each), abs=allowance(each, is_design)) for each in theirs[1::2]]
        assert list(map(float, ours[1::2])) == expected


@pytest.mark.parametrize(
    ("printed", "shown"),
    [("99.97%", "99.99%"), ("7.651189", "7.651186"), ("101", "100"), ("block 26.3", "block 26.186")],
)
def test_a_small_change_in_a_figure_is_noticed(printed, shown):
    with pytest.raises(AssertionError):
        assert_reads_alike(printed, shown)


@pytest.mark.parametrize(
    "page", ["../README", "tutorial", "study", "methods", "power", "report", "python", "surrogates", "files"]
)
@SPARSE
def test_examples(page, tmp_path, monkeypatch):
    """A block that starts `# name.ext` is that file. A text block is what the command before it prints."""
    monkeypatch.chdir(tmp_path)
    text, names, results = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8"), {}, []
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if named := re.match(r"# (\S+\.\w+)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
            if language == "toml":
                assert load_study(named[1]).cautions == ()
        elif language == "python":
            exec(code, names)
        elif language == "text":
            assert_reads_alike(results[-1].stdout, code)
        elif language == "sh":
            for command in re.findall(r"^blockopt (.*)", code, re.MULTILINE):
                results.append(CliRunner().invoke(main, shlex.split(command, comments=True)))
                assert results[-1].exit_code == 0, results[-1].output
    assert results or names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
