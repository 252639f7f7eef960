"""Interpolators of Q, fitted to values of it. Serving them takes NumPy and numba alone.

There are two forms: `spline`, whose compiled kernel is in `lookup`, and `kriging`, whose kernels are in
`radial`. Both work in the coordinates of `warp`. Kriging learns a `correction` to the method `averaged`, or
in an older fit Q itself. The package `training` fits them.
"""

from surrogates.domain import Domain
from surrogates.fitted.protocol import Export, Fitted


def restore(domain: Domain, export: Export) -> Fitted:
    """The surrogate that gave `export`. Raises ValueError if its settings or arrays are not a valid fit."""
    if export.form == "spline":
        from surrogates.fitted.spline import Spline

        return Spline.restore(domain, export)
    if export.form == "kriging":
        from surrogates.fitted.kriging import Kriging

        return Kriging.restore(domain, export)
    raise ValueError(f"its form, {export.form!r}, is unknown; a newer blockopt may read it")
