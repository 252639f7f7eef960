"""`blockopt.predict` and `blockopt predict`."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import expit

import blockopt
from blockopt import _streaming as streaming
from blockopt._cli import main
from tests.store.toys import FORMAT_1

REFERENCE = json.loads((Path(__file__).parents[1] / "data/q_values.json").read_text())
ETA = np.random.default_rng(0).uniform(-3, 3, (50, 2))
MQL = {"method": "mql", "sigma2": 1}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache")


@pytest.fixture
def _small_tasks(monkeypatch):
    monkeypatch.setattr(streaming, "_ENTRIES_PER_TASK", 7 * 4)
    monkeypatch.setattr("designer.io.eta._VALUES_AT_ONCE", 2 * 20)
    monkeypatch.setattr("designer.io.tables.table._CELLS_AT_ONCE", 2 * 20)


@pytest.fixture
def stored():
    """A spline for logit, blocks of 2, σ² = 5 and |η| ≤ 6."""
    record = next(record for record in blockopt.Store(FORMAT_1).list() if record.domain.sigma2 == (5, 5))
    return {"surrogate": record.id[:6], "store": FORMAT_1}


def run(*arguments, code=0):
    result = CliRunner().invoke(main, ["predict", *map(str, arguments)])
    assert result.exit_code == code, result.output
    return result


def plain_mql(eta, sigma2):
    return np.linalg.inv(np.eye(2) / (expit(eta) * expit(-eta))[:, None] + np.reshape(sigma2, (-1, 1, 1)))


@pytest.mark.parametrize("link", ["logit", "probit", "log"])
def test_the_command_meets_the_reference_values(link):
    case = next(
        case for case in REFERENCE if case["link"] == link and len(case["eta"]) > 1 and case["sigma2"]
    )
    np.savetxt("eta.csv", [case["eta"]], delimiter=",")
    options = (f"--{name}={case[name]}" for name in ("family", "link", "trials", "sigma2") if case.get(name))
    told = json.loads(run("eta.csv", "--out=q.npy", "--method=exact", *options, "--json").stdout)
    np.testing.assert_allclose(np.load(told["out"]), [case["q"]], atol=1e-7 * np.max(case["q"]), rtol=0)
    assert told["shape"] == [1, *np.shape(case["q"])]


@pytest.mark.usefixtures("_small_tasks")
@pytest.mark.parametrize("source", [ETA, "eta.npy", "eta.csv"], ids=["array", "npy", "csv"])
def test_every_route_gives_each_row_its_own_q(source):
    np.save("eta.npy", ETA)
    np.savetxt("eta.csv", ETA, delimiter=",")
    sigma2, steps = np.linspace(0, 4, len(ETA)), []
    q = blockopt.predict(
        source, method="mql", sigma2=sigma2, workers=1, progress=lambda *step: steps.append(step)
    )
    np.testing.assert_allclose(q, plain_mql(ETA, sigma2), rtol=1e-10, atol=1e-14)
    assert len(steps) > 5
    assert steps[-1][1] == len(ETA)
    np.testing.assert_array_equal(
        blockopt.predict(source, method="mql", sigma2=sigma2, workers=3, out="q.npy"), q
    )
    np.testing.assert_array_equal(np.load("q.npy"), q)
    for wrong in (sigma2[:-1], [*sigma2, 1]):
        with pytest.raises(blockopt.InputError, match="one for each row"):
            blockopt.predict(source, method="mql", sigma2=wrong)


def test_a_surrogate_by_id_or_in_memory(stored):
    q = blockopt.predict(ETA, **stored, link="logit")
    np.testing.assert_allclose(q, blockopt.predict(ETA, method="exact", sigma2=5), atol=1e-4)
    loaded = blockopt.Store(FORMAT_1).load(stored["surrogate"])
    np.testing.assert_array_equal(blockopt.predict(ETA, surrogate=loaded), q)
    for wrong, message in (
        ({"link": "probit"}, "surrogate is for logit"),
        ({"sigma2": 1}, "^σ² is 1.0, outside"),
    ):
        with pytest.raises(blockopt.InputError, match=message):
            blockopt.predict(ETA, **stored, **wrong)


@pytest.mark.usefixtures("_small_tasks")
def test_monte_carlo_with_its_standard_error():
    np.save("eta.npy", ETA[:10])
    run("eta.npy", "--out=q.npy", "--method=monte-carlo", "--sigma2=2", "--samples=256", "--standard-error")
    options = {"method": "monte-carlo", "sigma2": 2, "samples": 256}
    q, error = blockopt.predict(ETA[:10], **options, standard_error=True, workers=1)
    np.testing.assert_array_equal([np.load("q.npy"), np.load("q.se.npy")], [q, error])
    scores = (q - blockopt.predict(ETA[:10], method="exact", sigma2=2)) / error
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 2
    assert (blockopt.predict(ETA[:10], **options, seed=1) != q).any()


@pytest.mark.usefixtures("_small_tasks")
def test_a_fault_names_its_row_in_the_file_and_loses_nothing(stored):
    eta = ETA.copy()
    eta[[44, 46], 1] = 800
    np.savetxt("eta.csv", eta, delimiter=",", header="Plates\n\neta1,eta2", comments="")
    Path("q.npy").write_text("old")
    with pytest.raises(blockopt.InputError, match=r"^eta.csv, row 48: η is 800.0 in column 2, outside"):
        blockopt.predict("eta.csv", **stored, out="q.npy")
    assert Path("q.npy").read_text() == "old"
    assert list(Path().glob(".q*")) == []
    with pytest.raises(blockopt.InputError, match=r"^eta, row 45: a Poisson mean"):
        blockopt.predict(eta, **MQL, family="poisson")
    eta[30, 0] = np.nan
    np.save("eta.npy", eta)
    assert (
        "eta.npy, row 31: η is nan in column 1"
        in run("eta.npy", "--out=q.npy", "--method=mql", "--sigma2=1", code=2).stderr
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give either"),
        (MQL | {"surrogate": "abcd"}, "give either"),
        ({"method": "auto", "sigma2": 1}, "cannot compute Q by itself"),
        ({"method": "exact"}, "sigma2 is missing"),
        (MQL | {"sigma2": -1}, "sigma2 is -1"),
        (MQL | {"sigma2": "five"}, "not numeric"),
        (MQL | {"trials": 2.5}, "whole number"),
        (MQL | {"rho": 0.5}, "are for the methods gee"),
        (MQL | {"standard_error": True}, "are for the method monte-carlo"),
        (MQL | {"out": "q.csv"}, "ends in .npy"),
        (MQL | {"out": "eta.npy"}, "would be lost"),
        ({"method": "exact", "sigma2": 1, "link": "probit", "trials": 10**5}, "^a .* outcomes"),
    ],
)
def test_mistakes_are_explained(options, message):
    np.save("eta.npy", ETA)
    with pytest.raises(blockopt.InputError, match=message):
        blockopt.predict("eta.npy", **options)


def test_too_much_for_the_memory_or_the_disk_is_refused_at_once(monkeypatch):
    endless = np.broadcast_to(0.0, (10**9, 2))
    with pytest.raises(blockopt.InputError, match="give out"):
        blockopt.predict(endless, **MQL)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1 << 30))
    with pytest.raises(blockopt.BlockoptError, match=r"needs 29.8 GB, and 1.0 GB are free"):
        blockopt.predict(endless, **MQL, out="q.npy")


def test_no_rows_give_no_matrices():
    assert blockopt.predict(np.empty((0, 3)), **MQL).shape == (0, 3, 3)
    assert blockopt.predict(np.empty((0, 3)), **MQL, out="q.npy").shape == (0, 3, 3)
