"""A run's distribution, as `predict`, `train` and `store` take and show it."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import blockopt
from blockopt._cli import main
from tests.store.toys import FORMAT_2
from tests.studies import coded
from tests.surrogates.models import joint

ETA = np.array([[0.7, -1.2]])
RECORDS = blockopt.Store(FORMAT_2).list()


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("eta.npy", ETA)


def run(arguments, code=0):
    result = CliRunner().invoke(main, arguments.split())
    assert result.exit_code == code, result.output
    return result.output


def flags(model):
    values = {key: ",".join(map(str, np.atleast_1d(value))) for key, value in model.items()}
    return " ".join(f"--{key.replace('_', '-')} {value}" for key, value in values.items())


@pytest.mark.parametrize(
    "model",
    [
        {"link": "logit", "trials": [2, 5], "run_sigma2": 0.4},
        {"link": "probit", "trials": 3, "natural_response": 0.1},
        {"family": "negative-binomial", "link": "log", "theta": 3},
    ],
    ids=str,
)
def test_predict_takes_each_model(model):
    truth = joint(model, ETA[0], 0.3)[:2, :2]
    for method, tolerance in (("exact", 1e-6), ("averaged", 0.05)):
        run(f"predict eta.npy --out q.npy --method {method} --sigma2 0.3 {flags(model)}")
        assert np.linalg.norm(np.load("q.npy")[0] - truth) < tolerance * np.linalg.norm(truth)


def test_predict_takes_a_gaussian_response():
    run("predict eta.npy --out q.npy --method exact --sigma2 3 --family gaussian --residual-variance 2")
    np.testing.assert_allclose(np.load("q.npy")[0], np.linalg.inv(2 * np.eye(2) + 3))


def test_train_takes_a_model_and_a_study_finds_its_surrogate():
    model = {"link": "probit", "trials": 3, "natural_response": 0.1}
    stored = json.loads(run(f"train --block-size 2 --sigma2 1 --eta-max 8 {flags(model)} --json"))
    assert stored["domain"].items() >= model.items()
    for natural, is_found in ((0.1, True), (0.2, False)):
        prior = {"natural_response": natural}
        study = coded("x", {"intercept": 0, "x": 2}, 1, 2, link="probit", trials=3, prior=prior)
        assert (blockopt.train(study).id == stored["id"]) == is_found


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"theta": 3.0000001}, r"theta is 3.0000001, but the surrogate is for .* \(theta = 3.0\)"),
        ({"run_sigma2": 0.1}, "run_sigma2 is 0.1, but"),
        ({"natural_response": 0.1}, "natural_response is 0.1, but"),
        ({"residual_variance": 1}, "residual_variance is 1, but"),
        ({"family": "poisson"}, "family is poisson, but"),
        ({"trials": [1, 2]}, r"trials is \[1, 2\], but"),
        ({"theta": "3"}, "theta is '3'; give"),
    ],
)
def test_what_contradicts_a_surrogate_is_refused(stated, message):
    record = next(each for each in RECORDS if each.kind == "spline")
    given = {"surrogate": record.id, "store": FORMAT_2}
    blockopt.predict(ETA, **given, family="negative-binomial", theta=3, run_sigma2=0)
    with pytest.raises(blockopt.InputError, match=message):
        blockopt.predict(ETA, **given, **stated)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--family negative-binomial", "theta is missing"),
        ("--family negative-binomial --theta 0", "theta is 0.0; give"),
        ("--theta 3", "theta is for the family negative-binomial"),
        ("--natural-response 1", "natural_response is 1.0; give"),
        ("--family poisson", "needs no surrogate"),
    ],
)
def test_train_refuses_an_impossible_model(arguments, message):
    assert message in run(f"train --block-size 2 --sigma2 1 --eta-max 8 {arguments}", 2)


def test_the_noise_of_labels_is_shown():
    record = next(each for each in RECORDS if each.accuracy.noise)
    shown = run(f"store show {record.id} --store {FORMAT_2}")
    assert f"Monte Carlo labels (512 samples each, noise {record.accuracy.noise:.1e})" in shown
    assert f"at most {record.accuracy.whole:.2e} on the whole domain" in shown
