"""`blockopt app`: the planning page, for one person on their own machine."""

import threading
from contextlib import ExitStack, suppress

import click

from blockopt._cli.common import echo_warning


@click.command()
@click.option("--port", type=int, default=0, metavar="P", help="Default: a free one.")
@click.option("--no-browser", is_flag=True, help="Print the page's address, and open no browser.")
@click.pass_obj
def app(interrupts: ExitStack, /, port: int, no_browser: bool) -> None:
    """Plan an experiment on a page in your browser."""
    import webbrowser

    from blockopt import _service

    def ready(url: str) -> None:
        interrupts.close()  # from here on, Ctrl-C stops the server in good order
        click.echo(f"The planning page is at {url}", err=True)
        click.echo("Keep this window open while you use it. To stop, press Ctrl-C.", err=True)
        if not no_browser:  # on a thread, as some browsers return only when they are closed
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    with suppress(KeyboardInterrupt):
        _service.serve_page(port, ready, echo_warning)
