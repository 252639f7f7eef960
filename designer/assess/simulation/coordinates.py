"""The free coordinates of a fit, θ = (β, Λ's lower triangle, s), and the model at any θ.

Each of the response's own parameters is its least plus s², on its working scale. As with Λ, its bound is then
an ordinary maximum, and needs no constraint. What is known has no coordinate.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.experiment import Experiment
from designer.assess.power.nuisance import SIGMA2
from designer.assess.power.satterthwaite import run_effect_variance, working_weights
from surrogates.parameters import PARAMETERS, RUN_SIGMA2, Parameter
from surrogates.protocol import Array


def as_analysed(experiment: Experiment) -> Experiment:
    """An analyst pools normal effects that a design cannot tell apart, and needs to know neither."""
    response, root = experiment.response, experiment.root
    if RUN_SIGMA2.name in experiment.known:
        pooled = np.linalg.cholesky(
            root @ root.T + (run_effect_variance(response) + 1e-6) * np.eye(len(root))
        )
        return replace(
            experiment,
            response=response.unmixed,
            root=np.asarray(pooled, np.float64),
            known=experiment.known - {RUN_SIGMA2.name},
        )
    if not response.link_function.is_linear:
        return experiment
    if len(experiment.sizes) == 1 or (experiment.known and len(root) == 1):
        return replace(experiment, root=0 * root, known=frozenset([SIGMA2]))
    return replace(experiment, known=frozenset())


def free_parameters(experiment: Experiment) -> list[Parameter]:
    return [PARAMETERS[name] for name in experiment.response.parameters if name not in experiment.known]


def in_root(experiment: Experiment) -> slice:
    """Where θ holds Λ."""
    p, r = len(experiment.beta), len(experiment.root)
    return slice(p, p + (0 if experiment.is_variance_known else r * (r + 1) // 2))


def root_of(experiment: Experiment, theta: Array) -> Array:
    """Λ for each row of θ."""
    root = np.tile(experiment.root, (len(theta), 1, 1))
    if not experiment.is_variance_known:
        root[:, *np.tril_indices(len(experiment.root))] = theta[:, in_root(experiment)]
    return root


def parameters_of(experiment: Experiment, theta: Array) -> Array:
    """All of the response's, in their order and their own units, for each row of θ."""
    given = experiment.response.parameters
    values = np.tile(np.array(list(given.values()), np.float64), (len(theta), 1))
    for k, each in enumerate(free_parameters(experiment), in_root(experiment).stop):
        value = each.working(_working_range(each)[0] + theta[:, k] ** 2)
        values[:, list(given).index(each.name)] = value.clip(each.low, each.high)
    return values


def are_within_limits(experiment: Experiment, theta: Array) -> NDArray[np.bool_]:
    """Of the response's parameters."""
    widths = [np.ptp(_working_range(each)) for each in free_parameters(experiment)]
    return np.all(theta[:, in_root(experiment).stop :] ** 2 < widths, axis=1)


def resolutions(experiment: Experiment) -> Array:
    """For each coordinate past β, about the least that a block or a run can show, or 1 if that is less."""
    runs, entries = len(experiment.x), in_root(experiment)
    information = float(working_weights(experiment.response, experiment.eta).sum())
    own = [
        information / runs if each.is_run_variance else sum(experiment.response.trials_in(runs))
        for each in free_parameters(experiment)
    ]
    return np.maximum((entries.stop - entries.start) * [information / len(experiment.sizes)] + own, 1) ** -0.5


def sizes_at(experiment: Experiment, theta: Array, resolution: Array) -> Array:
    """The scale of each coordinate past β. Those of Λ share one."""
    entries = in_root(experiment)
    sizes = np.abs(theta)
    sizes[:, entries] = np.linalg.norm(theta[:, entries], axis=1, keepdims=True)
    return sizes[:, entries.start :] + resolution


def start_of(experiment: Experiment, resolution: Array) -> Array:
    """The experiment's own values, moved off the bounds, where the gradient is always 0."""
    root, r, free = experiment.root, len(experiment.root), free_parameters(experiment)
    parts = [experiment.beta]
    if not experiment.is_variance_known:
        parts.append(
            np.linalg.cholesky(root @ root.T + (resolution[0] / 2) ** 2 * np.eye(r))[np.tril_indices(r)]
        )
    for each, least in zip(free, resolution[len(resolution) - len(free) :], strict=True):
        low, high = _working_range(each)
        above = each.working(experiment.response.parameters[each.name]) - low + (least / 2) ** 2
        parts.append(np.sqrt([min(above, 0.9 * (high - low))]))
    return np.concatenate(parts)


def _working_range(parameter: Parameter) -> list[float]:
    return sorted(parameter.working(end) for end in (parameter.low, parameter.high))
