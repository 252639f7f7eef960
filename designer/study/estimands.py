"""What the criteria `targets` and `I` ask of a study, at some of its draws."""

from dataclasses import dataclass

import numpy as np

from designer.study.averages import region_runs
from designer.study.definition import Study
from designer.study.draws import Draws
from surrogates.parameters import NATURAL_RESPONSE
from surrogates.protocol import Array

_NUMBERS_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class StudyEstimands:
    """Meets `criteria.base.Estimands`.

    The draws keep the answers, which a search asks for again and again.
    """

    study: Study
    draws: Draws

    def of_targets(self, basis: Array) -> list[Array]:
        if (key := ("of targets", basis.tobytes())) not in self.draws.memo:
            self.draws.memo[key] = [each.form(self.draws.beta, basis) for each in self.study.targets.values()]
        return self.draws.memo[key]

    def of_predictions(self, basis: Array) -> Array:
        if (key := ("of predictions", basis.tobytes())) not in self.draws.memo:
            self.draws.memo[key] = self._of_predictions(basis)
        return self.draws.memo[key]

    def _of_predictions(self, basis: Array) -> Array:
        """The response is that of one trial in a typical block, where the random effects are 0."""
        model, link, runs = (
            self.study.model,
            self.study.response.link_function,
            region_runs(self.study.region),
        )
        terms, offsets, forms = model.matrix(runs), model.offset(runs), []
        f, beta = terms @ basis, self.draws.beta[: 1 if link.is_linear else None]
        for some in np.array_split(beta, min(len(beta), 1 + len(beta) * f.size // _NUMBERS_AT_ONCE)):
            forms.append((f.T * link.mean_slope(some @ terms.T + offsets)[:, None] ** 2) @ f / len(runs))
        treated = 1 - self.draws.parameters.get(NATURAL_RESPONSE.name, np.zeros(1))
        return np.concatenate(forms) * treated[:, None, None] ** 2
