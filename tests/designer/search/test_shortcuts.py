"""Each of the search's shortcuts, against the long way round."""

from itertools import combinations_with_replacement

import numpy as np
import pytest

import blockopt
from designer.io.studyfile import load_study
from designer.methods.variants import method_for
from designer.objective.definition import Objective
from designer.objective.samples import search_draws
from designer.search import stages
from designer.search.combining import Combinations
from designer.search.level_peaks import LevelPeaks
from designer.search.peaks import Effort, listed_peaks
from designer.search.problem import Problem
from designer.search.scouting import scout_for
from designer.search.stand_in import StandIn
from designer.search.weighing import ByRuns, weighing_of
from designer.search.weighted import optimise_weighted
from designer.study.design import Support
from designer.study.layout.moves import random_blocks
from surrogates.methods import EXACT, MQL
from surrogates.runtime import Runtime
from tests.marks import SPARSE
from tests.studies import coded, seven_factors, shipped, treatments, two_factors


def problem_of(study, kind=EXACT):
    study = load_study(study)
    return Problem.of(Objective.of(study), method_for(kind, study), study.prior.fixed, Runtime())


def on_levels(**design):
    coefficients = {"intercept": 0.3, "a": {"uniform": [0.5, 2]}, "b": -1, "a:b": 0.4, "a^2": -0.5}
    factors = {"a": {"levels": [-1, -0.5, 0, 0.5, 1]}, "b": {"levels": [-1, 0, 1]}}
    return coded("a * b + a^2", coefficients, 1.5, 5, factors=factors, prior={"draws": 3}, design=design)


@pytest.mark.parametrize("design", [{}, {"repeats": False}, {"criterion": "A"}])
def test_the_compiled_exchange_finds_the_highest_of_all_blocks(design):
    problem, rng = problem_of(on_levels(**design), MQL), np.random.default_rng(0)
    x = random_blocks(problem.layout, rng, 6)
    sensitivity = problem.sensitivity(Support(x, np.full(6, 1 / 6)))
    found = LevelPeaks.of(StandIn.of(problem)).find(sensitivity, x, rng, Effort(10, 1.0, 8))
    assert not found.is_exhaustive
    assert problem.layout.allows(found.x).all()
    assert found.log_d[0] == pytest.approx(listed_peaks(sensitivity, 1e5).log_d[0])


@SPARSE
def test_many_treatments_get_a_close_bound():
    """With no annealed start, and a sensitivity that has only a few peaks at a time."""
    assert blockopt.design(treatments(60, 4, None)).efficiency_bound > 0.985


def test_it_serves_only_where_it_is_exact_and_keeps_the_rules():
    assert LevelPeaks.of(StandIn.of(problem_of(on_levels(), EXACT))) is None
    assert LevelPeaks.of(StandIn.of(problem_of(on_levels(include=[{"a": 0}]), MQL))) is None


def test_weighing_by_runs():
    problem, rng = problem_of(treatments(30, 3, 40)), np.random.default_rng(0)
    x, weights = random_blocks(problem.layout, rng, 200), rng.dirichlet(np.ones(200))
    weighing = weighing_of(problem, x)
    value, _, by_weight = problem.value_and_gradients(x[None], weights[None])
    assert isinstance(weighing, ByRuns)
    ours = weighing.value_and_gradient(weights)
    np.testing.assert_allclose(np.append(*ours), np.append(value, by_weight))


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_the_quadratic_follows_the_criterion_and_its_best_combination_is_found(criterion):
    problem, rng = problem_of(on_levels(criterion=criterion)), np.random.default_rng(0)
    optimum = optimise_weighted(problem, rng)
    pool = Combinations.around(problem, optimum, rng, varied=True)

    def quadratic(weights):
        return weights @ pool.slope - np.vecdot(weights @ pool.curvature, weights) / 2

    own = np.append(optimum.design.weights, np.zeros(len(pool.x) - len(optimum.design.x)))
    moved = 0.9 * own + 0.1 * rng.dirichlet(np.full(len(own), 0.01))
    truth = problem.value_of(Support(pool.x, moved)) - optimum.value
    assert quadratic(moved) - quadratic(own) == pytest.approx(truth, rel=0.02)

    pool = pool._replace(x=pool.x[:20], slope=pool.slope[:20], curvature=pool.curvature[:20, :20])
    every = np.array(list(combinations_with_replacement(range(20), 3)))
    best = every[quadratic(np.eye(20)[every].mean(axis=1)).argmax()]
    assert sorted(pool.best(3, 1, rng)[0].tolist()) == sorted(pool.x[best].tolist())


def scout_of(study):
    study = load_study(study)
    return scout_for(Objective.of(study), method_for(EXACT, study), search_draws(study)[-1], Runtime())


def test_a_scout_is_used_only_where_it_pays_and_is_near_the_truth():
    assert scout_of(shipped("dose-response")) is not None
    assert scout_of(shipped("example2")) is None
    assert scout_of(two_factors((0, 2, 2), 9, link="cloglog", trials=4)) is None


@pytest.mark.parametrize("blocks", [None, 5])
def test_scouting_loses_nothing(blocks, monkeypatch):
    study = two_factors(
        ({"normal": [0, 0.5]}, {"uniform": [1, 3]}, 1), 0.2, 3, trials=20, prior={"draws": 64}
    )
    assert scout_of(study) is not None
    scouted = blockopt.design(study, blocks=blocks, method="exact", starts=blocks and 16)
    monkeypatch.setattr(stages, "scout_for", lambda *_: None)
    plain = blockopt.design(study, blocks=blocks, method="exact", starts=blocks and 16)
    assert scouted.criterion > plain.criterion - 1e-5
    assert scouted.efficiency_bound == pytest.approx(plain.efficiency_bound, abs=2e-4)


@SPARSE
def test_seven_factors_are_as_good_as_algdesigns():
    assert blockopt.design(seven_factors()).criterion > -14.8965
