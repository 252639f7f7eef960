"""Solve with a large covariance matrix, keeping only the part of its Cholesky factor that can be non-zero.

With the points in order along one axis, compact support confines the matrix, and so its factor, to a
band. The factor is built a panel of columns at a time, each as tall as the band is there. A band of b
rows takes n·b² operations and n·b numbers; with no sparsity that becomes the usual n³/3 and n²/2.
Unlike one call of LAPACK, this can report progress, be cancelled, and let other threads run.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from surrogates.errors import BlockoptError
from surrogates.fitted.kriging import Covariance
from surrogates.protocol import Array

_PANEL = 384


def solve(
    covariance: Covariance, nugget: float, centres: Array, outputs: Array, advance: Callable[[int], None]
) -> Array:
    """(K + nugget·I)⁻¹ outputs. `advance` hears how many columns are factorised."""
    order = np.argsort(centres[:, 0], kind="stable")
    panels = factorise(covariance, nugget, centres[order], advance)
    solution = outputs[order]
    for start, panel in panels.items():
        own, below = np.split(solution[start : start + len(panel)], [_PANEL])
        own[:] = solve_triangular(panel[:_PANEL], own, lower=True)
        below -= panel[_PANEL:] @ own
    for start, panel in reversed(panels.items()):
        own, below = np.split(solution[start : start + len(panel)], [_PANEL])
        own[:] = solve_triangular(panel[:_PANEL], own - panel[_PANEL:].T @ below, lower=True, trans="T")
    return solution[np.argsort(order)]


def factorise(
    covariance: Covariance, nugget: float, centres: Array, advance: Callable[[int], None]
) -> dict[int, Array]:
    """The panels of the lower factor, each from the diagonal down, by their first column."""
    support = covariance.ranges[0] if covariance.name == "wendland" else np.inf
    panels: dict[int, Array] = {}
    for start in range(0, len(centres), _PANEL):
        columns = centres[start : start + _PANEL]
        end = np.searchsorted(centres[:, 0], columns[-1, 0] + support, side="right")
        panel = covariance.between(centres[start:end], columns)
        for first, earlier in panels.items():
            rows = earlier[start - first :]
            panel[: len(rows), : len(rows)] -= rows @ rows[:_PANEL].T
        try:
            panel[:_PANEL] = np.linalg.cholesky(panel[:_PANEL] + nugget * np.eye(len(columns)))
        except np.linalg.LinAlgError:
            raise BlockoptError(
                f"the covariance of {len(centres):,} labels is singular to rounding; use fewer points"
            ) from None
        panel[_PANEL:] = solve_triangular(panel[:_PANEL], panel[_PANEL:].T, lower=True, check_finite=False).T
        panels[start] = panel
        advance(start + len(columns))
    return panels
