import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from designer.io.studyfile import load_study
from surrogates.errors import InputError
from tests.studies import DATA, SHIPPED, coded, shipped, two_factors


def changed(study, path, value):
    """A copy with a key set, or for None deleted."""
    study = section = copy.deepcopy(study)
    *sections, key = path.split(".")
    for name in sections:
        section = section[name]
    section[key] = value
    if value is None:
        del section[key]
    return study


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("model.blocksize", 4, r"\[model\] blocksize is an unknown key; did you mean 'block_size'"),
        ("model.blocks", 4, r"move it to \[design\]"),
        ("priors", {}, "did you mean 'prior'"),
        ("model.block_size", None, r"\[model\] block_size is missing"),
        ("model.block_size", 2.5, "is 2.5; give a whole number"),
        ("model.block_size", True, "give a whole number"),
        ("model.block_size", 10**6, "at most 512"),
        ("model.link", "tanh", "give 'logit', 'probit'"),
        ("model", {"formula": "x1", "block_size": 2, "family": "poisson", "trials": 3}, "no trials"),
        ("factors.x1", [-1, 1], r"give \{ range"),
        ("factors.x1", {"range": [1, -1]}, r"\[factors\] x1: the range is \[1, -1\]"),
        ("factors.x1", {"range": [0, float("inf")]}, "x1, range, entry 2 is inf"),
        ("factors.x1", {"rnage": [0, 1]}, "did you mean 'range'"),
        ("factors.x1", {"levels": [1, "A"]}, "mix text and numbers"),
        ("factors.x1", {"levels": [1, 1.0]}, "given twice"),
        ("factors.block", {"levels": [1, 2]}, "another use"),
        ("prior.sigma2", -1, r"\[prior\] sigma2: it is -1, but a variance cannot be negative"),
        ("prior.sigma2", {"normal": [1, 1]}, "it reaches -3"),
        ("prior.sigma2", None, "sigma2 is missing"),
        ("prior.covariance", [[1]], "no random slopes"),
        ("prior.coefficients.x2", None, "no prior for x2"),
        ("prior.coefficients.X2", 1, "'X2' is not a term of the formula; did you mean 'x2'"),
        ("prior.coefficients.(Intercept)", 1, "intercept is given twice"),
        ("prior.coefficients.x2", float("nan"), "finite number"),
        ("prior.coefficients.x2", "5", "a number, or a distribution"),
        ("prior.coefficients.x2", {"uniform": [3, 1]}, r"give \[low, high\]"),
        ("prior.coefficients.x2", {"gamma": [3, 1]}, "use one of: uniform, normal"),
        ("prior.file", "draws.csv", "just one of"),
        ("design.method", "fast", "give 'auto', 'surrogate'"),
        ("design.criterion", "Ds", "needs the terms"),
        ("design.constraints", ["x1 + x2 >= 2.5"], "leave no room"),
        ("design.disallow", [{"x1": [-1, 1]}], "leave no room"),
        ("design.disallow", [{"x1": 0.5}], "give an interval"),
        ("design.disallow", [{"x1": [-1, 0], "x2": [0, 1]}, {"x1": [0, 1]}], "entry 2: .* entry 1 .* seam"),
    ],
)
def test_a_bad_study_is_explained(path, value, message):
    with pytest.raises(InputError, match=message):
        load_study(changed(two_factors((0, 1, 1), 1), path, value))


def paths(section, prefix=""):
    for key, value in section.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from paths(value, f"{prefix}{key}.")


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["", "A", "oven", "a <= 1"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["oven", "primer", "range", "levels", "uniform"]), inner, max_size=2
        )
    ),
    max_leaves=4,
)


@settings(max_examples=250)
@given(st.sampled_from(list(paths(shipped("split-plot")))), JSON)
def test_any_value_is_taken_or_refused(path, value):
    try:
        study = load_study(changed(shipped("split-plot"), path, value))
    except InputError:
        return
    assert np.isfinite(study.prior.sample(4, 0).beta).all()


def test_bad_toml_names_the_file_and_line(tmp_path):
    (tmp_path / "study.toml").write_text("[model]\nx1:x2 = 1\n")
    with pytest.raises(InputError, match=r"study\.toml: this is not valid TOML.*line 2"):
        load_study(tmp_path / "study.toml")


def test_a_file_of_draws_is_relative_to_the_study():
    draws = load_study(SHIPPED / "example2.toml").prior.fixed
    np.testing.assert_array_equal(
        draws.beta, np.loadtxt(DATA / "example2_draws.csv", delimiter=",", skiprows=1)
    )
    for source in (shipped("example2"), str(SHIPPED / "example2.toml")):
        with pytest.raises(InputError):
            load_study(source, allow_files=False)


def test_rows_go_by_name_with_their_weights_and_variances():
    rows = [
        {"x": 2, "weight": 3, "intercept": 1, "sigma2": 4},
        {"intercept": 9, "x": 9, "weight": 0, "sigma2": 9},
        {"intercept": 5, "x": 6, "weight": 1, "sigma2": 0},
    ]
    study = load_study(coded("x", {"x": 0}, 1) | {"prior": {"rows": rows, "sigma2": 7}})
    draws, mean = study.prior.fixed, study.prior.mean()
    assert (draws.beta.tolist(), draws.weight.tolist()) == ([[1, 2], [5, 6]], [0.75, 0.25])
    assert (draws.sigma2.tolist(), mean.beta.tolist(), mean.sigma2.tolist()) == ([4, 0], [[2, 3]], [3])
    assert "sigma2 is not used" in study.cautions[0]


@pytest.mark.parametrize(
    ("given", "truth"),
    [
        ({"uniform": [1, 3]}, stats.uniform(1, 2)),
        ({"normal": [4, 0.5]}, stats.norm(4, 0.5)),
        ({"lognormal": [1, 0.5]}, stats.lognorm(0.5, scale=np.e)),
        ({"triangular": [1, 2, 5]}, stats.triang(0.25, 1, 4)),
    ],
)
def test_distributions_match_scipy(given, truth):
    prior = load_study(coded("x", {"intercept": 0, "x": given}, 1, prior={"draws": 50})).prior
    np.testing.assert_allclose(np.sort(prior.fixed.beta[:, 1]), truth.ppf((np.arange(50) + 0.5) / 50))
    assert prior.mean().beta[0, 1] == pytest.approx(truth.mean())


def test_marginal_probit_coefficients_give_that_marginal_mean():
    study = load_study(two_factors((0.7, 1, 1), 3, link="probit", prior={"scale": "marginal"}))
    intercept = study.prior.fixed.beta[0, 0]
    assert stats.norm(0, 3**0.5).expect(lambda u: stats.norm.cdf(intercept + u)) == pytest.approx(
        stats.norm.cdf(0.7)
    )


@pytest.mark.parametrize(
    "constraints", [["x1 + x2 >= 1.999"], ["x1 - x2 == 0.5"], ["0.4 <= x1 + 2 * x2 <= 0.4001"]]
)
def test_slivers_are_sampled(constraints):
    factors = {"x1": {"range": [-1, 1], "per_block": True}}
    region = load_study(
        two_factors((0, 1, 1), 1, factors=factors, design={"constraints": constraints})
    ).region
    x = region.sample(np.random.default_rng(0), 50, 3)
    assert region.allows(x).all()
    assert (np.abs(x) <= 1).all()
    assert (np.ptp(x[..., 0], axis=1) == 0).all()
    assert len(np.unique(x[..., 0])) > 25


def test_disallowed_combinations():
    design = {"disallow": [{"lot": ["A", "C"], "x": [0, 0.5]}, {"lot": "B", "x": [0.8, 1]}]}
    study = coded("x", {"intercept": 0, "x": 1}, 1, factors={"lot": {"levels": list("ABC")}}, design=design)
    x, lot = np.meshgrid([-1, 0, 0.2, 0.5, 0.9, 1], range(3))
    allowed = load_study(study).region.allows(np.stack([x, lot], axis=-1))
    assert allowed.astype(int).tolist() == [[1, 1, 0, 1, 1, 1], [1, 1, 1, 1, 0, 0], [1, 1, 0, 1, 1, 1]]


def test_intervals_may_meet_at_a_corner_or_at_other_levels():
    lots = {"lot": {"levels": list("AB")}}
    for entries in (
        [{"x1": [-1, 0], "x2": [-1, 0]}, {"x1": [0, 1], "x2": [0, 1]}],
        [{"x1": [-1, 0], "lot": "A"}, {"x1": [0, 1], "lot": "B"}],
    ):
        load_study(two_factors((0, 1, 1), 1, factors=lots, design={"disallow": entries}))
    with pytest.raises(InputError, match="nothing is ruled out"):
        load_study(two_factors((0, 1, 1), 1, factors=lots, design={"disallow": [{"lot": []}]}))


@pytest.mark.parametrize(
    ("rule", "truth"), [("a <= b", np.less_equal), ("a < b", np.less), ("a >= 5e-12", lambda a, _: a > 5e-12)]
)
def test_constraints_tell_the_smallest_levels_apart(rule, truth):
    levels = [0, 1e-12, 1e-11, 1e-9, 1e-3]
    factors = {name: {"levels": levels} for name in "ab"}
    study = coded("a", {"intercept": 0, "a": 0}, 1, factors=factors, design={"constraints": [rule]})
    a, b = np.meshgrid(levels, levels)
    np.testing.assert_array_equal(load_study(study).region.allows(np.stack([a, b], axis=-1)), truth(a, b))


@pytest.mark.parametrize("name", ["lotZ", "lot[A]"])
def test_a_prior_for_no_level_or_the_baseline_names_the_terms(name):
    study = coded("lot", {"intercept": 0, name: 1}, 1, 2, factors={"lot": {"levels": ["A", "B", "C"]}})
    with pytest.raises(
        InputError, match=r"lot has lot\[B\], lot\[C\], and a level without a term is the baseline"
    ):
        load_study(study)
