"""A checked study."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from designer.study.draws import Draws
from designer.study.factors import Factor
from designer.study.layout import BlockLayout, layout_of
from designer.study.model import Model
from designer.study.prior import Prior
from designer.study.region import Region
from designer.study.schema import Options, StudySchema, plain, validated
from designer.study.targets import Target
from surrogates.parameters import PARAMETERS
from surrogates.protocol import Array
from surrogates.response import Response

_TYPICAL_BLOCKS = 16  # enough for some run to lie near the largest loadings


@dataclass(frozen=True, eq=False)
class Study:
    """What the user asked for: `given` as they wrote it, and the rest as the designer uses it."""

    given: StudySchema
    response: Response  # at the prior mean
    model: Model
    region: Region
    prior: Prior
    cautions: tuple[str, ...]  # for whoever reads a result
    trials_column: int | None = None  # the factor that holds each run's trials, if one does; it is the last
    unknown_exposures: tuple[str, ...] = ()  # names in the offset that wait for a run sheet
    targets: Mapping[str, Target] = field(default_factory=dict)

    @property
    def block_size(self) -> int:
        return self.given.model.block_size

    @property
    def stated_factors(self) -> tuple[Factor, ...]:
        """Those that a run sheet must have: all but the trials."""
        return self.region.factors[: self.trials_column]

    def response_in(self, runs: Array, draw: Draws | None = None) -> Response:
        """Of some runs (n, factors), with their trials; and with the parameters of one draw, if given."""
        changes: dict[str, Any] = {} if draw is None else dict(draw.parameters_at(0))
        if self.trials_column is not None:
            changes["trials"] = tuple(map(int, runs[:, self.trials_column].tolist()))
        return self.response.changed(**changes) if changes else self.response

    @property
    def options(self) -> Options:
        """The [design] section."""
        return self.given.design

    @property
    def estimates_variance(self) -> bool:
        """Whether the criterion allows for estimating σ², and the response's own parameters."""
        return self.options.variance == "estimated"

    @cached_property
    def layout(self) -> BlockLayout:
        """The blocks that are allowed."""
        return self._layout(self.options.method)

    def layout_for(self, method: str) -> BlockLayout:
        """The same, when another method than the study's own computes their information."""
        other = self._layout(method)
        return self.layout if other.is_ordered == self.layout.is_ordered else other  # which keeps its scale

    def _layout(self, method: str) -> BlockLayout:
        return layout_of(self.region, self.model, self.block_size, self.options, method)

    @cached_property
    def widest_spread(self) -> Any:
        """What a method's `cost` takes: the largest σ², or else the loadings of some typical blocks."""
        if self.model.effects.is_lone_intercept:
            return self.prior.sigma2_support[1]
        blocks = self.region.sample(np.random.default_rng(0), _TYPICAL_BLOCKS, self.block_size)
        return self.model.effects.spread(self.model.matrix(blocks), self.prior.mean(), slice(None))

    def with_options(self, **changes: Any) -> "Study":
        """Keys of [design] that change neither the region nor the terms. None restores a default."""
        options = self.options.model_dump(exclude_unset=True) | plain(changes)
        options = validated(Options, {key: value for key, value in options.items() if value is not None})
        return replace(self, given=self.given.model_copy(update={"design": options}))


def estimated_in_words(study: Study, block_variance: str, conjunction: str = "and") -> str:
    """What an analysis estimates beside the coefficients."""
    *others, last = block_variance, *(PARAMETERS[name].words for name in study.response.parameters)
    return f"{', '.join(others)} {conjunction} {last}" if others else last
