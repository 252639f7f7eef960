"""`blockopt.train` and `blockopt train`."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

import blockopt
from blockopt._cli import main
from tests.store.toys import FORMAT_1
from tests.studies import coded

DOMAIN = "--block-size 2 --sigma2 1:10 --eta-max 8"
STUDY = """
[model]
formula = "{formula}"
link = "probit"
trials = 3
block_size = 2
[factors]
x = {{ range = [-1, 2] }}
[prior]
sigma2 = 1.5
[prior.coefficients]
intercept = 0.5
{coefficients}
"""


def run(arguments, code=0):
    result = CliRunner().invoke(main, ["train", *arguments.split()])
    assert result.exit_code == code, result.output
    return result


def test_it_trains_once():
    first, second = (json.loads(run(f"{DOMAIN} --json").stdout) for _ in range(2))
    assert first == second | {"trained": True}
    assert (second["trained"], first["kind"], first["domain"]["sigma2"]) == (False, "spline", [1, 10])
    assert 0 < first["error"] <= 1e-3
    assert f"Already stored: surrogate {first['id']} (logit, blocks of 2, σ² 1 to 10" in run(DOMAIN).stdout
    assert blockopt.train(block_size=2, sigma2=(1, 10), eta_max=8).to_dict() == second


def test_every_option_reaches_the_record():
    options = (
        "--link cloglog --trials 2 --kind spline --degree 1 --fill kriging --points 50 --seed 7 --workers 2"
    )
    record = json.loads(run(f"--block-size 2 --sigma2 0 --eta-max 3 {options} --json").stdout)
    assert (record["domain"]["link"], record["domain"]["trials"]) == ("cloglog", 2)
    assert (record["kind"], record["points"], record["seed"]) == ("spline", 50, 7)
    assert record["settings"] == {
        "recipe": "default",
        "degree": 1,
        "fill": "kriging",
        "budget": 50,
        "baseline": "averaged",
    }


def test_a_missed_tolerance_is_a_warning():
    result = run(f"{DOMAIN} --tolerance 1e-6 --max-points 500 --json")
    assert f"error of {json.loads(result.stdout)['error']:.2g}, which misses" in result.stderr
    with pytest.warns(blockopt.BlockoptWarning, match="misses the tolerance"):
        blockopt.train(block_size=2, sigma2=(1, 10), eta_max=8, tolerance=1e-6, max_points=500)


def test_a_study_gets_a_generous_domain_that_serves_others(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(STUDY.format(formula="x", coefficients="x = { uniform = [3, 5] }"))
    first = json.loads(run(f"{path} --json").stdout)
    assert first["domain"] == {
        "family": "binomial",
        "link": "probit",
        "trials": 3,
        "block_size": 2,
        "sigma2": [1.5, 1.5],
        "eta_max": 12,
    }
    path.write_text(STUDY.format(formula="x + x^2", coefficients='x = 1\n"x^2" = -1'))
    second = blockopt.train(path)
    assert (second.id, second.trained) == (first["id"], False)
    assert "give it or them, not both" in run(f"{path} --trials 2", code=2).stderr


def test_a_study_is_trained_to_its_own_tolerance_so_that_design_need_not_train_again():
    study = coded("x", {"intercept": 0, "x": 3}, 1, 2, link="probit", design={"tolerance": 1e-5})
    assert blockopt.train(study, tolerance=0.01).error > 1e-5
    training = blockopt.train(study)
    assert training.error <= 1e-5
    used = blockopt.design(study, method="surrogate").surrogate
    assert (used.id, used.trained) == (training.id, False)
    assert 25 < blockopt.train(study, points=50).record.points <= 50


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--block-size 2", "missing: sigma2, eta-max"),
        ("--block-size 2 --eta-max 8 --sigma2 1-10", "neither a number nor an interval"),
        ("--block-size 2 --eta-max 8 --sigma2 10:1", "σ² is 10 to 1"),
        ("--block-size 2 --eta-max 8 --sigma2 -1", "σ² is -1"),
        ("--block-size 2 --eta-max nan --sigma2 1", "eta-max is nan"),
        ("--block-size 0 --eta-max 8 --sigma2 1", "block size is 0"),
        (f"{DOMAIN} --link log", "needs no surrogate"),
        (f"{DOMAIN} --workers 0", "workers is 0"),
        ("missing.toml", "missing.toml"),
    ],
)
def test_bad_input_is_explained_and_makes_no_store(arguments, message, tmp_path):
    assert message in run(arguments, code=2).stderr
    assert list(tmp_path.iterdir()) == []


def test_without_the_extra_gp_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpytorch", None)
    assert 'pip install ".[gp]"' in run(f"{DOMAIN} --kind gp", code=2).stderr


def test_only_training_a_gp_imports_torch():
    script = """
import sys, blockopt
store = blockopt.Store(sys.argv[1])
print(len([store.load(record.id).predict([[0, 1]], record.domain.sigma2[0]) for record in store.list()]))
print(sorted({"zarr", "scipy.optimize"} & set(sys.modules)))
for options in ({}, {"kind": "wendland", "points": 50}):
    blockopt.train(block_size=2, sigma2=1, eta_max=5, **options)
print(sorted({"torch", "gpytorch", "sklearn", "scipy.stats", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script, FORMAT_1], text=True) == "5\n[]\n[]\n"
