"""The public face of efficiency profiles: their figures, and their plots."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from designer.assess.profile import EfficiencyProfile
from designer.io import require_writable, write_atomically

if TYPE_CHECKING:
    from pandas import DataFrame

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


class Profile(EfficiencyProfile):
    """How a design fares if the guesses are off. `Result.profile` returns one.

    At each of some draws from the prior, the design is set against the best weighted design for that draw
    alone, its local optimum. `mean` is the average efficiency, and `summary` says it all in words.
    `has_true_optima` is False if the local optima are only those of an approximation.

    Attributes:
        efficiencies: The design's efficiency at each draw.
        weights: The share of the prior that each draw stands for.
        parameters: The draws, by name: the coefficients that vary, on the prior's scale, and "sigma2" if
            it does.
        curves: For each parameter, the mean `efficiencies` at some of its `values`, from a Gaussian process
            through the draws. Unless it `is_independent` of the others, a curve holds their effect too.
        emulator_error: That process's cross-validated root mean square error.
        optima_by: The method that found the local optima.
        optima_tolerance: The share of efficiency to within which it found them.
        checked_by: What scored them and the design: "exact" or "monte-carlo".
    """

    def write_plot(self, path: str | os.PathLike[str]) -> None:
        """Plot the efficiencies and the curves.

        Args:
            path: A .png, .svg or .pdf file.
        """
        Profiles({"this design": self}).write_plot(path)

    def to_frame(self, table: str = "draws") -> "DataFrame":
        """One of the profile's tables, as a data frame. It needs pandas.

        Args:
            table: "draws", with the parameters, weight and efficiency of each; or "curves".
        """
        from blockopt import _frames

        return _frames.of_profile(self, table)

    def _repr_html_(self) -> str:
        from blockopt import _notebook

        return _notebook.of_profiles({"": self})


class Profiles(dict[str, Profile]):
    """Several designs' profiles by name, on the same draws and against the same local optima."""

    def write_plot(self, path: str | os.PathLike[str]) -> None:
        """Plot them all on the same axes.

        Args:
            path: A .png, .svg or .pdf file.
        """
        require_writable(path := Path(path), PLOT_SUFFIXES)
        from designer.report.profile_image import profile_image

        write_atomically(path, profile_image(self, path.suffix.lower().removeprefix(".")))

    def _repr_html_(self) -> str:
        from blockopt import _notebook

        return _notebook.of_profiles(self)
