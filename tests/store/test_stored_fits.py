"""What users have stored keeps working."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from store import Store
from surrogates.exact import exact_information
from tests.store.toys import FORMAT_1

RECORDS = Store(FORMAT_1).records()


def test_one_of_each_kind_is_intact():
    assert {(record.kind, record.settings["recipe"]) for record in RECORDS} == {
        ("spline", "default"),
        ("wendland", "default"),
        ("wendland", "paper"),
        ("gp", "default"),
    }
    assert len(Store(FORMAT_1).verify().intact) == 5


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: f"{record.kind}, {record.domain}")
def test_it_is_as_near_exact_q_as_when_it_was_stored(record):
    store = Store(FORMAT_1)
    fresh = store.validation(record.id)
    exact = exact_information(record.domain.response).q(fresh.eta, fresh.sigma2)
    error = np.linalg.matrix_norm(store.load(record.id).q(fresh.eta, fresh.sigma2) - exact)
    assert_allclose(error, fresh.error, atol=1e-6 * fresh.norm.max())  # splines are float32
    assert record.error < 1e-2
