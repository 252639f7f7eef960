"""What every fitted surrogate promises."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from surrogates.errors import DomainError
from surrogates.fitted import restore
from tests.surrogates.contract import Case, InformationContract
from tests.training.fits import domain, trained

FITS = {
    "spline of 1": (domain(1), {}),
    "bilinear": (domain(2), {"degree": 1}),
    "bicubic, σ² an input": (domain(2, (0, 4)), {}),
    "spline of 3, cloglog": (domain(3, 1, 4, "cloglog"), {}),
    "spline of 3, through Kriging": (domain(3), {"fill": "kriging", "points": 200}),
    "spline of 4": (domain(4, 5, 20), {}),
    "spline of 4, σ² an input": (domain(4, (1, 2), 4), {}),
    "wendland of 1": (domain(1), {"kind": "wendland", "points": 40}),
    "wendland, cloglog": (domain(2, 1, 4, "cloglog"), {"kind": "wendland", "points": 150}),
    "wendland of 6, σ² an input": (domain(6, (1, 10)), {"points": 200}),
    "wendland, natural response": (
        domain(3, 1, 8, "probit", natural_response=0.1),
        {"kind": "wendland", "points": 100},
    ),
    "gp": (domain(3, (1, 2)), {"kind": "gp", "points": 150}),
}


@pytest.fixture(params=FITS)
def fitted(request):
    where, options = FITS[request.param]
    return trained(where, **options).fitted


@pytest.fixture
def case(fitted):
    where = fitted.domain
    return Case(fitted, where.block_size, where.sigma2, where.eta_max, where.response.is_symmetric)


class TestContract(InformationContract):
    pass


class TestThePapersRecipe(InformationContract):
    @pytest.fixture
    def case(self):
        """It knows none of Q's structure, so it keeps the contract only to its error, where Q is large."""
        fitted = trained(domain(2), recipe="paper", points=400).fitted
        return Case(fitted, 2, (5, 5), symmetry_tolerance=1e-3)


def test_corners_of_the_domain_are_served(fitted):
    where = fitted.domain
    corners = where.eta_max * np.array(list(itertools.product((-1, 0, 1), repeat=where.block_size)))
    for sigma2 in where.sigma2:
        q = fitted.q(corners, sigma2)
        np.testing.assert_allclose(q, fitted.q(corners * (1 - 2**-30), sigma2), atol=1e-7)
        assert np.linalg.eigvalsh(q).min() > -1e-14


def test_a_point_outside_is_refused_and_the_domain_is_named(fitted, case):
    eta, sigma2, a = case.batch()
    beyond = eta.copy()
    beyond[4, 0] = -np.nextafter(case.eta_max, np.inf)
    for point, cause in (((beyond, sigma2), "row 5, column 1"), ((eta, case.sigma2[1] + 1e-9), "σ² is")):
        with pytest.raises(DomainError, match=cause) as refusal:
            fitted.q_and_gradient(*point, a)
        assert str(fitted.domain) in str(refusal.value)
    with pytest.raises(DomainError, match="columns"):
        fitted.q(np.hstack([eta, eta]), sigma2)


def test_long_batches_agree_with_short_ones(fitted, case):
    eta, sigma2, a = case.batch(1030)
    whole = fitted.q_and_gradient(eta, sigma2, a)
    for rows in (slice(509, 516), slice(1027, None)):
        for part, expected in zip(
            fitted.q_and_gradient(eta[rows], sigma2[rows], a[rows]), whole, strict=True
        ):
            np.testing.assert_allclose(part, expected[rows], rtol=0, atol=1e-14)


def test_it_is_the_same_once_exported_or_sent_to_a_cluster(fitted, case):
    eta, sigma2, _ = case.batch()
    for other in (restore(fitted.domain, fitted.export()), pickle.loads(pickle.dumps(fitted))):
        assert_array_equal(other.q(eta, sigma2), fitted.q(eta, sigma2))


def test_an_unsound_export_never_reaches_a_kernel(fitted):
    export = fitted.export()
    unsound = [replace(export, form="newer")]
    for name, value in itertools.product(export.settings, (None, -1, "text", True)):
        wrong = -1e3 if (name, value) == ("middle", -1) else value  # the one setting that may be negative
        unsound.append(replace(export, settings=export.settings | {name: wrong}))
    for name, array in export.arrays.items():
        unsound.append(
            replace(export, arrays={key: export.arrays[key] for key in export.arrays.keys() - {name}})
        )
        for wrong in (array[1:], array[..., 1:], array * np.nan, np.zeros(array.shape, int)):
            unsound.append(replace(export, arrays=export.arrays | {name: wrong}))
    for broken in unsound:
        with pytest.raises(ValueError, match=r"^(its form|setting|array)"):
            restore(fitted.domain, broken)
