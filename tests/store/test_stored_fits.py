"""What users have stored keeps working."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from store import Store
from surrogates.exact import exact_information
from surrogates.fitted import restore
from tests.store.toys import FORMAT_1, FORMAT_2, FORMAT_2_PREDICTIONS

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


def test_format_2_is_intact_and_predicts_what_it_did():
    """Most of these correct the method `averaged`, whose numbers must therefore never change."""
    store, predictions = Store(FORMAT_2), json.loads(FORMAT_2_PREDICTIONS.read_text())
    assert list(store.verify().intact) == sorted(predictions)
    for id, q in predictions.items():
        fresh = store.validation(id)
        assert_allclose(store.load(id).q(fresh.eta[:2], fresh.sigma2[:2]), q, rtol=0, atol=1e-8 * np.max(q))


def test_a_correction_to_other_values_of_averaged_is_refused():
    store = Store(FORMAT_2)
    record = next(record for record in store.records() if record.kind == "gp")
    export = store.load(record.id).export()
    other = replace(export, arrays=export.arrays | {"baseline": 1.00001 * export.arrays["baseline"]})
    with pytest.raises(ValueError, match="other values of the method averaged"):
        restore(record.domain, other)
