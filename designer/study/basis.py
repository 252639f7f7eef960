"""From the coefficients of someone's fit to the model's own, whichever level the fit took as reference."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from designer.study.messages import listed, quoted
from designer.study.model import Model
from designer.study.renaming import REFIT
from designer.study.spelling import Column, Part, name_of
from surrogates.errors import InputError
from surrogates.protocol import Array

_TRIAL_RUNS_PER_TERM = 40  # at random; so many all but surely meet every combination of levels
_DECIMALS = 9  # contrasts are small whole numbers, and the rest is the solver's rounding


class Basis(NamedTuple):
    """The model's coefficients are `to_model` (p, used) times those that are used."""

    used: dict[int, Column]  # by the number of each one's column or row
    to_model: Array


def basis_of(names: Mapping[int, str], model: Model, noun: str, warn: Callable[[str], None]) -> Basis:
    """`names` go by the number of their "column" or "row", the `noun`. Those of other terms are left out."""
    found, own = columns_in(names, model, noun), list(map(frozenset, model.columns))
    if set(found.values()) <= set(own):
        basis = Basis(found, np.array([[column == each for each in found.values()] for column in own], float))
    else:
        _refuse_unclear_contrasts(names, found, model)
        basis = _converted(found, model)
    if not basis.used or np.linalg.matrix_rank(basis.to_model) < len(own):
        missing = [name for name, each in zip(model.names, own, strict=True) if each not in found.values()]
        spare = [name for number, name in names.items() if number not in found and name]
        raise InputError(f"there is no {noun} for {listed(missing)}; {_remedy(missing[0], spare, model)}")
    if foreign := [names[number] for number, column in basis.used.items() if column not in own]:
        warn(
            f"the fit codes its terms in another way than the study ({listed(list(map(quoted, foreign)))}"
            f"{''.join(_references(basis, model))}); its coefficients were converted to the study's"
        )
    return basis


def columns_in(names: Mapping[int, str], model: Model, noun: str) -> dict[int, Column]:
    """What each name stands for, if anything. The closer spelling wins, so `t` and `T` can both be terms."""
    readings = {number: model.spellings.read(name) for number, name in names.items()}
    numbers: dict[Column, int] = {}
    for number in sorted(readings, key=lambda number: readings[number].looseness):
        columns, looseness, ignores_case = readings[number]
        taken = {each for each in columns & numbers.keys() if readings[numbers[each]].looseness < looseness}
        if not columns or (ignores_case and taken == columns):
            continue
        column, *rivals = sorted(columns - taken, key=_name) or sorted(columns, key=_name)[:1]
        if rivals:
            raise InputError(
                f"the {noun} {quoted(names[number])} may be {_name(column)} or {_name(rivals[0])}; "
                "spell it as the study does"
            )
        if numbers.setdefault(column, number) != number:
            first, second = sorted((numbers[column], number))
            raise InputError(
                f"{noun}s {first} and {second}, {quoted(names[first])} and {quoted(names[second])}, both "
                f"stand for {_name(column)}; delete one"
            )
    return dict(sorted((number, column) for column, number in numbers.items()))


def _converted(found: Mapping[int, Column], model: Model) -> Basis:
    """By regression of the fit's columns on the model's, with each variable set at random by itself."""
    rng, runs = np.random.default_rng(0), _TRIAL_RUNS_PER_TERM * (len(model.names) + len(found))
    settings = {
        name: rng.choice(model.levels[name], runs) if name in model.levels else rng.normal(size=runs)
        for name in model.formula.variables
    }
    summed = {part for column in found.values() for part in column if part.is_sum}

    def values(part: Part) -> Array:
        setting = settings[part.variable]
        if part.level is None:
            return setting
        named = [str(each.level) for each in summed if each.variable == part.variable]
        return 1.0 * (setting == part.level) - (part.is_sum & ~np.isin(setting, named))

    ours, theirs = (
        np.column_stack([np.prod([np.ones(runs), *map(values, column)], axis=0) for column in columns])
        for columns in (model.columns, found.values())
    )
    to_model = np.linalg.lstsq(ours, theirs)[0].round(_DECIMALS) + 0.0
    fits = np.isclose(ours @ to_model, theirs, atol=1e-6).all(axis=0)
    used = {number: column for (number, column), fit in zip(found.items(), fits, strict=True) if fit}
    return Basis(used, to_model[:, fits])


def _refuse_unclear_contrasts(names: Mapping[int, str], found: Mapping[int, Column], model: Model) -> None:
    own = {part for column in model.columns for part in column}
    for factor, levels in model.levels.items():
        parts = {part: names[n] for n, column in found.items() for part in column if part.variable == factor}
        # With levels 1 to 4, R's `period1` to `period3` may be levels or the numbers of contrasts.
        if {part.level for part in parts} == set(map(str, range(1, len(levels)))):
            for name in (name for part, name in parts.items() if part not in own and "[" not in name):
                raise InputError(
                    model.lookup.other_basis(name) or f"{quoted(name)} may be a level or a contrast"
                )
        if any(part.is_sum for part in parts):
            for name in (name for n, name in names.items() if n not in found and "[S." in name):
                raise InputError(f"{quoted(name)} is a sum contrast of a level that the study lacks; {REFIT}")


def _references(basis: Basis, model: Model) -> Iterator[str]:
    """No name shows the level that a fit left out, so the reader is told which it was taken to be."""
    parts = {part for column in basis.used.values() for part in column}
    recoded = {part.variable for part in parts.difference(*model.columns)}
    for factor, levels in model.levels.items():
        left = set(levels) - {part.level for part in parts if part.variable == factor}
        if factor in recoded and len(left) == 1:
            yield f", leaving out {factor} = {left.pop()}"


def _remedy(missing: str, spare: Sequence[str], model: Model) -> str:
    if reason := next(filter(None, map(model.lookup.other_basis, spare)), None):
        return reason
    # Names of levels differ by a letter or two, so likeness says nothing of which level is meant.
    if "[" not in missing and (near := get_close_matches(missing, [name[:100] for name in spare], 1)):
        return f"if {quoted(near[0])} is {missing} itself, neither centred nor rescaled, rename it"
    others = f" (these are not its terms: {listed(list(map(quoted, spare)))})" if spare else ""
    return f"add one, or make the study's formula and levels those of the fit{others}"


def _name(column: Column) -> str:
    return name_of(sorted(column, key=str))
