"""Handing over what a search found, so that no later failure loses it.

The quick files are written first, then the result is printed, and then come the slow files. A step that fails
stops no other; it is named afterwards, and sets the exit code.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from blockopt._cli.common import echo_json
from blockopt._cli.failures import Failures
from blockopt._cli.outputs import Outputs
from blockopt._cli.tables import echo_comparison, echo_profiles, echo_result
from blockopt._cli.terminal import Terminal
from blockopt._designing import Comparison, add_simulation
from blockopt._result import Result


class Delivery:
    """One command's last steps. Call `result` or `comparison`, and `finish` once the terminal is closed."""

    def __init__(
        self, outputs: Outputs, terminal: Terminal, workers: int | None, scheduler: str | None
    ) -> None:
        self._outputs, self._terminal, self._workers = outputs, terminal, workers
        self._running: dict[str, Any] = {
            "workers": workers,
            "scheduler": scheduler,
            "progress": terminal.progress,
        }
        self._failures = Failures()
        self._written: list[Path] = []

    def result(self, result: Result, experiments: int | None) -> None:
        """Deliver a design, with a simulation of so many `experiments` if that is not None."""
        outputs = self._outputs
        self._write("the result is not saved", outputs.out, result.write_json)
        for sheet in outputs.runs:
            self._write("a run sheet is not saved", sheet, result.write_runs)
        if experiments is not None:
            result = self._simulated(result, experiments)
        if outputs.plot is None or not outputs.as_json:  # else the JSON waits for the profile that it holds
            self._print(lambda: echo_json(result.to_dict()) if outputs.as_json else echo_result(result))
        profile = None
        if outputs.needs_profile:
            lacking = " or ".join(["profile", *["report"] * (outputs.report is not None)])
            with self._failures.attempt(f"there is no {lacking}"):
                profile = result.profile(draws=outputs.draws, **self._running)
        if outputs.plot is not None:
            if profile is not None:
                self._write("the plot is not saved", outputs.plot, profile.write_plot)
            if outputs.as_json:
                extra = {} if profile is None else {"profile": profile.to_dict()}
                self._print(lambda: echo_json(result.to_dict() | extra))
            elif profile is not None:
                self._print(partial(echo_profiles, {"": profile}))
        if profile is not None:
            progress = self._terminal.progress
            write = partial(result.write_report, profile=profile, workers=self._workers, progress=progress)
            self._write("the report is not saved", outputs.report, write)

    def comparison(self, comparison: Comparison) -> None:
        outputs, document = self._outputs, comparison.to_dict()
        if not outputs.as_json:
            self._print(partial(echo_comparison, comparison))
        if outputs.plot is not None:
            with self._failures.attempt("there is no profile"):
                profiles = comparison.profiles(draws=outputs.draws, **self._running)
                self._write("the plot is not saved", outputs.plot, profiles.write_plot)
                for row, profile in zip(document["methods"], profiles.values(), strict=True):
                    row["profile"] = profile.to_dict()
                if not outputs.as_json:
                    self._print(partial(echo_profiles, profiles))
        if outputs.as_json:
            self._print(partial(echo_json, document))

    def finish(self) -> None:
        if self._written and not self._outputs.as_json:
            click.echo(f"\nWrote {', '.join(map(str, dict.fromkeys(self._written)))}.")
        self._failures.exit_if_any()

    def _simulated(self, result: Result, experiments: int) -> Result:
        terminal, out = self._terminal, self._outputs.out
        with self._failures.attempt("there is no simulation"):
            result = add_simulation(result, experiments, self._workers, terminal.progress, terminal.warn)
            if out in self._written:
                self._write("the saved result lacks the simulation", out, result.write_json)
        return result

    def _write(self, loss: str, path: Path | None, write: Callable[[Path], None]) -> None:
        if path is not None:
            self._terminal.progress(f"Writing {path.name}", 0, None)
            with self._failures.attempt(loss):
                write(path)
                self._written.append(path)

    def _print(self, echo: Callable[[], None]) -> None:
        with self._terminal.paused():
            with self._failures.attempt("the result is not printed in full"):
                echo()
            self._failures.tell()  # now, since a slow step may follow
