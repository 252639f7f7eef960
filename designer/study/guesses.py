"""A prior from guesses at the mean response, at a few settings.

A range is taken as 95% of a normal distribution on the link's scale. At each draw, a guess is turned into the
η that has that mean over blocks, and the coefficients are solved for; by least squares, if there are more
guesses than they need.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from designer.study.averages import completed
from designer.study.distributions import Distribution
from designer.study.draws import Draws
from designer.study.factors import run_of
from designer.study.means import predictors_of
from designer.study.messages import at, listed, quoted
from designer.study.model import Model
from designer.study.region import Region
from surrogates.errors import InputError
from surrogates.parameters import NATURAL_RESPONSE
from surrogates.protocol import Array
from surrogates.response import Link

_HALF_RANGE = 1.959963984540054  # in standard deviations
_SURE = 1e-3  # the deviation of a single number, in least squares, as a share of the narrowest range's
_RANK_TOLERANCE = 1e-9
_MISFIT = 0.01  # of η, or for a linear link of the guesses' spread


@dataclass(frozen=True, eq=False)
class Guesses:
    """From k guesses on the link's scale, followed by the coefficients that are `given`, to all of β."""

    link: Link
    terms: Array  # (k, p)
    z: Array  # (k, r)
    offsets: Array
    given: NDArray[np.intp]
    solver: Array  # (p, k), with rows of 0 for those given

    def coefficients(self, stated: Array, draws: Draws) -> Array:
        """As (draws, p). The draws give the variances."""
        known = np.zeros((len(stated), len(self.solver)))
        known[:, self.given] = stated[:, len(self.terms) :]
        return known + (self._predictors(stated, draws) - known @ self.terms.T) @ self.solver.T

    def warn_of_misfit(
        self, stated: Sequence[Distribution], mean: Draws, warn: Callable[[str], None]
    ) -> None:
        """The model may be unable to pass through all the guesses."""
        centres = np.array([[each.mean for each in stated]])
        wanted = self._predictors(centres, mean)[0]
        allowed = np.array(
            [_HALF_RANGE * each.parameters[1] * (not each.is_known) for each in stated[: len(wanted)]]
        )
        misses = np.abs(self.terms @ mean.beta[0] - wanted) - allowed
        if misses.max() > _MISFIT * (
            np.ptp(wanted) + 1e-9 * np.abs(wanted).max() if self.link.is_linear else 1
        ):
            warn(
                "[prior] guesses: the formula cannot meet them all, so it is fitted to them; it misses "
                f"entry {misses.argmax() + 1} by most. Add a term, or widen or correct a guess"
            )

    def _predictors(self, stated: Array, draws: Draws) -> Array:
        means = self.link.mean(stated[:, : len(self.terms)])
        return predictors_of(self.link, means, self.z, draws) - self.offsets


def read_guesses(
    entries: Sequence[Mapping[str, Any]],
    given: Mapping[int, Distribution],
    model: Model,
    region: Region,
    link: Link,
    parameters: Mapping[str, Distribution],
) -> tuple[Guesses, tuple[Distribution, ...]]:
    """Also what is believed of the guesses and of the `given` coefficients, which go by their columns."""
    rows, offsets, beliefs = [], [], []
    natural = parameters[NATURAL_RESPONSE.name].mean if NATURAL_RESPONSE.name in parameters else None
    for number, entry in enumerate(entries, 1):
        with at(f"entry {number}"):
            settings = {name: value for name, value in entry.items() if name != "response"}
            if ranged := [name for name, value in settings.items() if isinstance(value, list)]:
                raise InputError(f"{ranged[0]} is a list; give one setting, and a range for response alone")
            run = run_of(settings, region.factors, is_bounded=False)
            row, offset = _row(run, model, region)
            rows.append(row)
            offsets.append(offset)
            beliefs.append(_belief(entry.get("response"), link, natural))
    terms, columns = np.array(rows), np.array(sorted(given), np.intp)
    deviations = np.array([0.0 if each.is_known else each.parameters[1] for each in beliefs])
    solver = _solver(terms, deviations, np.setdiff1d(np.arange(terms.shape[1]), columns), model)
    guesses = Guesses(link, terms, model.effects.matrix(terms), np.array(offsets), columns, solver)
    return guesses, (*beliefs, *(given[j] for j in columns.tolist()))


def _row(run: Array, model: Model, region: Region) -> tuple[Array, float]:
    """The terms and the offset. Without its exposure, a guess is a rate."""
    runs = completed(run, model, region)
    if model.is_control(runs).all():
        raise InputError(
            "a control responds at [prior] natural_response alone; give that, and leave out this guess"
        )
    runs = runs[~model.is_control(runs)]
    has_exposure = all(np.isfinite(run[k]) or not model.has_in_offset(k) for k in range(len(run)))
    with np.errstate(all="ignore"):
        terms, offset = (
            model.matrix(runs).mean(axis=0),
            float(model.offset(runs).mean()) if has_exposure else 0.0,
        )
    if not np.isfinite([*terms, offset]).all():
        raise InputError("the formula is undefined at these settings; give others")
    return terms, offset


def _belief(response: Any, link: Link, natural: float | None) -> Distribution:
    low, high = link.mean_range
    ends = response if isinstance(response, list) else [response, response]
    if any(not isinstance(end, float | int) or isinstance(end, bool) for end in ends) or ends[0] > ends[1]:
        said = "is missing" if response is None else f"is {quoted(response)}"
        raise InputError(f"response {said}; give a number, or a range [low, high]")
    if not max(low, natural or low) < ends[0] <= ends[1] < high:
        wanted = "a share above 0 and below 1, such as 0.3 for 30%" if high == 1 else "a mean above 0"
        if natural and low < ends[0] <= natural:
            wanted = f"a share above the natural response of {natural:g}, which it includes"
        raise InputError(f"response is {quoted(response)}; give {wanted}")
    lowest, highest = link.predictor(np.array(ends, float)).tolist()
    if ends[0] == ends[1]:
        return Distribution.of(lowest)
    return Distribution("normal", ((lowest + highest) / 2, (highest - lowest) / 2 / _HALF_RANGE))


def _solver(terms: Array, deviations: Array, free: NDArray[np.intp], model: Model) -> Array:
    """Refuses guesses that leave some of the `free` coefficients open."""
    if len(free) == 0:
        raise InputError(
            "[prior.coefficients] gives every term, so they are not needed; leave out one or the other"
        )
    sizes = np.linalg.norm(terms[:, free], axis=0)
    scaled = terms[:, free] / (sizes := np.where(sizes > 0, sizes, 1))
    _, values, directions = np.linalg.svd(scaled)
    if len(lost := directions[np.sum(values > _RANK_TOLERANCE) :]):
        names = [model.names[j] for j in free[np.linalg.norm(lost, axis=0) > 1e-6]]
        raise InputError(
            f"they leave {listed(names)} undetermined; add {len(lost)} more at other settings, or give "
            f'some of those terms in [prior.coefficients], as in "{names[-1]}" = 0'
        )
    least = _SURE * deviations[deviations > 0].min(initial=np.inf) if deviations.any() else 1.0
    weights, solver = 1 / np.maximum(deviations, least), np.zeros(terms.shape[::-1])
    solver[free] = np.linalg.pinv(scaled * weights[:, None], rtol=0) * weights / sizes[:, None]
    return solver
