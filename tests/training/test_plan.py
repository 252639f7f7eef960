"""The choices that training makes, its limits, and its nominal costs."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrogates.domain import Domain
from surrogates.errors import InputError
from surrogates.families import response_of
from tests.training.fits import domain, trained
from training import generous_domain, serving_cost, training_cost
from training.grid import Grid, warp_for
from training.options import Options
from training.plan import make_plan

DOMAINS = st.builds(
    domain,
    st.integers(1, 8),
    st.tuples(st.floats(0, 1000), st.floats(0, 1000)).map(lambda pair: tuple(sorted(pair)))
    | st.floats(0, 1000),
    st.floats(1e-3, 100),
    st.sampled_from(["logit", "probit", "cloglog"]),
    st.integers(1, 2),
)


@pytest.mark.parametrize(
    ("where", "options", "chosen"),
    [
        (domain(4), {}, ("spline", "labels", 1e-3)),
        (domain(4, 1, 8, "probit", 10), {}, ("spline", "labels", 1e-3)),
        (domain(4, 1, 20, "probit", 30), {}, ("spline", "kriging", 1e-3)),
        (domain(4), {"points": 200}, ("spline", "kriging", None)),
        (domain(5), {}, ("wendland", None, 5e-3)),
        (domain(32), {}, ("wendland", None, 5e-3)),
    ],
)
def test_what_is_left_open_is_chosen(where, options, chosen):
    plan = make_plan(where, Options(**options))
    assert (plan.kind, plan.fill, plan.tolerance) == chosen


def test_the_papers_recipe_has_its_10000_points():
    plan = make_plan(domain(4), Options(recipe="paper"))
    assert (plan.kind, plan.points, plan.tolerance) == ("wendland", 10_000, None)


@pytest.mark.parametrize(
    ("where", "options", "message"),
    [
        (domain(), {"kind": "forest"}, "kind is 'forest'; use wendland or gp or spline"),
        (domain(), {"degree": 2}, "degree is 2; use 1 or 3"),
        (domain(), {"points": 19}, "points is 19; give a whole number, 20 or more"),
        (domain(), {"max_points": 100.5}, "max-points is 100.5"),
        (domain(), {"seed": -1}, "seed is -1"),
        (domain(), {"tolerance": math.nan}, "tolerance is nan"),
        (domain(), {"tolerance": 0}, "tolerance is 0"),
        (domain(), {"points": 100, "tolerance": 0.1}, "max-points instead"),
        (domain(), {"recipe": "paper", "kind": "gp"}, "give it only points"),
        (domain(2, (1, 2)), {"recipe": "paper"}, "one value of σ²"),
        (domain(), {"kind": "wendland", "degree": 1}, "apply to a spline"),
        (domain(), {"kind": "wendland", "points": 30_001}, "at most 30,000"),
        (domain(), {"points": 10**9}, "at most 1,000,000"),
        (domain(4), {"fill": "labels", "points": 20}, "the coarsest grid has 38 points"),
        (domain(5), {"kind": "spline"}, "blocks of at most 4"),
        (domain(33), {}, "block size is 33, and a surrogate's limit is 32"),
        (domain(2, 1001), {}, "limit is 1000"),
        (domain(2, 1, 101), {}, "limit is 100"),
        (domain(10, 1, 8, "probit", 20), {"recipe": "paper"}, "outcomes"),
        (
            domain(10, 1, 8, "probit", 20),
            {"tolerance": 1e-5},
            "cannot confirm so small an error; give 1.2e-04",
        ),
        (domain(4, 1000, 8, "probit", 40), {"points": 10**6}, "hours of one core"),
        (domain(2, trials=(1, 2)), {}, "the same trials in every run"),
        (domain(2, 1, 31, "log", family="negative-binomial", theta=3), {}, "limit is 30"),
        (Domain(response_of("gaussian", residual_variance=1), 2, (1, 1), 5), {}, "needs no surrogate"),
        (Domain(response_of("poisson"), 2, (1, 1), 5), {}, "needs no surrogate"),
    ],
)
def test_a_bad_request_is_explained(where, options, message):
    with pytest.raises(InputError, match=message):
        make_plan(where, Options(**options))


@given(DOMAINS)
def test_a_generous_domain_covers_the_need_and_can_be_planned(needed):
    generous = generous_domain(needed)
    assert generous.covers(needed)
    assert generous_domain(generous) == generous
    assert generous.has_sigma2_input == needed.has_sigma2_input
    assert 0 < serving_cost(generous) < training_cost(generous) < math.inf


def test_nearby_needs_share_a_domain():
    needs = [domain(4, sigma2, eta_max) for sigma2 in ((1.2, 4), (1.9, 2.1)) for eta_max in (3, 17)]
    assert set(map(generous_domain, needs)) == {domain(4, (1, 5), 20)}


def test_what_cannot_be_trained_costs_infinitely_much():
    assert training_cost(domain(33)) == training_cost(generous_domain(domain(2, 1, 500))) == math.inf


def test_a_default_spline_costs_what_was_foreseen():
    where = domain(4, 5, 20)
    assert trained(where).fitted.cost(4, 5) == serving_cost(where)


@given(st.integers(1, 4), st.sampled_from(["probit", "cloglog"]), st.sampled_from([4, 6, 8]), st.booleans())
def test_a_grid_has_one_node_for_each_class_of_symmetric_points(m, link, cells, varies):
    where = domain(m, (1, 1 + varies), 5, link)
    grid = Grid(warp_for(where), 3, cells, 4 * varies)
    signs = (1, -1) if link == "probit" else (1,)
    classes = {
        (min(tuple(sorted(sign * eta)) for sign in signs), sigma2)
        for eta, sigma2 in zip(*grid.points(), strict=True)
    }
    assert len(classes) == grid.size == len(grid.points()[0])
