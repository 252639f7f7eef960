"""The files that a [prior] section names: draws, or a fit's estimates and their covariance."""

from collections.abc import Callable

import numpy as np

from designer.io.draws import TermNames, read_draws
from designer.io.estimates import ESTIMATE_NAMES, FULL_TABLE_NAMES, FitTable, read_estimates
from designer.io.tables.opening import open_sheets
from designer.io.tables.sheet import Sheet, Source
from designer.io.tables.table import MAX_BYTES, find_table, open_table
from designer.io.vcov import VcovNames, read_vcov
from designer.study import Model
from designer.study.messages import at
from designer.study.prior import Estimates, GivenDraws
from designer.study.schema import PriorSchema
from surrogates.errors import InputError
from surrogates.protocol import Array

_LARGEST = 1e100  # as for a number in the study itself; its square is finite


def read_prior_files(
    source_of: Callable[[str], Source], given: PriorSchema, model: Model, warn: Callable[[str], None]
) -> GivenDraws | Estimates:
    """`source_of` gives the file or data frame that each name stands for."""
    key = "estimates" if given.file is None else "file"
    path = source_of(given.files[key])

    def warn_here(message: str) -> None:
        name = "" if isinstance(path, Sheet) else f", {given.files[key]}"
        warn(f"[prior] {key}{name}: {message}")

    with at(f"[prior] {key}"), open_sheets(path, MAX_BYTES) as sheets:
        if given.file is not None:
            if not any(_has_estimates(sheet, model) for sheet in sheets):
                return read_draws(find_table(sheets, path, TermNames(model)), model, warn_here)
            warn_here(
                "it is read as a fit's estimates and standard errors, which give independent normal priors; "
                "name it as [prior] estimates, and add vcov to allow for their correlations"
            )
        fit = read_estimates(find_table(sheets, path, ESTIMATE_NAMES), model, warn_here)
        if np.abs([fit.estimates, fit.estimates if fit.errors is None else fit.errors]).max() > _LARGEST:
            raise InputError(f"{path} has a number above {_LARGEST:g}; check that it is the right file")
        if given.vcov is None:
            return _estimates(fit, _independent(fit, path, warn_here))
    with at("[prior] vcov"), open_table(source_of(given.vcov), VcovNames(model)) as table:
        return _estimates(fit, read_vcov(table, fit, model))


def _has_estimates(sheet: Sheet, model: Model) -> bool:
    """Whether a row heads estimates and their errors, and is not a header of draws with such names."""
    return any(
        FULL_TABLE_NAMES.count_required(cells) == len(FULL_TABLE_NAMES.required)
        and not TermNames(model).count_required(cells)
        for _, cells in sheet.head
    )


def _independent(fit: FitTable, path: Source, warn: Callable[[str], None]) -> Array:
    if fit.errors is None:
        raise InputError(
            f"{path}: there is no column of standard errors; head one 'standard error', or give [prior] "
            "vcov. To take the estimates as known, give them as [prior.coefficients]"
        )
    for number, estimate, error in zip(fit.basis.used, fit.estimates, fit.errors, strict=True):
        if error == 0 and estimate != 0:
            warn(f"row {number} has a standard error of 0, so it is taken as known; save more digits if not")
    return np.diag(fit.errors**2)


def _estimates(fit: FitTable, covariance: Array) -> Estimates:
    to_model = fit.basis.to_model
    return Estimates(to_model @ fit.estimates, to_model @ covariance @ to_model.T)
