"""The public face of efficiency profiles: their figures, and their plots."""

import os
from pathlib import Path

from designer.assess.profile import EfficiencyProfile
from designer.io import require_writable, write_atomically

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


class Profile(EfficiencyProfile):
    """A design's efficiency at some prior draws, each against the locally optimal weighted design there.

    Attributes:
        efficiencies: One for each draw.
        weights: The share of the prior that each draw stands for.
        parameters: The draws: the coefficients that vary, on the prior's scale, and "sigma2" if it does.
        curves: The mean efficiency given each parameter, from a Gaussian process through the draws.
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
