import json
from dataclasses import asdict

import numpy as np
import pytest
from scipy import optimize, special, stats

import blockopt
from designer.assess.power.experiment import Experiment
from designer.assess.precision import measure_precision
from designer.assess.simulation import simulate
from designer.assess.simulation.fit import fit
from designer.assess.simulation.separation import are_separated
from designer.study.design import Design
from surrogates.errors import InputError, OutOfReachError
from surrogates.runtime import Runtime, local_runtime
from tests.designer.corners import CORNERS, FACTORIAL, SLOPES, UNEQUAL, objective_of
from tests.studies import two_factors
from tests.surrogates.plain import MEANS


def simulated(objective, design, count, seed, runtime=None):
    return simulate(objective.study, design, count, seed, runtime or Runtime())


def fitted(objective, design, count):
    experiment = Experiment.at_prior_mean(objective.study, design)
    y = experiment.draw(0, range(count))
    return y, fit(experiment, y)


def spread(fits):
    return np.abs(fits.root[:, 0, 0])


def plain_fit(objective, design, y, effects=1, step=0.15):
    """Estimates, standard errors and Λ, by BFGS and finite differences on a fixed grid of effects."""
    response, blocks = objective.study.response, design.every_block()
    x = np.column_stack([np.ones(len(y)), np.concatenate(blocks)])
    firsts = np.cumsum([0, *map(len, blocks[:-1])])
    z = np.stack(np.meshgrid(*effects * [np.arange(-6, 6, step)])).reshape(effects, -1)
    z = z[:, (z**2).sum(0) < 36]

    def root_of(theta):
        root = np.zeros((effects, effects))
        root[np.tril_indices(effects)] = theta[3:]
        return root

    def loss(theta):
        mean = MEANS[response.link]((x @ theta[:3])[:, None] + x[:, :effects] @ root_of(theta) @ z)
        runs = special.xlogy(y[:, None], mean) + (
            -mean if response.family == "poisson" else special.xlog1py(response.trials - y[:, None], -mean)
        )
        return -special.logsumexp(np.add.reduceat(runs, firsts) - (z**2).sum(0) / 2, axis=1).sum()

    start = np.append(np.zeros(3), 0.5 * np.eye(effects)[np.tril_indices(effects)])
    theta = optimize.minimize(loss, start).x
    steps = 1e-3 * np.eye(len(theta))
    hessian = [
        [loss(theta + a + b) - loss(theta + a - b) - loss(theta - a + b) + loss(theta - a - b) for a in steps]
        for b in steps
    ]
    return theta[:3], np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal()[:3]), root_of(theta)


@pytest.mark.parametrize(
    "model",
    [{"trials": 2}, {"link": "probit", "trials": 4}, {"link": "cloglog", "trials": 3}, {"family": "poisson"}],
    ids=str,
)
def test_fits_match_a_plain_fit(model):
    objective = objective_of(**model)
    responses, fits = fitted(objective, UNEQUAL, 2)
    for y, estimates, errors, sigma in zip(
        responses, fits.estimates, fits.standard_errors, spread(fits), strict=True
    ):
        expected = plain_fit(objective, UNEQUAL, y)
        np.testing.assert_allclose(estimates, expected[0], atol=1e-4)
        np.testing.assert_allclose(errors, expected[1], rtol=2e-3)
        assert sigma == pytest.approx(abs(expected[2].item()), abs=1e-3)


def test_a_variance_of_zero_is_a_usable_fit():
    objective = objective_of(sigma2=0, trials=5)
    y, fits = fitted(objective, FACTORIAL, 40)
    assert fits.is_usable.all()
    assert 0.4 < np.mean(spread(fits) < 1e-3) < 0.8
    estimates, errors, _ = plain_fit(objective, FACTORIAL, y[spread(fits).argmin()])
    np.testing.assert_allclose(fits.estimates[spread(fits).argmin()], estimates, atol=1e-4)
    np.testing.assert_allclose(fits.standard_errors[spread(fits).argmin()], errors, rtol=1e-3)


@pytest.mark.parametrize("covariance", [SLOPES["covariance"], [[0.5, 0], [0, 0]]])
def test_random_slopes_match_a_plain_fit(covariance):
    objective = objective_of(formula=SLOPES["formula"], covariance=covariance, trials=4)
    y, fits = fitted(objective, UNEQUAL, 1)
    estimates, errors, _ = plain_fit(objective, UNEQUAL, y[0], effects=2, step=0.35)
    np.testing.assert_allclose(fits.estimates[0], estimates, atol=2e-4)
    np.testing.assert_allclose(fits.standard_errors[0], errors, rtol=3e-3)


def test_a_covariance_that_the_design_shows_only_in_part_fails_no_fit():
    """Two levels of a per-block factor show two variances, and G has three entries."""
    design = Design.whole([CORNERS[[0, 2]], CORNERS[[1, 3]]], [5, 5])
    assert fitted(objective_of(**SLOPES, trials=20), design, 30)[1].is_usable.all()


def test_huge_counts_are_fitted_as_their_logarithms_would_be():
    y, fits = fitted(objective_of((19, 0, 0), 0.3, family="poisson"), FACTORIAL, 20)
    levels = np.log(y.reshape(20, 12, 4).mean(2))
    np.testing.assert_allclose(fits.estimates[:, 0], levels.mean(1), atol=1e-5)
    np.testing.assert_allclose(fits.standard_errors[:, 0], levels.std(1) / np.sqrt(12), rtol=1e-3)
    np.testing.assert_allclose(fits.standard_errors[:, 1], y.sum(1) ** -0.5, rtol=1e-3)


def test_lone_trials_are_fitted_with_the_variance_known():
    """Under the probit link, that is a plain regression with its coefficients stretched by √(1 + σ²)."""
    design = Design.whole(list(CORNERS[:, None]), [15] * 4)
    plain, mixed = (
        Experiment.at_prior_mean(objective_of(sigma2=sigma2, link="probit").study, design)
        for sigma2 in (0, 3)
    )
    y = mixed.draw(0, range(5))
    np.testing.assert_allclose(fit(mixed, y).estimates, 2 * fit(plain, y).estimates, atol=1e-4)
    np.testing.assert_allclose(fit(mixed, y).standard_errors, 2 * fit(plain, y).standard_errors, rtol=1e-3)


@pytest.mark.parametrize("model", [{}, {"trials": 2}, {"family": "poisson"}], ids=str)
def test_separation_agrees_with_a_linear_programme(model):
    grid = np.random.default_rng(0).integers(-1, 2, (3, 4, 2)).astype(float)  # rich in ties
    objective, design = objective_of((-2, 1.8, -1.2), **model), Design.whole(list(grid), [1, 2, 1])
    experiment = Experiment.at_prior_mean(objective.study, design)
    responses, x = (
        experiment.draw(0, range(80)),
        objective.study.model.matrix(np.concatenate(design.every_block())),
    )
    expected = []
    for y in responses:
        rows = np.vstack([x[y > 0], -x[y < (np.inf if "family" in model else model.get("trials", 1))]])
        expected.append(
            optimize.linprog(-rows.sum(0), -rows, np.zeros(len(rows)), bounds=(-1, 1)).fun < -1e-7
        )
    assert 0.1 < np.mean(expected) < 0.9
    assert are_separated(experiment, responses).tolist() == expected


def test_blocks_that_are_each_of_one_mind_make_the_variance_diverge():
    experiment = Experiment.at_prior_mean(objective_of().study, FACTORIAL)
    fits = fit(experiment, np.tile([0.0, 1, 1], 4).repeat(4)[None])
    assert (fits.is_separated.item(), fits.is_usable.item()) == (False, False)


@pytest.mark.parametrize(
    "model", [{}, {"family": "poisson"}, {**SLOPES, "link": "probit", "trials": 6}], ids=str
)
def test_many_blocks_bear_out_the_large_sample_figures(model):
    objective, design = objective_of((0.2, 0.8, -0.1), **model), Design.whole(UNEQUAL.blocks, [40, 20, 10])
    count = 60 if "covariance" in model else 200
    result, precision = (
        simulated(objective, design, count, 0),
        measure_precision(objective, design, Runtime()),
    )
    assert result.separated == result.failed == 0
    for name, term in result.terms.items():
        large = precision.terms[name]
        assert term.median_estimate == pytest.approx(
            large.coefficient, abs=5 * large.standard_error / count**0.5
        )
        assert term.mean_standard_error == pytest.approx(large.standard_error, rel=0.04)
        assert term.standard_deviation == pytest.approx(large.standard_error, rel=3 / count**0.5)
        assert term.robust_deviation == pytest.approx(large.standard_error, rel=4 / count**0.5)
        assert term.power == pytest.approx(large.power, abs=1.5 / count**0.5)


def test_fits_that_are_not_usable_count_against_power():
    objective = objective_of((0, 3, 1), 3)
    result, (_, fits) = simulated(objective, FACTORIAL, 60, 0), fitted(objective, FACTORIAL, 60)
    assert min(result.separated, result.failed) > 0
    assert result.separated + result.failed == pytest.approx(np.isnan(fits.estimates[:, 1]).mean())
    p_values = 2 * stats.norm.sf(np.abs(fits.estimates / fits.standard_errors))
    assert result.terms["x1"].power == np.mean(p_values[:, 1] < 0.05)


def test_no_usable_fit_gives_none_and_not_nan():
    result = simulated(objective_of((0, 40, 0)), FACTORIAL, 5, 0)
    assert (result.separated, result.failed) == (1, 0)
    term = json.loads(json.dumps(asdict(result), allow_nan=False))["terms"]["x1"]
    assert (term["power"], term["standard_deviation"], term["mean_standard_error"]) == (0, None, None)


def test_the_seed_settles_the_result_and_the_workers_do_not():
    seen = []
    serial = simulated(objective_of(), UNEQUAL, 130, 1, Runtime(progress=lambda *step: seen.append(step[1:])))
    assert (seen[0], seen[-1]) == ((0, 130), (130, 130))
    with local_runtime(3) as runtime:
        assert simulated(objective_of(), UNEQUAL, 130, 1, runtime) == serial
    assert simulated(objective_of(), UNEQUAL, 130, 2).terms != serial.terms


def test_units_change_nothing():
    coded = simulated(objective_of(), UNEQUAL, 30, 0).terms["x1"]
    design = Design.whole([block * [100, 1] + [5000, 0] for block in UNEQUAL.blocks], UNEQUAL.counts)
    natural = simulated(objective_of((-39.8, 0.008, -0.5), x1=(4900, 5100)), design, 30, 0).terms["x1"]
    assert natural.power == coded.power
    assert 100 * natural.mean_standard_error == pytest.approx(coded.mean_standard_error, rel=1e-6)


@pytest.mark.parametrize(
    ("design", "experiments", "message"),
    [
        (FACTORIAL, 0, "simulate is 0"),
        (FACTORIAL, 2.5, "simulate is 2.5"),
        (FACTORIAL, 100_001, "from 1 to 100,000"),
        (Design.whole([CORNERS], [10**6]), 1, "so large an experiment"),
        (Design.whole([CORNERS], [10**4]), 10**4, "at most 2,500"),
    ],
)
def test_bad_requests_are_refused(design, experiments, message):
    with pytest.raises(InputError, match=message):
        simulated(objective_of(), design, experiments, 0)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"beta": (30, 0, 0), "family": "poisson"}, "Poisson mean"),
        ({**SLOPES, "covariance": [[60, 0], [0, 1]]}, "variance 61"),
    ],
)
def test_extreme_models_are_refused(model, message):
    with pytest.raises(OutOfReachError, match=message):
        simulated(objective_of(**model), FACTORIAL, 10, 0)


@pytest.mark.parametrize(("blocks", "is_flagged"), [(6, True), (80, False)])
def test_a_test_that_rejects_a_true_null_too_often_is_flagged(blocks, is_flagged):
    study = two_factors([0, 0, 0.5], 1, 2, trials=30)
    rows = [{"block": b, "x1": b % 2 * 2 - 1, "x2": x2} for b in range(blocks) for x2 in (-1, 1)]
    result = blockopt.evaluate(study, rows, simulate=1000, warn=str)
    assert (result.simulation.terms["x1"].power > 0.1) == is_flagged
    assert (
        any("too small a standard error" in each and "x1" in each for each in result.warnings) == is_flagged
    )
    assert not any("x2" in each for each in result.warnings)
