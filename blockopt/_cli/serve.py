"""`blockopt serve`: share a store, and run jobs, over HTTP."""

from contextlib import ExitStack, suppress
from typing import Any

import click

from blockopt._cli.common import echo_warning, scheduler_option, store_option, workers_option


@click.command()
@click.option("--host", metavar="H", help="Default: 127.0.0.1. Any but loopback needs a token.")
@click.option("--port", type=int, metavar="P", help="Default: 8000. 0 takes a free one.")
@click.option(
    "--token",
    metavar="TEXT",
    help="What clients must send. Better set BLOCKOPT_TOKEN: other users can read a command line.",
)
@click.option(
    "--allow-host",
    "allow_hosts",
    multiple=True,
    metavar="NAME",
    help="A further name that clients call the server by. Needs a token; may be repeated.",
)
@click.option("--read-only", is_flag=True, help="Predict, but run no jobs and write nothing.")
@click.option(
    "--max-cost",
    type=float,
    metavar="S",
    help="Refuse a job estimated at more seconds of one core. Default: 3600.",
)
@click.option("--max-time", type=float, metavar="S", help="Stop a job after so many seconds. Default: 7200.")
@store_option
@workers_option
@scheduler_option
@click.pass_obj
def serve(interrupts: ExitStack, /, **options: Any) -> None:
    """Serve a team over HTTP: the planning page, designs, trainings and predictions."""
    from blockopt import _service

    def ready(url: str) -> None:
        interrupts.close()  # from here on, Ctrl-C lets requests finish and puts jobs back in the queue
        click.echo(f"Listening on {url}", err=True)

    given = {name: value for name, value in options.items() if value is not None}
    with suppress(KeyboardInterrupt):
        _service.serve(**given, ready=ready, warn=echo_warning)
