"""The parameters of a run's distribution, in trainings, designs and predictions."""

import pytest

import blockopt
from tests.blockopt.service.posts import NPY, TRAINING, npy, study
from tests.store.toys import FORMAT_2
from tests.studies import shipped

COUNTS = {"family": "negative-binomial", "theta": 3}


def test_a_queued_training_keeps_its_response(client, store):
    bodies = [
        TRAINING | {"eta_max": 2} | each for each in (COUNTS, COUNTS | {"theta": 4}, {"run_sigma2": 0.4})
    ]
    ids = [client.post("/trainings", json=body).raise_for_status().json()["id"] for body in bodies]
    assert len(set(ids)) == len(bodies)
    request = client.get(f"/jobs/{ids[0]}/request.json").json()
    record = blockopt.train(**request, store=store).record  # as the job's process does
    assert client.get(f"/surrogates/{record.id}").json()["domain"].items() >= COUNTS.items()


@pytest.mark.parametrize(
    "body",
    [
        study(model={"family": "negative-binomial", "block_size": 6}, prior={"theta": 3}),
        study(model={"trials": [5, 10]}, prior={"run_sigma2": {"uniform": [0.1, 0.5]}}),
        study(model={"family": "gaussian"}, prior={"residual_variance": 1}),
        study(model={"link": "probit", "trials": 20, "block_size": 8}, design={"variance": "estimated"}),
        study(model={"link": "probit", "block_size": 32}, design={"method": "surrogate"}),
    ],
)
def test_a_study_of_any_model_is_admitted_within_the_limit(body, connect):
    assert connect().post("/designs", json=body).status_code == 202
    assert "--max-cost" in connect(max_cost=1e-9).post("/designs", json=body).text


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (TRAINING | COUNTS | {"theta": -1}, "theta is -1.0; give"),
        (TRAINING | COUNTS | {"link": "logit"}, "does not go with"),
        (TRAINING | {"family": "gaussian"}, "family is 'gaussian'"),
        (
            TRAINING | {"block_size": 32, "link": "probit", "tolerance": 1e-3, "max_points": 9000},
            "--max-cost",
        ),
        (study(model={"trials": [5, 10]}), "the same trials in every run"),
        (study() | {"theta": 3}, "unknown key"),
    ],
)
def test_a_bad_or_dear_training_is_refused(body, cause, connect):
    answer = connect(max_cost=600).post("/trainings", json=body)
    assert (answer.status_code, cause in answer.text) == (422, True), answer.text


def test_what_a_client_states_is_checked_against_the_surrogate(client, store):
    stored = blockopt.Store(FORMAT_2)
    id = stored.copy(next(each.id for each in stored.list() if each.kind == "spline"), store).id
    path, eta = f"/surrogates/{id}/predict", [[0.5, 1.0]]
    for stated, status in ((COUNTS, 200), ({"theta": 4}, 422), ({"run_sigma2": 0.1}, 422)):
        assert client.post(path, json={"eta": eta} | stated).status_code == status
        assert client.post(path, content=npy(eta), headers=NPY, params=stated).status_code == status


@pytest.mark.parametrize(
    "name", ["ld50", "crossover", "stepped-wedge", "cluster-trial", "varieties", "insects"]
)
def test_layouts_guesses_and_targets_are_admitted(name, client):
    assert client.post("/designs", json=shipped(name)).status_code == 202
