import os

import pytest

from store import Store
from surrogates.runtime import Runtime


@pytest.fixture(autouse=True)
def _no_flushing(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)  # it guards against power cuts, and is slow


@pytest.fixture
def heard():
    return []


@pytest.fixture
def runtime(heard):
    return Runtime(warn=heard.append)


@pytest.fixture
def store(tmp_path, heard):
    return Store(tmp_path / "store", heard.append)
