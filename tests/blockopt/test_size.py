import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import blockopt
from blockopt import InputError
from blockopt._cli import main

QUIET = {"warn": lambda _: None}
TRIAL = {
    "model": {"formula": "arm", "family": "gaussian", "block_size": 4},
    "factors": {"arm": {"levels": ["a", "b"], "per_block": True}},
    "prior": {"sigma2": 0.1, "residual_variance": 1, "coefficients": {"intercept": 0, "arm": 0.7}},
    "cost": {"block": 100, "run": 10},
}
EFFECT = {"contrast": [{"arm": "b"}, {"arm": "a"}]}


def error(size, blocks):
    return np.sqrt((0.1 + 1 / size) * (1 / (blocks // 2) + 1 / (blocks - blocks // 2)))


def power(size, blocks):
    """Of the t test on the clusters' means."""
    return stats.ncf.sf(stats.f.isf(0.05, 1, blocks - 2), 1, blocks - 2, (0.7 / error(size, blocks)) ** 2)


@pytest.mark.parametrize("targets", [{}, {"effect": EFFECT}], ids=["terms", "targets"])
def test_the_cheapest_cluster_trial_is_the_textbook_one(targets):
    sizing = blockopt.size(TRIAL | {"targets": targets}, block_sizes=[2, 10, 40], **QUIET)
    for option in sizing.options:
        blocks = next(n for n in range(4, 99) if power(option.block_size, n) >= 0.8)
        assert (option.blocks, option.cost) == (blocks, blocks * (100 + 10 * option.block_size))
        assert option.power == pytest.approx(power(option.block_size, blocks))
    assert sizing.best.block_size == 10


def test_a_budget_buys_the_most_power():
    sizing = blockopt.size(TRIAL, block_sizes=[2, 10, 40, 200], budget=2000, **QUIET)
    assert [option.blocks for option in sizing.options] == [16, 10, 4, None]
    assert (sizing.best.block_size, sizing.best.power) == (10, pytest.approx(power(10, 10)))
    assert "over the budget" in sizing.options[-1].reason
    assert "no option within the budget" in sizing.warnings[-1]


def test_a_margin_sets_the_size():
    best = blockopt.size(TRIAL | {"targets": {"effect": EFFECT | {"margin": 0.3}}}, **QUIET).best
    assert best.blocks == next(n for n in range(4, 999) if stats.t.isf(0.025, n - 2) * error(4, n) <= 0.3)
    assert best.power is None


def test_the_command_gives_what_design_then_confirms(tmp_path):
    path = blockopt.example("cluster-trial", tmp_path)
    arguments = ["size", str(path), "--trials", "20,40"]
    printed = json.loads(CliRunner().invoke(main, [*arguments, "--json"]).stdout)
    own = printed["options"][1]
    assert printed["best"] == min(printed["options"], key=lambda option: option["cost"])
    assert own["cost"] == own["blocks"] * (1500 + 25 * 40)
    enough, fewer = (blockopt.design(path, blocks=own["blocks"] - k).targets["effect"] for k in (0, 1))
    assert fewer.power < 0.8 < enough.power == pytest.approx(own["power"])
    assert f"--blocks {printed['best']['blocks']}." in CliRunner().invoke(main, arguments).stdout


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"cost": None}, {"budget": 100}, "needs a section"),
        ({"cost": {}}, {}, "everything is free"),
        ({}, {"budget": 10}, "no size will do: one block costs 140"),
        ({}, {"budget": float("nan")}, "give a number above 0"),
        ({}, {"trials": [5]}, "has no trials"),
        ({}, {"block_sizes": [0]}, "block_size.* is 0"),
        ({}, {"block_sizes": 4}, "give a list"),
        ({}, {"block_sizes": range(1, 200)}, "the limit is 100"),
        ({"targets": {"all": {"pairwise": "arm"}}}, {}, "give one a margin"),
        ({"factors": {"arm": {"by_position": list("abab")}}}, {"block_sizes": [6]}, "its size cannot change"),
        (
            {"prior": TRIAL["prior"] | {"coefficients": {"intercept": 1, "arm": 0}}},
            {},
            "is 0 at the prior mean",
        ),
    ],
)
def test_what_cannot_be_sized_is_refused(changes, options, words):
    with pytest.raises(InputError, match=words):
        blockopt.size(TRIAL | changes, **options, **QUIET)
