import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.surrogates.contract")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _keep_out_of_the_users_store(tmp_path, monkeypatch):
    monkeypatch.setenv("BLOCKOPT_STORE", str(tmp_path / "default-store"))
