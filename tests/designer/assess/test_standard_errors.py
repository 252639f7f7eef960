"""Large-sample standard errors where the variances are awkward to estimate."""

import numpy as np
import pytest

from designer.assess.precision import measure_precision
from designer.study.design import Design
from surrogates.runtime import Runtime
from tests.designer.corners import CORNERS, SLOPES, UNEQUAL, objective_of


def test_a_per_block_slope_costs_what_a_variance_for_each_level_would():
    """Two levels show two variances, and G has three entries. Each level is then a study of its own."""
    low, high = ([[level, -1], [level, 0.2], [level, 1.0]] for level in (-1, 1))
    both = Design.whole([np.array(low), np.array(high)], [5, 5])
    objective = objective_of((0, 0, 2), formula=SLOPES["formula"], covariance=[[2, 0], [0, 1]], trials=2)
    precision = measure_precision(objective, both, Runtime())
    alike = measure_precision(objective_of((0, 0, 2), sigma2=3, trials=2), both, Runtime())
    assert precision.sigma2_estimated
    assert precision.terms["x2"].standard_error == pytest.approx(alike.terms["x2"].standard_error, rel=1e-5)


def test_natural_units_do_not_hide_a_random_slope():
    coded = measure_precision(objective_of(**SLOPES), UNEQUAL, Runtime())
    back = np.array([[1, -1000], [0, 1]])
    covariance = (back @ SLOPES["covariance"] @ back.T).tolist()
    objective = objective_of(
        (-799.8, 0.8, -0.5), formula=SLOPES["formula"], covariance=covariance, x1=(999, 1001)
    )
    design = Design.whole([block + np.array([1000, 0]) for block in UNEQUAL.blocks], UNEQUAL.counts)
    natural = measure_precision(objective, design, Runtime())
    assert natural.sigma2_estimated
    assert natural.terms["x1"].standard_error == pytest.approx(coded.terms["x1"].standard_error, rel=1e-5)


def test_a_variance_that_mimics_the_coefficients_is_taken_as_known_with_a_warning():
    warnings = []
    objective = objective_of(**SLOPES, link="probit")
    pairs = Design.whole([CORNERS[[0, 1]], CORNERS[[2, 3]]], [6, 6])
    assert not measure_precision(objective, pairs, Runtime(warn=warnings.append)).sigma2_estimated
    assert "take it as known" in warnings[0]
