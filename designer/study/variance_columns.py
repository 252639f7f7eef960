"""The columns in which a table of draws has the variances of the random effects."""

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from designer.study.messages import listed
from designer.study.model import Model
from surrogates.errors import InputError
from surrogates.protocol import Array

_BRMS = re.compile(r"(?:sd|cor)_(?P<group>.+?)__(?P<terms>.+)", re.IGNORECASE)
_RSTANARM = re.compile(r"Sigma\[(?P<inside>.+)\]", re.IGNORECASE)
_ROUNDING = 1e-9


class Entry(NamedTuple):
    """One column's place in the covariance matrix G of a grouping factor's effects."""

    group: str
    cell: tuple[int, int] | None  # row ≤ column; None if it is of an effect that the model lacks
    is_standardised: bool  # a deviation or a correlation, as in brms; else a variance or a covariance


def variance_entries(
    names: Mapping[int, str], model: Model, warn: Callable[[str], None]
) -> tuple[dict[int, Entry], list[int]]:
    """By column number, the entries that make up the block's G, if any do; and the variances left over."""
    found = {number: entry for number, name in names.items() if (entry := _entry(name, model))}
    group = _block_group(list(dict.fromkeys(entry.group for entry in found.values())), model, warn)
    entries = {number: entry for number, entry in found.items() if entry.group == group and entry.cell}
    cells, size = [entry.cell for entry in entries.values()], len(model.effects.names)
    if len(set(cells)) < len(cells) or len({entry.is_standardised for entry in entries.values()}) > 1:
        twice = listed([names[number] for number in entries])
        raise InputError(f"the columns {twice} give a variance twice, or in two ways; keep one set")
    if any((k, k) not in cells for k in range(size)):
        entries = {}
    elif absent := [pair for pair in combinations(range(size), 2) if pair not in cells]:
        pairs = listed([" with ".join(model.effects.names[k] for k in pair) for pair in absent])
        warn(f"no column has the correlation of the random effects of {pairs}, so it is taken to be 0")
    return entries, [number for number in found if number not in entries]


def run_variance_column(names: Mapping[int, str], model: Model) -> tuple[int, bool] | None:
    """The number of that for the formula's effect on each run, and whether it holds a deviation."""
    for number, name in names.items():
        if (entry := _entry(name, model)) and entry.group == model.formula.run_group:
            return number, entry.is_standardised
    return None


def covariances(entries: Mapping[int, Entry], values: Mapping[int, Array], size: int) -> Array:
    """G for each draw, as (draws, size, size)."""
    matrices = np.zeros((len(values[next(iter(entries))]), size, size))
    for number, entry in entries.items():
        assert entry.cell is not None
        row, column = entry.cell
        matrices[:, row, column] = matrices[:, column, row] = values[number]
    if any(entry.is_standardised for entry in entries.values()):
        deviations = np.einsum("nkk->nk", matrices).copy()
        matrices = np.where(np.eye(size), 1, matrices) * deviations[:, None] * deviations[..., None]
    if not (is_sound := is_covariance(matrices)).all():
        raise InputError(
            f"the variances and correlations of draw {is_sound.argmin() + 1} make no covariance matrix; "
            "save the draws again, with all their digits"
        )
    return nearest_covariance(matrices)


def nearest_covariance(matrices: Array) -> Array:
    """Each of (..., r, r) with its variances kept, and its correlations made positive semi-definite."""
    matrices = (matrices + matrices.mT) / 2
    scale = np.sqrt(np.einsum("...kk->...k", matrices).clip(0))
    values, vectors = np.linalg.eigh(matrices / (scale[..., None, :] * scale[..., None]).clip(1e-300))
    root = vectors * np.sqrt(values.clip(0))[..., None, :]
    root *= (scale / np.linalg.norm(root, axis=-1).clip(1e-300))[..., None]
    return np.where(values[..., :1, None] < 0, root @ root.mT, matrices)


def is_covariance(matrices: Array, rounding: float = _ROUNDING) -> Array:
    """Whether each of (..., r, r) is symmetric and positive semi-definite, to `rounding` of a correlation."""
    scale = np.sqrt(np.abs(np.einsum("...kk->...k", matrices))) + 1e-100
    with np.errstate(over="ignore"):
        correlation = (matrices / scale[..., None, :] / scale[..., None]).clip(-2, 2)
    is_symmetric = np.abs(correlation - correlation.mT).max(axis=(-2, -1)) <= rounding
    return is_symmetric & (np.linalg.eigvalsh(correlation)[..., 0] >= -rounding)


def _block_group(groups: list[str], model: Model, warn: Callable[[str], None]) -> str | None:
    named = model.formula.group
    if same := [group for group in groups if group.casefold() == named.casefold()]:
        return named if named in same else same[0]
    if len(groups) > 1:
        raise InputError(
            f"there are variances for {listed(groups)}, and a study has one grouping factor; name the one "
            f"that is the block in the formula, as in + (1 | {groups[0]})"
        )
    if groups and named != "block":
        warn(f"the variances for {groups[0]} are taken as those for {named}, the formula's grouping factor")
    return groups[0] if groups else None


def _entry(name: str, model: Model) -> Entry | None:
    if brms := _BRMS.fullmatch(name):
        terms = brms["terms"]
        pairs = [(terms, terms)] if name.lower().startswith("sd_") else list(_splits(terms, "__"))
        cells = filter(None, (_cell(*pair, model) for pair in pairs))
        return Entry(brms["group"], next(cells, None), is_standardised=True)
    if not (rstanarm := _RSTANARM.fullmatch(name)) or ":" not in name:
        return None
    # Both a nested group and an interaction have colons in their names.
    readings = [
        Entry(group, _cell(*pair, model), is_standardised=False)
        for group, terms in _splits(rstanarm["inside"], ":")
        for pair in _splits(terms, ",")
        if pair[0] == pair[1] or all(model.spellings.read(term).columns for term in pair)
    ]
    return readings[0] if readings else Entry(rstanarm["inside"].rpartition(":")[0], None, False)


def _splits(text: str, separator: str) -> Iterator[tuple[str, str]]:
    return ((text[: found.start()], text[found.end() :]) for found in re.finditer(separator, text))


def _cell(first: str, second: str, model: Model) -> tuple[int, int] | None:
    columns = dict(zip(model.names, map(frozenset, model.columns), strict=True))
    effects = [{columns.get(name, frozenset())} for name in model.effects.names]
    meant = [set(model.spellings.read(term).columns) for term in (first, second)]
    if not all(each in effects for each in meant):
        return None
    row, column = sorted(map(effects.index, meant))
    return row, column
