"""Solve with a large covariance matrix, keeping only the part of its Cholesky factor that can be non-zero.

With the points in order along one axis, compact support confines the matrix, and so its factor, to a
band. The factor is built a panel of columns at a time, each as tall as the band is there. A band of b
rows takes n·b² operations and n·b numbers; with no sparsity that becomes the usual n³/3 and n²/2.
Unlike one call of LAPACK, this reports progress, can be cancelled, and rounds alike on any number of threads.
"""

from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from surrogates.errors import BlockoptError
from surrogates.fitted.kriging import Covariance
from surrogates.protocol import Array
from surrogates.runtime import Runtime

_PANEL = 384  # columns: wide enough for fast matrix products, and narrow enough to follow the band
_PIECE = 2 * _PANEL  # the rows of a panel that one thread takes


def solve(covariance: Covariance, nugget: float, centres: Array, outputs: Array, runtime: Runtime) -> Array:
    """(K + nugget·I)⁻¹ outputs, where K is the covariance of `centres`, (n, d), and `outputs` is (n, k)."""
    order = np.argsort(centres[:, 0], kind="stable")
    panels = factorise(covariance, nugget, centres[order], runtime)
    solution = outputs[order]
    for start, panel in panels.items():
        own, below = np.split(solution[start : start + len(panel)], [_PANEL])
        own[:] = solve_triangular(panel[:_PANEL], own, lower=True)
        below -= panel[_PANEL:] @ own
    for start, panel in reversed(panels.items()):
        own, below = np.split(solution[start : start + len(panel)], [_PANEL])
        own[:] = solve_triangular(panel[:_PANEL], own - panel[_PANEL:].T @ below, lower=True, trans="T")
    return solution[np.argsort(order)]


def factorise(covariance: Covariance, nugget: float, centres: Array, runtime: Runtime) -> dict[int, Array]:
    """The panels of the lower factor, each from the diagonal down, by their first column.

    This is a left-looking block Cholesky factorisation (Golub and Van Loan, Matrix Computations, chapter 4).
    `centres` must be sorted by their first coordinate.
    """
    support = covariance.ranges[0] if covariance.name == "wendland" else np.inf
    panels: dict[int, Array] = {}

    def remainder(start: int, end: int, top: int) -> Array:
        """A piece of the matrix's columns from `start` on, less what the earlier panels account for."""
        piece = covariance.between(centres[top : min(top + _PIECE, end)], centres[start : start + _PANEL])
        for first, earlier in panels.items():
            rows, columns = earlier[top - first :][: len(piece)], earlier[start - first :][:_PANEL]
            piece[: len(rows), : len(columns)] -= rows @ columns.T
        return piece

    for start in range(0, len(centres), _PANEL):
        runtime.progress(f"Fitting {len(centres):,} points", start, len(centres))
        last = centres[start : start + _PANEL][-1]
        end = int(np.searchsorted(centres[:, 0], last[0] + support, side="right"))
        panel = np.vstack(list(runtime.split(partial(remainder, start, end), range(start, end, _PIECE))))
        try:
            panel[:_PANEL] = np.linalg.cholesky(panel[:_PANEL] + nugget * np.eye(panel.shape[1]))
        except np.linalg.LinAlgError:
            raise BlockoptError(
                f"the covariance of {len(centres):,} labels is singular to rounding; use fewer points"
            ) from None
        panel[_PANEL:] = solve_triangular(panel[:_PANEL], panel[_PANEL:].T, lower=True, check_finite=False).T
        panels[start] = panel
    return panels
