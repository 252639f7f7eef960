import shutil

import pytest

from store import Store
from tests.store import toys


@pytest.fixture(autouse=True)
def _keep_out_of_the_users_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache" / name)


@pytest.fixture
def toy_fits(monkeypatch):
    monkeypatch.setattr("surrogates.fitted.restore", toys.restore)


@pytest.fixture
def heard():
    return []


@pytest.fixture
def root(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def store(root, heard, toy_fits):
    return Store(root, heard.append)


@pytest.fixture(scope="session")
def _published_pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    best, spare = toys.trained(1, error=1e-4), toys.trained(2, error=1e-3)
    return folder, (Store(folder).publish(best).id, Store(folder).publish(spare).id)


@pytest.fixture
def pair(root, _published_pair):
    """Fill the store with two surrogates for one domain, of seeds 1 and 2. The first is the better."""
    folder, ids = _published_pair
    shutil.copytree(folder, root)
    return ids
