"""One class and one entry in a table carry a new link, or a new criterion, through the whole product."""

import numpy as np
import pytest
from click.testing import CliRunner

import blockopt
from blockopt._cli import main
from designer.criteria import CRITERIA
from designer.study import StudySchema
from surrogates.links import LINKS
from tests import plain
from tests.studies import coded
from tests.toys import Gumbel, LastVariance


@pytest.fixture(autouse=True)
def _with_toys(monkeypatch):
    monkeypatch.setitem(LINKS, Gumbel.name, Gumbel())
    monkeypatch.setitem(CRITERIA, LastVariance.name, LastVariance)


def study_of(link, sign=1, **design):
    coefficients = {"intercept": sign * 0.6, "x": sign * 2.5}
    return coded("x", coefficients, 0.8, 2, link=link, trials=4, design=design)


def test_a_new_link_is_designed_checked_simulated_and_reported(tmp_path):
    ours = blockopt.design(study_of("loglog"), blocks=40, simulate=2000)
    mirrored, other = (blockopt.evaluate(study_of("cloglog", sign), ours) for sign in (-1, 1))
    assert ours.criterion == pytest.approx(mirrored.criterion, abs=1e-7)
    assert abs(ours.criterion - other.criterion) > 0.1
    assert min(ours.efficiency_bound, mirrored.efficiency_bound) > 0.999
    assert ours.standard_errors == pytest.approx(mirrored.standard_errors, rel=1e-6)
    slope = ours.simulation.terms["x"]
    assert slope.median_estimate == pytest.approx(2.5, abs=0.1)
    assert slope.robust_deviation == pytest.approx(ours.standard_errors["x"], rel=0.15)
    ours.write_report(tmp_path / "report.html")
    assert "binomial(loglog())" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_new_link_is_trained_stored_and_predicted():
    result = blockopt.design(study_of("loglog"), method="surrogate")
    assert result.efficiency_bound > 0.995
    eta = np.random.default_rng(0).uniform(-6, 6, (50, 2))
    truth = blockopt.predict(-eta, method="enumeration", link="cloglog", trials=4, sigma2=0.8)
    assert blockopt.Store().show(result.surrogate.id).domain.response.link == "loglog"
    np.testing.assert_allclose(blockopt.predict(eta, surrogate=result.surrogate.id), truth, atol=3e-3)


def test_a_new_link_is_exact_far_into_its_steep_tail():
    eta = np.array([[-5.0, -4.0], [-7.0, -6.5]])
    ours, mirrored = (
        blockopt.predict(sign * eta, method="exact", link=link, sigma2=0.3)
        for link, sign in (("loglog", 1), ("cloglog", -1))
    )
    np.testing.assert_allclose(ours, mirrored, rtol=1e-9)


def test_a_new_criterion_is_searched_bounded_and_reported(tmp_path):
    result = blockopt.design(study_of("logit", criterion="c"), blocks=12)
    information = plain.information(result.blocks, np.array([0.6, 2.5]), 0.8, trials=4)
    assert result.criterion == pytest.approx(np.linalg.inv(information)[1, 1], rel=1e-6)
    assert result.efficiency_bound > 0.998
    by_d = blockopt.design(study_of("logit"), blocks=12)
    assert blockopt.evaluate(study_of("logit", criterion="c"), by_d).efficiency < 0.98
    assert "efficient (by the criterion c)" in result.verdict
    result.write_report(tmp_path / "report.html")
    assert "last coefficient" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_schemas_help_and_refusals_know_them():
    sections = StudySchema.model_json_schema()["$defs"]
    assert sections["Options"]["properties"]["criterion"]["enum"] == ["D", "A", "Ds", "targets", "I", "c"]
    assert "loglog" in sections["ModelSchema"]["properties"]["link"]["anyOf"][0]["enum"]
    for command in ("train", "predict"):
        assert " loglog" in CliRunner().invoke(main, [command, "--help"]).stdout
    with pytest.raises(blockopt.InputError, match="give 'D', 'A', 'Ds', 'targets', 'I' or 'c'"):
        blockopt.design(study_of("logit", criterion="E"))
