"""The manual's examples run, its links lead somewhere, and it leaves out no key, flag or example.

The examples on stores and run sheets need fixtures, and are run beside those subjects' tests.
"""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import click
import pytest
import yaml
from click.testing import CliRunner
from pydantic import BaseModel

import blockopt
from blockopt._cli import main
from designer.io.studyfile import load_study
from designer.study import schema
from tests.marks import SPARSE

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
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
    ours, theirs = (re.split(NUMBER, " ".join(re.sub("--+", "", part).split())) for part in (printed, shown))
    assert ours[::2] == theirs[::2]
    is_design = shown.startswith("block ")
    expected = [pytest.approx(float(each), abs=allowance(each, is_design)) for each in theirs[1::2]]
    assert list(map(float, ours[1::2])) == expected


def table_like(shown, output):
    """The whole printed table that has the shown one's first heading. A sentence follows each table."""
    return re.search(rf"^{shown.split()[0]} .*\n--.*\n(?:.*[^.\n]\n)+", output, re.MULTILINE)[0]


@pytest.mark.parametrize(
    ("printed", "shown"),
    [("99.97%", "99.99%"), ("7.651189", "7.651186"), ("101", "100"), ("block 26.3", "block 26.186")],
)
def test_a_small_change_in_a_figure_is_noticed(printed, shown):
    with pytest.raises(AssertionError):
        assert_reads_alike(printed, shown)


@pytest.mark.parametrize(
    "page",
    [
        "../README",
        "tutorial",
        "examples",
        "study",
        "methods",
        "power",
        "report",
        "python",
        "surrogates",
        "files",
    ],
)
@SPARSE
def test_examples(page, tmp_path, monkeypatch):
    """A block that starts `# name.ext` is that file. A text block is a table that the last command prints."""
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
            assert_reads_alike(table_like(code, results[-1].stdout), code)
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


def code_words(*pages):
    """Every word that the pages set as code."""
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    spans = re.findall(
        r"`([^`]+)`", re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE).replace("``", "")
    )
    return set(re.findall(r"[\w-]+", " ".join(spans)))


def test_every_key_of_a_study_is_documented():
    sections = [
        each for each in vars(schema).values() if isinstance(each, type) and issubclass(each, BaseModel)
    ]
    keys = {key for section in sections if section is not BaseModel for key in section.model_fields}
    assert "block_size" in keys
    assert keys - code_words(ROOT / "docs" / "study.md") == set()


def test_every_command_and_flag_is_documented():
    def names(command):
        yield from (each.opts[0] for each in command.params if isinstance(each, click.Option))
        for name, each in getattr(command, "commands", {}).items():
            yield from (name, *names(each))

    assert set(names(main)) - code_words(*PAGES) == set()


def test_the_gallery_has_every_example_with_its_file_and_design():
    gallery = runpy.run_path(str(ROOT / "docs" / "hooks" / "gallery.py"))
    page = (ROOT / "docs" / "examples.md").read_text(encoding="utf-8")
    assert sorted(name for name, _ in gallery["EXAMPLE_LINK"].findall(page)) == sorted(blockopt.examples())
    entry = gallery["on_page_markdown"]("[cluster-trial](../blockopt/_studies/cluster-trial.toml) shows.")
    parts = "do reminders raise", "<svg", "icc = 0.04", "The experiment is large enough"
    assert [part for part in parts if part not in entry] == []


def test_the_api_reference_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: blockopt\.(\w+)", page, re.MULTILINE)) == sorted(blockopt.__all__)


def test_the_citation_is_of_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert (
        yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == project["version"]
    )
