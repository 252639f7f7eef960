import os

import pytest
from hypothesis import settings

from designer.io import studyfile

pytest.register_assert_rewrite("tests.surrogates.contract")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# Every server in the tests is on loopback, where this machine's proxy could not reach it.
for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
    del os.environ[name]
os.environ["NO_PROXY"] = "*"  # also the system's own setting, on macOS and Windows


@pytest.fixture(autouse=True)
def _keep_out_of_the_users_store(tmp_path, monkeypatch):
    monkeypatch.setenv("BLOCKOPT_STORE", str(tmp_path / "default-store"))


def pytest_addoption(parser):
    parser.addoption("--study-seed", type=int, help="the seed of every study that does not give its own")


@pytest.fixture(autouse=True)
def _study_seed(request, monkeypatch):
    """`make test-widely` uses this, to show a test that passes by the luck of seed 0."""
    seed, build = request.config.getoption("--study-seed"), studyfile.build_study

    def seeded(*arguments):
        study = build(*arguments)
        return study if "seed" in study.options.model_fields_set else study.with_options(seed=seed)

    if seed is not None:
        monkeypatch.setattr(studyfile, "build_study", seeded)
