"""The `blockopt` command. Each command imports the API inside its function, so that `--help` is quick."""

import click

from blockopt._cli.app import app
from blockopt._cli.design import compare, design, evaluate
from blockopt._cli.example import example
from blockopt._cli.fit import fit
from blockopt._cli.group import MainGroup
from blockopt._cli.predict import predict
from blockopt._cli.serve import serve
from blockopt._cli.size import size
from blockopt._cli.store import store_group
from blockopt._cli.train import train


@click.group(cls=MainGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="blockopt")
def main() -> None:
    """Plan blocked experiments whose responses are yes/no, counts or measurements.

    To begin, `blockopt example` lists studies to copy, and `blockopt design STUDY` plans one.
    """


main.add_command(app)
main.add_command(example)
main.add_command(design)
main.add_command(evaluate)
main.add_command(compare)
main.add_command(size)
main.add_command(fit)
main.add_command(store_group)
main.add_command(train)
main.add_command(predict)
main.add_command(serve)
