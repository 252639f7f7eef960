"""A run's distribution, with its parameters, is part of a surrogate's identity, for any reader."""

import json
from dataclasses import replace

import pytest

from store import Store
from store.record import domain_from_dict, domain_to_dict
from surrogates.errors import InputError
from surrogates.families import response_of
from tests.store.toys import DOMAIN, FORMAT_1, FORMAT_2, trained

MODELS = [
    {},
    {"run_sigma2": 0.4},
    {"run_sigma2": 0.4000001},
    {"natural_response": 0.4},
    {"natural_response": 0.4, "run_sigma2": 0.4},
    {"family": "poisson", "run_sigma2": 0.4},
    {"family": "negative-binomial", "theta": 0.4},
]
DOMAINS = [replace(DOMAIN, response=response_of(**model)) for model in MODELS]


@pytest.mark.parametrize("has_index", [True, False])
def test_each_response_finds_its_own_surrogate(store, root, has_index):
    ids = [store.publish(trained(domain=domain)).id for domain in DOMAINS]
    if not has_index:
        (root / "index.json").unlink()
    assert len(set(ids)) == len(DOMAINS)
    assert [(found.id, found.domain) for found in (store.find(domain, 1) for domain in DOMAINS)] == list(
        zip(ids, DOMAINS, strict=True)
    )


def test_an_unknown_parameter_is_never_overlooked():
    with pytest.raises(InputError, match="zero_inflation"):
        domain_from_dict(domain_to_dict(DOMAIN) | {"zero_inflation": 0.1})


def test_a_reader_of_format_1_keeps_the_store_and_refuses_only_what_is_new(root, heard, monkeypatch):
    store, old = Store(root), Store(FORMAT_1).records()[0].id
    Store(FORMAT_1).copy(old, store)
    new = [Store(FORMAT_2).copy(record.id, store) for record in Store(FORMAT_2).records()]
    index = json.loads((root / "index.json").read_text())
    assert index["format"] == 1
    assert all(index["surrogates"][each.id] is None for each in new if each.domain.response.parameters)

    monkeypatch.setattr("store.documents.FORMAT", 1)
    assert [record.id for record in Store(root, heard.append).records()] == [old]
    assert ["format version 2" in text and "upgrade" in text for text in heard] == [True] * len(new)
