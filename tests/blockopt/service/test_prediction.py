import io
import json
import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import blockopt
from tests.blockopt.service.posts import JSON, NPY, npy

ETA = np.random.default_rng(0).uniform(-10, 10, (50, 2))


@pytest.fixture
def predict(client, id):
    return lambda id=id, **request: client.post(f"/surrogates/{id}/predict", **request)


def with_header(header, data=bytes(16)):
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header.encode() + data


def test_surrogates_are_listed_and_shown_as_the_library_gives_them(client, store, id):
    records = json.loads(json.dumps([record.to_dict() for record in store.list()]))
    assert client.get("/surrogates").json() == {"surrogates": records, "warnings": []}
    assert client.get(f"/surrogates/{id[:6]}").json() == next(one for one in records if one["id"] == id)


def test_json_gives_the_librarys_numbers_exactly(predict, store, id):
    answer = predict(json={"eta": ETA.tolist()}).json()
    assert np.array_equal(answer["q"], blockopt.predict(ETA, surrogate=id, store=store))
    assert predict(json={"eta": []}).json() == {"q": []}
    assert predict(content=b'\xef\xbb\xbf{"eta": [[1, 2]]}', headers=JSON).status_code == 200


@pytest.mark.parametrize(
    "eta",
    [ETA, np.asfortranarray(ETA), ETA.astype(">f4"), ETA.astype(np.int8), ETA[:0], ETA.repeat(1000, axis=0)],
    ids=["plain", "by column", "big-endian", "whole", "empty", "several pieces"],
)
def test_npy_gives_the_librarys_numbers_exactly(eta, predict, store, id):
    answer = predict(content=npy(eta), headers=NPY)
    assert int(answer.headers["content-length"]) == len(answer.content)
    assert np.array_equal(np.load(io.BytesIO(answer.content)), store.load(id).predict(eta))


def test_sigma2_is_one_number_or_one_for_each_row(predict, store, trained):
    id, sigma2 = trained[2], np.linspace(1, 2, len(ETA))
    each = predict(id, json={"eta": ETA.tolist(), "sigma2": sigma2.tolist()})
    assert np.array_equal(each.json()["q"], store.load(id).predict(ETA, sigma2))
    one = predict(id, content=npy(ETA), headers=NPY, params={"sigma2": 1.5})
    assert np.array_equal(np.load(io.BytesIO(one.content)), store.load(id).predict(ETA, 1.5))
    assert "give sigma2" in predict(id, json={"eta": [[0, 0]]}).json()["detail"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"eta": [[NaN, 0]]}', "finite numbers only"),
        ('{"eta": [[-Infinity, 0]]}', "finite numbers only"),
        ('{"eta": [[1e999, 0]]}', "finite"),
        ('{"eta": [[1%s, 0]]}' % ("0" * 400), "eta, entry 1, entry 1"),
        ('{"eta": [[0, 0], [0, null]]}', "eta, entry 2, entry 2 is None"),
        ('{"eta": [[true, 0]]}', "is True"),
        ('{"eta": [["1", 0]]}', "is '1'"),
        ('{"eta": [0, 0]}', "entry 1 is 0; it should be a valid list"),
        ('{"eta": [[0, 0], [0]]}', "1 numbers in row 2"),
        ('{"eta": [[0, 0], [0, 11]]}', "row 2, column 2, outside the surrogate's domain"),
        ('{"eta": [[0, 0]], "sigma2": 4}', "σ² is 4.0, outside"),
        ('{"eta": [[0, 0]], "sigma2": [5, 5]}', "one for each of the 1 rows"),
        ('{"eta": [[0, 0]], "sigma": 5}', "did you mean 'sigma2'"),
        ('{"\\ud800": 1}', "not valid JSON"),
        ("{}", "eta is missing"),
        ("[]", "not a JSON object"),
        ("[" * 100_000, "not valid JSON"),
        ("", "not valid JSON"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_json_is_refused_with_its_cause(body, cause, predict):
    answer = predict(content=body, headers=JSON)
    assert answer.status_code == 422
    assert cause in answer.json()["detail"]


@pytest.mark.parametrize("params", [{"sigma": 1}, {"sigma2": "five"}, {"sigma2": "nan"}])
def test_a_bad_parameter_is_not_ignored(params, predict):
    assert predict(content=npy(ETA), headers=NPY, params=params).status_code == 422


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (npy(np.array([[{}, {}]], object)), "type object"),
        (npy(ETA.astype(complex)), "type complex"),
        (npy(ETA)[:-1], "bytes of numbers"),
        (npy(ETA) + b"\0", "bytes of numbers"),
        (npy(ETA[0]), "shape (2,)"),
        (npy(np.float64(1)), "shape ()"),
        (npy(np.empty((10**12, 0))), "2 columns"),
        (npy(np.array([[0, np.nan]])), "nan in row 1, column 2"),
        (with_header(str({"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)})), "takes 16,000,"),
        (with_header(str({"descr": "<f8", "fortran_order": False, "shape": (-1, -2)})), "shape (-1, -2)"),
        (with_header(str({"descr": (), "fortran_order": False, "shape": (1, 2)})), "not a .npy file"),
        (with_header("-" * 9000 + "1"), "not a .npy file"),
        (with_header("1+" * 4500 + "1"), "not a .npy file"),
        (b"", "not a .npy file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_npy_body_is_refused_with_its_cause(body, cause, predict):
    answer = predict(content=body, headers=NPY)
    assert answer.status_code == 422
    assert cause in answer.json()["detail"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::SyntaxWarning", "ignore::UserWarning")
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(place=st.integers(0, 75), byte=st.integers(0, 255))
def test_no_changed_byte_of_a_header_is_a_server_error(predict, place, byte):
    body = bytearray(npy(ETA[:1]))
    body[place] = byte
    assert predict(content=bytes(body), headers=NPY).status_code in (200, 422)


def test_limits_are_named(predict, monkeypatch):
    claimed = predict(content=b"", headers=NPY | {"content-length": str(1 << 40)})
    assert (claimed.status_code, "limit of 64 MB" in claimed.text) == (413, True)
    unannounced = predict(content=iter(9 * [bytes(1 << 20)]), headers=JSON)
    assert (unannounced.status_code, "limit of 8 MB" in unannounced.text) == (413, True)
    many = predict(content=npy(np.zeros(((1 << 22) + 1, 2), np.int8)), headers=NPY)
    assert (many.status_code, "limit for this surrogate is 4,194,304" in many.text) == (413, True)
    monkeypatch.setattr("blockopt._service.settings.MAX_JSON_ENTRIES", 4 * 49)
    assert predict(json={"eta": ETA[:49].tolist()}).status_code == 200
    assert "50 rows, and the limit for this surrogate is 49" in predict(json={"eta": ETA.tolist()}).text
    monkeypatch.setattr("blockopt._service.settings.MAX_BATCH_SECONDS", 1e-9)
    assert predict(content=npy(ETA), headers=NPY).status_code == 413


def test_the_cache_keeps_the_surrogates_used_last(predict, trained, monkeypatch):
    loads, load = [], blockopt.Store.load
    monkeypatch.setattr(blockopt.Store, "load", lambda store, id: loads.append(id) or load(store, id))
    monkeypatch.setattr("blockopt._service.settings.MAX_CACHED_SURROGATES", 1)
    _, first, second = trained
    for id, sigma2 in ((first, 5), (first[:8], 5), (second, 1), (second, 1), (first, 5)):
        assert predict(id, json={"eta": [[0, 0]], "sigma2": sigma2}).status_code == 200
    assert loads == [first, second, first]


def test_a_removed_surrogate_is_no_longer_served(predict, store, id):
    assert predict(json={"eta": [[0, 0]]}).status_code == 200
    store.remove(id)
    assert predict(json={"eta": [[0, 0]]}).status_code == 404


def test_a_damaged_surrogate_is_named_and_blocks_no_other(client, predict, store, trained):
    _, damaged, intact = trained
    Path(store.location, "surrogates", damaged, "zarr.json").write_text("{")
    answer = predict(json={"eta": [[0, 0]]})
    assert (answer.status_code, damaged in answer.text, "damaged" in answer.text) == (503, True, True)
    listed = client.get("/surrogates").json()
    assert [one["id"] for one in listed["surrogates"]] == [intact]
    assert damaged in listed["warnings"][0]
