"""What surrounds every command: its streams, Ctrl-C, and the message for a failure."""

import sys
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import click

from blockopt._cli.failures import exit_code, explain, wants_traceback
from blockopt._cli.interrupt import exiting_on_interrupt
from blockopt._cli.streams import safe_streams


class MainGroup(click.Group):
    """Its context's `obj` is an `ExitStack`. A command that handles Ctrl-C itself closes that."""

    def main(self, args: Sequence[str] | None = None, *rest: Any, **options: Any) -> Any:
        with safe_streams(), ExitStack() as interrupts:
            if args is None:  # else it runs within another program, whose process is not ours to end
                interrupts.enter_context(exiting_on_interrupt())
            return super().main(args, *rest, obj=interrupts, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort):
            raise
        except Exception as error:
            if wants_traceback():
                raise
            click.echo(f"Error: {explain(error)}", err=True)
            sys.exit(exit_code(error))
