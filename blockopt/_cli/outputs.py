"""The files that `design`, `evaluate` and `compare` write: what is checked before the work starts."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from blockopt._profile import PLOT_SUFFIXES
from blockopt._result import REPORT_SUFFIXES, RESULT_SUFFIXES, RUNS_SUFFIXES
from designer.assess.profile import check_draws
from designer.io import is_same_file, require_writable
from designer.io.runsheet import require_no_records
from surrogates.errors import InputError


@dataclass(frozen=True)
class Outputs:
    """What the user asked to be given. `draws` is the number of prior draws in the profile."""

    as_json: bool
    plot: Path | None
    draws: int | None
    out: Path | None = None
    runs: tuple[Path, ...] = ()
    report: Path | None = None

    @property
    def needs_profile(self) -> bool:
        return self.plot is not None or self.report is not None

    def check(self, inputs: Iterable[Path | None]) -> None:
        """Refuse a file that could not be written, or that would replace one of the command's `inputs`."""
        if self.draws is not None and not self.needs_profile:
            raise InputError("--profile-draws was given, but no profile is asked for; add --profile PLOT.png")
        check_draws(self.draws)
        read = [path for path in inputs if path is not None]
        sheets = [(sheet, RUNS_SUFFIXES) for sheet in self.runs]
        others = [(self.out, RESULT_SUFFIXES), (self.plot, PLOT_SUFFIXES), (self.report, REPORT_SUFFIXES)]
        for path, suffixes in (*others, *sheets):
            if path is not None:
                require_writable(path, suffixes)
                if any(is_same_file(path, each) for each in read):
                    raise InputError(
                        f"{path} is an input too, and would be lost; give another name to write to"
                    )
        for sheet in self.runs:
            require_no_records(sheet)
