"""A MkDocs hook that puts each example's question, plots, file and design in place of a link to its file.

The designs are found as the site is built, so they are always what the command prints.
"""

import io
import re
import tempfile
import textwrap
from collections.abc import Iterator
from contextlib import redirect_stdout
from html import escape
from pathlib import Path
from unittest.mock import patch

import blockopt
from blockopt._cli.common import echo_paragraph
from blockopt._cli.tables import echo_result
from designer.assess.implied import prior_draws
from designer.report.drawing import Plot
from designer.report.responses import response_plots

EXAMPLE_LINK = re.compile(r"^\[([\w-]+)\]\(\.\./blockopt/_studies/\1\.toml\) (.*)", re.MULTILINE)


class _Screen(io.StringIO):
    """Passes for a terminal, so that paragraphs are wrapped."""

    def isatty(self) -> bool:
        return True


def on_page_markdown(markdown: str, **_: object) -> str:
    return EXAMPLE_LINK.sub(lambda link: "\n\n".join(_entry(*link.groups())), markdown)


def _entry(name: str, remark: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = blockopt.example(name, folder)
        study = path.read_text(encoding="utf-8")
        pilot = next(Path(folder).glob("*_pilot.csv"), None)
        result = blockopt.design(path, augment=pilot, store=Path(folder, "store"), warn=lambda _: None)
    findings = result._findings
    plots = response_plots(findings.study, findings.design, prior_draws(findings.study)).plots
    command = f"blockopt design {path.name}" + (f" --augment {pilot.name}" if pilot else "")
    yield f"**{blockopt.examples()[name]}** The example {remark}"
    yield f'<div class="plots">{"".join(map(_figure, plots))}</div>'
    yield _folded(f"The study: <code>blockopt example {name}</code>", "toml", study)
    yield _folded(f"The design: <code>{command}</code>", "text", _printed(result), is_open=not plots)


def _printed(result: blockopt.Result) -> str:
    with redirect_stdout(_Screen()) as screen, patch.dict("os.environ", COLUMNS="80"):
        for warning in result.warnings:
            echo_paragraph(warning, lead="Warning: ")
        echo_result(result)
    return screen.getvalue()


def _figure(plot: Plot) -> str:
    keys = " ".join(
        f'<span><span style="color: {key.colour}">{key.symbol}</span> {escape(key.label)}</span>'
        for key in plot.keys
    )
    return f"<figure><figcaption>{escape(plot.title)}</figcaption>{plot.svg}<small>{keys}</small></figure>"


def _folded(title: str, language: str, text: str, *, is_open: bool = False) -> str:
    block = textwrap.indent(f"```{language}\n{text}```", "    ")
    return f'???{"+" * is_open} note "{title}"\n\n{block}'
