"""What each column of a table of draws holds, whether the table is a file or is given as rows."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from designer.study.basis import Basis, basis_of
from designer.study.messages import listed, quoted
from designer.study.model import Model
from designer.study.prior import GivenDraws
from designer.study.schema import MAX_DRAWS
from designer.study.variance_columns import Entry, covariances, run_variance_column, variance_entries
from surrogates.errors import InputError
from surrogates.parameters import PARAMETERS, RESIDUAL_VARIANCE, RUN_SIGMA2, THETA
from surrogates.protocol import Array

# What each optional column holds, and the headings that probably mean it.
_OPTIONAL = {
    "sigma2": (
        "the variance of the block effect (square a standard deviation first)",
        r".*(sigma|σ|variance).*|(block|re)?_?(sd|var|s2|s\^2|sig2|tau2?)([_.(\[].*|block)?",
    ),
    "weight": ("the weight of each draw", r".*weight.*|w|wts?|wgts?|prob|probability"),
}
# What brms and rstanarm call a response's parameters, and whether theirs is the square root of ours.
_OTHER_NAMES = {
    THETA.name: {"shape": False, "reciprocal_dispersion": False},
    RESIDUAL_VARIANCE.name: {"sigma": True},
}
# Row names, a sampler's records, and the effects of the pilot's own blocks, which say nothing of new ones.
BOOKKEEPING = re.compile(
    r"|X|\.\.\.1|Unnamed: 0|\.?(chain|iter|iteration|draw|id|index|row|sample)|.*__|lprior|log-posterior"
    r"|mean_PPD|(r_|z_\d|L_\d|Cor_\d|prior_|log_lik|b\[|b\.\.).*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class DrawColumns:
    """Columns go by their numbers, from 1."""

    names: Mapping[int, str]
    basis: Basis
    variances: Mapping[int, Entry]
    weight: int | None
    effects: int  # how many random effects the model has
    unknown: Sequence[str]  # the headings that mean nothing here
    parameters: Mapping[str, tuple[int, bool]]  # of the response: the column, and whether to square it

    @classmethod
    def of(cls, header: Sequence[str], model: Model, warn: Callable[[str], None]) -> "DrawColumns":
        names = dict(enumerate(header, 1))
        if "b_intercept" in map(_caseless, header):  # beside it, brms's Intercept is of centred predictors
            names = {number: name for number, name in names.items() if _caseless(name) != "intercept"}
        basis = basis_of(names, model, "column", warn)
        spare = {number: name for number, name in names.items() if number not in basis.used}
        parameters = _take_parameters(spare, model)
        weight, sigma2 = _take("weight", spare), _take("sigma2", spare)
        if sigma2 is None:
            variances, left = variance_entries(spare, model, warn)
        elif model.effects.is_lone_intercept:
            variances, left = {sigma2: Entry("", (0, 0), is_standardised=False)}, []
        else:
            raise InputError(
                "with random slopes a sigma2 column is not enough; delete it, and give [prior] covariance"
            )
        if left:
            warn(
                f"the study has no use for {listed([names[number] for number in left])}, as its random "
                f"effects are ({' + '.join(model.effects.names)} | {model.formula.group}); any variation "
                "that is left out makes the standard errors too small"
            )
        unknown = [
            name
            for number, name in spare.items()
            if number not in (*variances, *left) and not BOOKKEEPING.fullmatch(name)
        ]
        _refuse_misspelt(unknown, ["sigma2"] * (not variances) + ["weight"] * (weight is None))
        return cls(names, basis, variances, weight, len(model.effects.names), unknown, parameters)

    @property
    def used(self) -> list[int]:
        return [
            *self.basis.used,
            *self.variances,
            *(n for n, _ in self.parameters.values()),
            *filter(None, [self.weight]),
        ]

    def draws(self, values: Mapping[int, Array], place: Callable[[int, str], str]) -> GivenDraws:
        """From the values of the `used` columns. `place` names the cell of a draw and a heading."""
        beta = np.column_stack([values[number] for number in self.basis.used]) @ self.basis.to_model.T
        if len(beta) > MAX_DRAWS:
            raise InputError(f"there are {len(beta):,} draws, and the limit is {MAX_DRAWS:,}; thin them")
        diagonal = [n for n, entry in self.variances.items() if entry.cell and len(set(entry.cell)) == 1]
        for number in filter(None, [*diagonal, self.weight]):
            if values[number].min() < 0:
                index = int(np.argmax(values[number] < 0))
                raise InputError(
                    f"{place(index, self.names[number])}: {values[number][index]:g} is negative; "
                    "give 0 or more"
                )
        weight = np.ones(len(beta)) if self.weight is None else values[self.weight]
        if not weight.any():
            raise InputError("every weight is 0; give some draw a weight")
        counts, weight = weight > 0, weight / weight.max()
        covariance = covariances(self.variances, values, self.effects)[counts] if self.variances else None
        parameters = {}
        for name, (number, is_root) in self.parameters.items():
            own, parameter = values[number] * (np.abs(values[number]) if is_root else 1), PARAMETERS[name]
            if (is_outside := (own < parameter.low) | (own > parameter.high)).any():
                index = int(is_outside.argmax())
                raise InputError(
                    f"{place(index, self.names[number])}: {name} is {own[index]:g}; give {parameter.wanted}"
                )
            parameters[name] = own[counts]
        return GivenDraws(beta[counts], weight[counts] / weight.sum(), covariance, parameters)


def _take_parameters(spare: dict[int, str], model: Model) -> dict[str, tuple[int, bool]]:
    found = {}
    for name in model.parameters:
        for heading, is_root in {name: False, **_OTHER_NAMES.get(name, {})}.items():
            if name not in found and (number := _take(heading, spare)):
                found[name] = number, is_root
    if RUN_SIGMA2.name not in found and (column := run_variance_column(spare, model)):
        found[RUN_SIGMA2.name] = column
        del spare[column[0]]
    return found


def _take(name: str, spare: dict[int, str]) -> int | None:
    """Remove an optional column from `spare`, and give its number."""
    numbers = [number for number, heading in spare.items() if heading == name]
    numbers = numbers or [number for number, heading in spare.items() if _caseless(heading) == name]
    if len(numbers) > 1:
        raise InputError(f"columns {numbers[0]} and {numbers[1]} both stand for {name}; delete one")
    for number in numbers:
        del spare[number]
    return numbers[0] if numbers else None


def _refuse_misspelt(headings: Sequence[str], absent: Sequence[str]) -> None:
    for heading in headings:
        key = _caseless(heading)[:100]
        for name in absent:
            meaning, pattern = _OPTIONAL[name]
            if re.fullmatch(pattern, key) or (key[:1] == name[0] and get_close_matches(key, [name], 1, 0.8)):
                raise InputError(
                    f"the column {quoted(heading)} would be ignored; name it {name} if it holds {meaning}, "
                    "or else delete it"
                )


def _caseless(heading: str) -> str:
    return "".join(heading.split()).casefold()
