"""Long work says so at once, shows signs of life, and can be stopped."""

import threading
from concurrent.futures import CancelledError

import pytest

import blockopt
from designer.methods.choice import in_words
from surrogates.runtime import local_runtime
from tests.studies import eight_factors, shipped, two_factors

UNSURE = {"uniform": [0.5, 1.5]}
LONG_RUN = two_factors((0, UNSURE, UNSURE), 1, 512)


class HeardError(Exception):
    pass


def stop(*message):
    raise HeardError(*message)


@pytest.mark.parametrize(
    ("study", "options", "words"),
    [
        (
            LONG_RUN,
            {},
            r"about \d hours on 1 core; to shorten it, set \[prior\] draws = 32, use the approx",
        ),
        (eight_factors(), {}, r"about \d minutes?.*fewer terms"),
        (shipped("example2"), {"blocks": 7, "starts": 10_000}, "give --starts 4"),
        (
            two_factors((0, UNSURE, 1), 1, link="probit", trials=12),
            {"method": "exact"},
            "use the method auto",
        ),
        (
            two_factors((0, 1, 1), 1, 5, link="probit", trials=15, design={"tolerance": 3e-4}),
            {"method": "surrogate"},
            "training a surrogate",
        ),
    ],
    ids=["long run", "eight factors", "starts", "dear Q", "training"],
)
def test_a_long_wait_is_announced_before_any_work(study, options, words):
    with pytest.raises(HeardError, match=words):
        blockopt.design(study, workers=1, warn=stop, progress=stop, **options)


def test_the_notice_is_not_one_of_the_results_warnings(monkeypatch):
    monkeypatch.setattr("designer.assess.waiting.LONG_WAIT", 0)
    heard = []
    assert blockopt.design(shipped("example2"), warn=heard.append).warnings == ()
    assert ["this search may take" in message for message in heard] == [True]


def test_a_wait_in_words():
    assert list(map(in_words, (45, 700, 84_000, 1e6))) == ["1 minute", "10 minutes", "20 hours", "10 days"]


@pytest.mark.parametrize("workers", [1, 2])
def test_progress_moves_within_a_round_and_can_cancel_it(workers):
    counts = []

    def progress(step, done, total):
        assert threading.current_thread() is threading.main_thread()
        if step.endswith("batches"):
            counts.append(done)
        if len(set(counts)) == 2:
            raise HeardError

    with pytest.raises(HeardError):
        blockopt.design(LONG_RUN, workers=workers, warn=str, progress=progress)
    assert counts == sorted(counts)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("blockopt_")]


def test_tasks_stop_when_their_call_has_ended():
    with local_runtime(2) as runtime:
        serial = runtime.serial()
        serial.tick()
    with pytest.raises(CancelledError):
        serial.tick()
