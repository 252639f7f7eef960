"""`blockopt example`: studies to start from."""

from pathlib import Path

import click

from blockopt import _examples
from blockopt._cli.common import echo_json, echo_table, json_option
from surrogates.windows import suggested


@click.command()
@click.argument("name", required=False)
@click.option("--out", type=Path, default=".", metavar="DIR", help="Default: the working folder.")
@json_option
def example(name: str | None, out: Path, as_json: bool) -> None:
    """List the example studies, or write one out."""
    if name is not None:
        path = str(_examples.example(name, out))
        if as_json:
            echo_json({"study": path})
        else:
            argument = f"./{path}" if path.startswith("-") else path  # or it would pass for an option
            click.echo(f"Wrote {path}. Next: {suggested('blockopt', 'design', argument, mark='')}")
    elif as_json:
        echo_json(
            {"examples": [{"name": key, "about": about} for key, about in _examples.examples().items()]}
        )
    else:
        echo_table(("name", "about"), _examples.examples().items(), left=(0, 1))
