import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from designer.study import Factor, Model
from designer.study.constraints import linear_rows
from designer.study.schema import FactorSchema
from designer.study.syntax import parse
from surrogates.errors import InputError

GIVEN = {
    "a": {"range": [-1, 1]},
    "b": {"range": [1, 9]},
    "c": {"levels": [1, 2, 5]},
    "lot": {"levels": ["A", "B", "C"]},
    "day": {"levels": ["x", "y"]},
    "oven °C": {"range": [150, 220]},
}
FACTORS = [Factor.of(name, FactorSchema(**given)) for name, given in GIVEN.items()]
RUN = np.array([0.5, 4.0, 2.0, 2.0, 1.0, 200.0])


# The columns and their order are those of R's model.matrix, but for the square.
@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("a + b", {"intercept": 1, "a": 0.5, "b": 4}),
        ("y ~ a * b + (1 | block)", {"intercept": 1, "a": 0.5, "b": 4, "a:b": 2}),
        ("cbind(y, n - y) ~ b:a + a - 1", {"a": 0.5, "b:a": 2}),
        ("~ 0 + a", {"a": 0.5}),
        ("-1 + a + 1", {"intercept": 1, "a": 0.5}),
        ("(a + b + c)^2 - a:c - b", {"intercept": 1, "a": 0.5, "c": 2, "a:b": 2, "b:c": 8}),
        ("a^2 + a**2 + I(a^2) + I(a**2)", {"intercept": 1, "a^2": 0.25}),
        ("a:b^2 + I(b)", {"intercept": 1, "b": 4, "a:b^2": 8}),
        ("log2(b) + log2(b)^2 + I(1 / b) - 1", {"log2(b)": 2, "log2(b)^2": 4, "1/b": 0.25}),
        ("I((`oven °C` - 185) / 30) + I(-a^2) + 0", {"(`oven °C`-185)/30": 0.5, "-a^2": -0.25}),
        ("lot", {"intercept": 1, "lot[B]": 0, "lot[C]": 1}),
        ("a + lot + day - 1", {"a": 0.5, "lot[A]": 0, "lot[B]": 0, "lot[C]": 1, "day[y]": 1}),
        ("day / b", {"intercept": 1, "day[y]": 1, "day[x]:b": 0, "day[y]:b": 4}),
        (
            "lot * day",
            {"intercept": 1, "lot[B]": 0, "lot[C]": 1, "day[y]": 1, "lot[B]:day[y]": 0, "lot[C]:day[y]": 1},
        ),
        (". - lot - day - c", {"intercept": 1, "a": 0.5, "b": 4, "oven °C": 200}),
    ],
)
def test_formulas_read_as_in_r(formula, columns):
    model = Model.of(formula, FACTORS)
    assert model.names == tuple(columns)
    assert model.matrix(RUN).tolist() == list(columns.values())
    assert Model.of(model.r_formula(), FACTORS).matrix(RUN).tolist() == list(columns.values())


@pytest.mark.parametrize(
    ("formula", "columns"),
    [("a + b + (b | batch)", (0, 2)), ("a + (0 + a | block)", (1,)), ("lot + (1 + lot | block)", (0, 1, 2))],
)
def test_random_slopes(formula, columns):
    assert Model.of(formula, FACTORS).effects.columns == columns


@pytest.mark.parametrize(
    ("spelling", "name"),
    [("(Intercept)", "intercept"), ("I(a ** 2)", "a^2"), ("lot[B] : a", "a:lot[B]"), ("lotC", "lot[C]")],
)
def test_terms_may_be_named_as_r_names_them(spelling, name):
    model = Model.of("a * lot + a^2", FACTORS)
    assert model.names[model.column_named(spelling)] == name


def test_the_pullback_matches_finite_differences():
    model = Model.of("a * b * lot + a^3 + log(b + a + 1):c + I(exp(a) / sqrt(b))", FACTORS)
    cotangent = np.random.default_rng(0).normal(size=len(model.names))
    steps = 1e-6 * np.eye(len(RUN))[:3]
    slopes = (model.matrix(RUN + steps) - model.matrix(RUN - steps)) @ cotangent / 2e-6
    np.testing.assert_allclose(model.pullback(RUN, cotangent)[:3], slopes, rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "found the end"),
        ("a + + ", "found the end"),
        ("a b", "'b' at character 3; put an operator"),
        ("a + lots", "did you mean 'lot'"),
        ("a:a", "for a square"),
        ("2 * a", r"put arithmetic in I\(\)"),
        ("lot^2", "categorical"),
        ("log(a)", "undefined or too large"),
        ("I(1 / (a - 0.123))", "undefined or too large"),
        ("poly(a, 2)", "write the powers out"),
        ("a + (1 | lot)", r"write \| block"),
        ("a + (1 + b | block)", "no fixed one"),
        ("a + (1 | block) + (a | block)", "several random parts"),
        ("a - a - 1", "no term is left"),
        ("__import__('os').system('true')", "character 12"),
        ("eval(a)", "cannot be used"),
        (100 * "(" + "a" + 100 * ")", "nested"),
        (2000 * "a+" + "a", "chains"),
        (20_000 * "a", "limit is 10,000"),
        ("(a + b + c + a^2 + b^2 + c^2 + a^3 + b^3 + c^3)^9", "more than 200"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_formulas_are_explained(formula, message):
    with pytest.raises(InputError, match=message):
        Model.of(formula, FACTORS)


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        ("a + b <= 4.5", True),
        ("a + b < 4.5", False),
        ("2 * (a - b) / 7 >= -1", True),
        ("-a * 2 > c - 3", False),
        ("0 <= a <= 0.4", False),
        ("0.6 ≤ a ≤ 1", False),
        ("8 * a = b", True),
        ("8 * a == b + 1", False),
    ],
)
def test_constraints_hold_where_arithmetic_says(constraint, holds):
    assert all(row @ [*RUN, 1] <= 1e-9 for row in linear_rows(constraint, FACTORS)) == holds


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("a * b < 1", "not linear"),
        ("a + b", "no comparison"),
        ("lot < 1", "disallow"),
        ("a / 0 < 1", "finite"),
    ],
)
def test_bad_constraints_are_explained(constraint, message):
    with pytest.raises(InputError, match=message):
        list(linear_rows(constraint, FACTORS))


ATOMS = st.sampled_from(["a", "b", "c", "lot", "day", ".", "0", "1", "2", "0.5", "1e300", "block"])
OPERATORS = st.sampled_from(["+", "-", "*", "/", ":", "^", "|", "~", "<=", ">", "=="])
TREES = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{}{}{}".format, inner, OPERATORS, inner)
        | st.builds("{}({})".format, st.sampled_from(["", "", "-", "I", "log", "exp"]), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=600)
@given(TREES | st.text("ab1.e()+-*^:|~,`<= \n\0é²٣", max_size=12))
def test_any_text_is_read_or_refused(text):
    for read in (lambda: Model.of(text, FACTORS).matrix(RUN), lambda: list(linear_rows(text, FACTORS))):
        try:
            numbers = read()
        except InputError:
            continue
        assert np.isfinite(numbers).all()


@given(TREES.filter(lambda text: "~" not in text))
def test_a_printed_tree_parses_to_itself(text):
    assert parse(str(parse(text))) == parse(text)
