"""Real kinds of study get designs that could be run as printed, and figures that can be trusted."""

from itertools import groupby

import numpy as np
import pytest

import blockopt
from designer.assess.check import Check
from designer.io.studyfile import load_study
from designer.objective.definition import Objective
from designer.study.design import Design
from surrogates.runtime import Runtime
from tests.studies import shipped


def sheet_blocks(result, name):
    blocks = groupby(result.run_sheet(), lambda row: row["block"])
    return [[row[name] for row in rows] for _, rows in blocks]


def test_every_rearing_has_a_control_and_doses_that_can_be_measured_out():
    result = blockopt.design(shipped("ld50"))
    assert all(
        0 in doses and all(dose % 0.25 == 0 for dose in doses) for doses in sheet_blocks(result, "dose")
    )
    assert result.targets["ld50"].is_enough
    assert result.efficiency > 0.985  # its blocks differ from the optimum's by a step or so


def test_every_patient_has_each_attack_in_order_and_both_drugs():
    result = blockopt.design(shipped("crossover"), warn=lambda _: None)
    assert sheet_blocks(result, "attack") == [["first", "second", "third"]] * 48
    assert all(set(drugs) == {"placebo", "active"} for drugs in sheet_blocks(result, "drug"))
    assert result.targets["effect"].is_enough


def test_no_hospital_gives_up_the_checklist():
    result = blockopt.design(shipped("stepped-wedge"))
    assert sheet_blocks(result, "quarter") == [["Q1", "Q2", "Q3", "Q4", "Q5"]] * 20
    courses = sheet_blocks(result, "checklist")
    assert all(course == sorted(course) and course[0] != course[-1] for course in courses)
    assert result.targets["effect"].is_enough


def test_every_two_varieties_meet_once():
    blocks = sheet_blocks(blockopt.design(shipped("varieties")), "variety")
    incidence = np.array([[f"V{i}" in block for i in range(1, 10)] for block in blocks], int)
    assert (incidence.T @ incidence == 1 + 3 * np.eye(9)).all()


@pytest.mark.parametrize("name", ["cluster-trial", "insects"])
def test_the_example_is_large_enough(name):
    assert all(target.is_enough for target in blockopt.design(shipped(name)).targets.values())


def test_the_error_of_simulated_outcomes_averages_out_over_the_prior():
    check = Check.of(Objective.of(load_study(shipped("ld50"))))
    score = check.score(Design((np.array([[0.0], [3], [3], [9], [9]]),), np.ones(1)), Runtime())
    assert not check.is_exact
    assert 0 < score.outcome_error < 0.012  # 0.02 if every draw had the same random numbers
