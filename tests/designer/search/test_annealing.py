"""Whole designs on levels: the annealer's updates, and the designs that it is there to find."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest

import blockopt
from designer.io.studyfile import load_study
from designer.methods.variants import method_for
from designer.objective.definition import Objective
from designer.search import annealing
from designer.search.annealing_kernel import VALUE, try_moves
from designer.search.problem import Problem
from designer.search.stand_in import StandIn
from surrogates.methods import EXACT, MQL
from surrogates.runtime import Runtime
from tests.marks import SPARSE
from tests.studies import coded, quadratic_on_levels, treatments


def annealing_of(study, kind):
    study = load_study(study)
    problem = Problem.of(Objective.of(study), method_for(kind, study), study.prior.fixed, Runtime())
    return annealing.Annealing.of(problem, StandIn.of(problem), study.options.blocks)


def on_levels(sigma2=1.5, **design):
    coefficients = {"intercept": 0.3, "a": {"uniform": [0.5, 2]}, "b": -1, "a:b": 0.4, "a^2": -0.5}
    factors = {"a": {"levels": [-1, 0, 0.5, 1]}, "b": {"levels": [-1, 0, 1]}}
    design = {"blocks": 5} | design
    return coded("a * b + a^2", coefficients, sigma2, 3, factors=factors, prior={"draws": 4}, design=design)


def test_low_rank_updates_follow_the_criterion(monkeypatch):
    own, gains = annealing_of(on_levels(), MQL), []

    def log_det(runs):
        return 5 * own.problem.value(own.runs[runs][None], np.full((1, 5), 0.2))[0]

    def checked(candidates, chain, *rest):
        before = log_det(chain.runs)
        try_moves(candidates, chain, *rest)
        gains.append((chain.numbers[VALUE], log_det(chain.runs) - before))

    monkeypatch.setattr(annealing, "try_moves", checked)
    own.annealed(np.random.default_rng(0), np.inf)
    updated, truth = np.transpose(gains)
    np.testing.assert_allclose(updated, truth, atol=1e-4)  # the ridge, at a poor start
    assert np.count_nonzero(truth) > 3


@pytest.mark.parametrize(
    ("sigma2", "kind", "is_exact"), [(1.5, MQL, True), (0, EXACT, True), (1.5, EXACT, False)]
)
def test_the_stand_in_is_trusted_only_where_it_is_exact(sigma2, kind, is_exact):
    assert annealing_of(on_levels(sigma2), kind).stand_in.is_faithful == is_exact


def test_other_criteria_are_not_annealed():
    assert annealing_of(on_levels(criterion="A"), MQL) is None


@SPARSE
def test_annealed_designs_keep_the_rules():
    study = on_levels(repeats=False, constraints=["a + b <= 1"], blocks=4)
    for x in (annealing_of(study, MQL).annealed(np.random.default_rng(seed), np.inf) for seed in range(3)):
        assert (x.sum(axis=2) <= 1).all()
        assert all(len(np.unique(block, axis=0)) == 3 for block in x)


@SPARSE
@pytest.mark.parametrize(("count", "size", "blocks"), [(7, 3, 7), (13, 4, 13), (16, 4, 20)])
def test_balanced_incomplete_blocks_are_found(count, size, blocks):
    result = blockopt.design(treatments(count, size, blocks))
    labels = [sorted(run["t"] for run in block.runs) for block in result.blocks for _ in range(block.count)]
    meetings = Counter(pair for block in labels for pair in combinations(block, 2))
    assert list(meetings.values()) == [1] * (count * (count - 1) // 2)


@SPARSE
def test_a_blocked_quadratic_is_as_good_as_algdesigns():
    """R's AlgDesign gave −28.40 to −28.52 on five seeds."""
    assert blockopt.design(quadratic_on_levels()).criterion > -28.45
