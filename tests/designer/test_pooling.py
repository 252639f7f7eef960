"""Alike runs in a large block: pooled, they give the information of the block as it stands."""

from dataclasses import replace

import numpy as np
import pytest

import blockopt
from designer.io.studyfile import load_study
from designer.methods.variants import method_for
from designer.objective import pooling
from designer.objective.definition import Objective
from designer.search.problem import Problem
from designer.study.design import Design
from designer.study.layout.moves import random_blocks
from surrogates.methods import AVERAGED, EXACT
from surrogates.runtime import Runtime
from tests.studies import clusters, coded


def study_of(prior=None, design=None, **model):
    factors = {"arm": {"levels": [0, 1]}, "x": {"range": [-1, 1], "per_block": True}}
    coefficients = {"intercept": {"normal": [-0.5, 0.3]}, "arm": 0.7, "x": 0.4, "arm:x": 0.2}
    prior = {"draws": 5} | (prior or {})
    return load_study(
        coded("arm * x", coefficients, 0.6, 16, factors=factors, prior=prior, design=design, **model)
    )


def problem_of(study, kind):
    return Problem.of(Objective.of(study), method_for(kind, study), study.prior.fixed, Runtime())


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (EXACT, {}),
        (EXACT, {"trials": 3}),
        (EXACT, {"design": {"variance": "estimated"}}),
        (EXACT, {"family": "poisson"}),
        (AVERAGED, {"link": "probit", "prior": {"natural_response": 0.1}}),
    ],
)
def test_values_and_gradients_are_those_of_the_whole_block(kind, keys, monkeypatch):
    study, rng = study_of(**keys), np.random.default_rng(0)
    x, weights = random_blocks(study.layout, rng, 8).reshape(2, 4, 16, 2), np.full((2, 4), 0.25)
    x[0, 0, :, 0] = 1
    pooled = problem_of(study, kind)
    monkeypatch.setattr(pooling, "_SMALLEST_BLOCK", 17)
    whole = problem_of(study, kind)
    assert (pooled.information.is_pooled, whole.information.is_pooled) == (True, False)
    for ours, truth in zip(*(each.value_and_gradients(x, weights) for each in (pooled, whole)), strict=True):
        np.testing.assert_allclose(ours, truth, atol=2e-6)


@pytest.mark.parametrize(
    "keys",
    [{"trials": 3, "prior": {"run_sigma2": 0.2}}, {"family": "negative-binomial", "prior": {"theta": 3}}],
)
def test_overdispersed_runs_are_not_pooled(keys):
    assert pooling.pooled_kinds(study_of(**keys)) is None


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_standard_errors_are_those_of_the_whole_blocks(family, monkeypatch):
    study = clusters(24, family=family)
    pooled = blockopt.design(study)
    monkeypatch.setattr(pooling, "_SMALLEST_BLOCK", 25)
    whole = blockopt.design(study)
    for name, term in whole.precision.terms.items():
        assert pooled.precision.terms[name].standard_error == pytest.approx(term.standard_error, rel=1e-6)
        assert pooled.precision.terms[name].degrees_of_freedom == pytest.approx(
            term.degrees_of_freedom, rel=1e-5
        )


def test_a_cluster_of_200_people_is_one_run_of_200_trials():
    people, trials = (blockopt.design(clusters(size, trials=200 // size, link="probit")) for size in (200, 1))
    assert people.precision.terms["arm"].standard_error == pytest.approx(
        trials.precision.terms["arm"].standard_error
    )
    assert people.criterion == pytest.approx(trials.criterion)


def test_many_kinds_of_run_are_pooled_only_in_a_very_large_block():
    def kinds(size):
        factors = {"a": {"levels": [0, 1]}, "b": {"levels": [0, 1, 2]}}
        return pooling.pooled_kinds(
            load_study(coded("a + b", {"intercept": 0, "a": 1, "b": 1}, 1, size, factors=factors))
        )

    assert (kinds(24), kinds(64)) == (None, 6)


def test_blocks_already_run_need_not_be_on_the_levels(tmp_path):
    """Their many different runs put exact Q out of reach."""
    rows = (f"{block},{arm:.3f}" for block in (1, 2) for arm in np.linspace(0, 1, 30))
    (tmp_path / "runs.csv").write_text("\n".join(["block,arm", *rows]))
    result = blockopt.design(
        clusters(30, per_block=False, link="probit"), blocks=4, augment=tmp_path / "runs.csv", warn=str
    )
    assert sum(block.count for block in result.blocks) == 6


def test_a_surrogate_leaves_the_blocks_already_run_to_pooled_q():
    study, rng = study_of(), np.random.default_rng(0)
    done = Design.whole(list(random_blocks(study.layout, rng, 2)), [1, 1])
    objective, exact = Objective.of(study.with_options(blocks=2), done), method_for(EXACT, study)
    fitted = replace(exact, information=study.response.exact(1e-6), stands_for=exact.information)
    ours, truth = (
        Problem.of(objective, each, study.prior.fixed, Runtime()).fixed for each in (fitted, exact)
    )
    np.testing.assert_allclose(ours, truth)
