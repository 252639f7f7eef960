"""Priors from other programs' fits: their names, their contrasts, their variances and their tables."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

from blockopt._cli import main
from designer.io.studyfile import load_study
from surrogates.errors import InputError
from tests.designer.io.saved import FORMS, saved

FACTORS = {
    "x": {"range": [1, 9]},
    "z": {"range": [-1, 1]},
    "lot": {"levels": ["A", "B", "C"]},
    "period": {"levels": ["1", "2", "3", "4"]},
    "cond": {"levels": ["base", "drug - aid", "drug + aid", "a*b", "a/b"]},
}
ESTIMATES = "term,estimate,se\nintercept,-1,0.5\nx,2,0.25\n"
VCOV = ",intercept,x\nintercept,0.25,-0.1\nx,-0.1,0.0625\n"


@pytest.fixture
def load(tmp_path):
    def load(formula, **prior):
        """A value with a line break, or bytes, is the content of that key's file."""
        for key, value in prior.items():
            if isinstance(value, bytes) or (isinstance(value, str) and "\n" in value):
                prior[key] = str(saved(tmp_path, value, f"{key}.csv"))
        factors = {name: factor for name, factor in FACTORS.items() if name in formula}
        model = {"formula": formula, "block_size": 4}
        return load_study({"model": model, "factors": factors, "prior": prior})

    return load


def moments(study):
    beta = study.prior.sample(1 << 14, 0).beta
    return beta.mean(axis=0), np.cov(beta.T)


@pytest.mark.parametrize(
    ("formula", "header"),
    [
        ("I(x - 5) + I(1 / x)", "(Intercept),I(x - 5),I(1/x)"),
        ("I(x - 5.0) + I((1) / x)", "(Intercept),I(x - 5),I(1/x)"),
        ("I(x - 5) + I(1 / x)", "X.Intercept.,I.x...5.,I.1.x."),
        ("I(x - 5) + I(x * z)", "b_Intercept,b_IxM5,b_IxMUz"),
        ("cond", "b_Intercept,b_conddrugMaid,b_conddrugPaid,b_condaMUb,b_condaDb"),
        ("x + x^2", 'const,"poly(x, 2, raw = TRUE)1","poly(x, 2, raw = TRUE)2"'),
        ("log(x) + lot", "Intercept,np.log(x),C(lot)[T.B],factor(lot)C"),
    ],
)
def test_names(load, formula, header):
    count = len(header.replace(", ", "").split(","))
    study = load(formula, sigma2=1, file=f"{header}\n{','.join(map(str, range(count)))}\n")
    assert (study.prior.mean().beta.tolist(), study.cautions) == ([list(range(count))], ())


# Each fit has the means 1, 3 and 8 for the three lots.
@pytest.mark.parametrize(
    "fit",
    [
        {"(Intercept)": 3, "lotA": -2, "lotC": 5},
        {"lotA": 1, "lotB": 3, "lotC": 8},
        {"Intercept": 8, "lot[A]": -7, "lot[B]": -5, "lot[C]": 0},
        {"Intercept": 4, "C(lot, Sum)[S.A]": -3, "C(lot, Sum)[S.B]": -1},
    ],
)
def test_other_contrasts_are_converted(load, fit):
    header = ",".join(f'"{name}"' for name in fit)
    for prior in ({"rows": [fit]}, {"file": f"{header}\n{','.join(map(str, fit.values()))}"}):
        study = load("lot", sigma2=1, **prior)
        assert study.prior.mean().beta.tolist() == [[1, 2, 7]]
        assert "were converted" in study.cautions[0]


def test_numbered_sum_contrasts_are_refused_and_the_advice_is_true(load):
    numbers = "\n-2.4268,1.0797,-0.4530,-0.3546\n"
    with pytest.raises(InputError, match=r"'period1' is on another basis.*period\[S.1\] and so on"):
        load("period", sigma2=1, file="(Intercept),period1,period2,period3" + numbers)
    study = load("period", sigma2=1, file="(Intercept),period[S.1],period[S.2],period[S.3]" + numbers)
    assert study.prior.mean().beta[0] == pytest.approx([-1.3471, -1.5327, -1.4343, -1.3518])


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("x + x^2", ["poly(x, 2)1", "poly(x, 2)2"]),
        ("x + x^2", ["b_polyx21", "b_polyx22"]),
        ("x", ["scale(x)"]),
        ("x", ["log(x)"]),
        ("log(x)", ["log10(x)"]),
        ("I(x - 5)", ["I(x + 5)"]),
        ("lot", ["lot.L", "lot.Q"]),
        ("lot", ["lot1", "lot2"]),
        ("period", ["period1", "period2", "period3"]),
    ],
)
def test_another_basis_is_never_met_with_a_rename(load, formula, names):
    fit = dict.fromkeys(["(Intercept)", *names], 1)
    table = "term,estimate,se\n" + "".join(f'"{name}",1,1\n' for name in fit)
    for prior in ({"coefficients": fit}, {"rows": [fit]}, {"estimates": table}):
        with pytest.raises(InputError, match="is on another basis") as refusal:
            load(formula, sigma2=1, **prior)
        assert not re.search("rename it|did you mean", str(refusal.value))


@pytest.mark.parametrize(
    ("formula", "message"),
    [("poly(x, 2)", "coefficients are on another basis"), ("scale(x)", "the data that the prior was fitted")],
)
def test_advice_on_a_formula_covers_its_prior(load, formula, message):
    with pytest.raises(InputError, match=message):
        load(formula, sigma2=1, coefficients={})


def test_terms_that_the_study_lacks_are_named(load):
    study = load("x + z", sigma2=1, file="b_Intercept,b_x,b_z,b_x:z,b_age,lp__,.chain\n1,2,3,4,5,6,7\n")
    assert study.prior.mean().beta.tolist() == [[1, 2, 3]]
    assert study.cautions[0].endswith("no such terms: b_x:z, b_age")


BRMS = "b_Intercept,b_x,sd_id__Intercept,sd_id__x,cor_id__Intercept__x\n0,1,2,3,0.5\n0,1,1,2,-0.25\n"
RSTANARM = (
    '(Intercept),x,b[(Intercept) id:1],"Sigma[id:(Intercept),(Intercept)]","Sigma[id:x,x]",'
    '"Sigma[id:x,(Intercept)]"\n0,1,9,4,9,3\n0,1,9,1,4,-0.5\n'
)


@pytest.mark.parametrize("content", [BRMS, RSTANARM, BRMS.upper(), RSTANARM.upper()])
def test_variance_columns(load, content):
    study = load("x + (x | block)", file=content, covariance=[[1, 0], [0, 1]])
    assert study.prior.fixed.covariance.tolist() == [[[4, 3], [3, 9]], [[1, -0.5], [-0.5, 4]]]
    assert study.prior.mean().covariance.tolist() == [[[2.5, 1.25], [1.25, 6.5]]]
    assert set(study.prior.sample(8, 0).covariance[:, 1, 1]) == {4, 9}
    assert study.cautions == (
        "[prior] covariance is not used, since each draw has a covariance matrix of its own",
    )
    study = load("x", file=content, sigma2=7)
    assert study.prior.fixed.sigma2.tolist() == [4, 1]
    assert "has no use for" in study.cautions[0]
    assert "sigma2 is not used" in study.cautions[1]


@pytest.mark.parametrize(
    "header",
    [
        "sd_farm:pen__Intercept,sd_farm__Intercept",
        '"Sigma[farm:pen:(Intercept),(Intercept)]","Sigma[farm:(Intercept),(Intercept)]"',
    ],
)
def test_a_second_grouping_factor(load, header):
    content = f"intercept,x,{header}\n0,1,3,1\n"
    with pytest.raises(InputError, match="variances for farm:pen, farm, and a study has one grouping factor"):
        load("x", file=content)
    study = load("x + (1 | farm)", file=content)
    assert study.prior.fixed.sigma2.tolist() == [1]
    assert "farm:pen" in study.cautions[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BRMS.replace("0.5", "1.5"), "draw 1 make no covariance"),
        (BRMS.replace("1,2,-", "1,-2,-"), "row 3, column sd_id__x: -2 is negative"),
        ("intercept,x,sd_id__Intercept\n0,1,2\n", "with random slopes, give covariance"),
    ],
)
def test_bad_variance_columns(load, content, message):
    with pytest.raises(InputError, match=message):
        load("x + (x | block)", file=content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (VCOV, r"a covariance matrix and holds no draws; name it as \[prior\] vcov"),
        ("intercept,x\n0.08842,-0.04032\n-0.04032,0.131\n", r"symmetric matrix.*\[prior\] vcov"),
        (",intercept,x\nEstimate,1,2\nStd. Error,0.1,0.2\n", "'Std. Error' is a summary"),
    ],
)
def test_what_is_not_draws_is_refused(load, content, message):
    with pytest.raises(InputError, match=message):
        load("x", sigma2=1, file=content)


def test_typed_draws_that_happen_to_be_symmetric_are_kept(load):
    study = load("x", sigma2=1, file="intercept,x\n2,1\n1,2\n")
    assert study.prior.fixed.beta.tolist() == [[2, 1], [1, 2]]
    assert "read as 2 draws" in study.cautions[0]


@pytest.mark.parametrize("key", ["estimates", "file"])
def test_estimates_alone_are_independent_normals(load, key):
    study = load("x", sigma2=1, **{key: ESTIMATES})
    assert study.prior.coefficients == (("normal", (-1, 0.5)), ("normal", (2, 0.25)))
    assert study.prior.correlation_root is None
    assert ["read as a fit's estimates" in each for each in study.cautions] == [True] * (key == "file")


@pytest.mark.parametrize("form", sorted(set(FORMS) - {"notes"}))
def test_every_form_gives_the_same_normal(load, form):
    estimates = FORMS[form]([["term", "estimate", "se"], ["x", 2.0, 0.25], ["intercept", -1.0, 0.5]])
    vcov = FORMS[form]([["term", "intercept", "x"], ["x", -0.1, 0.0625], ["intercept", 0.25, -0.1]])
    estimates, vcov = (each if isinstance(each, bytes) else each.encode() for each in (estimates, vcov))
    mean, covariance = moments(load("x", sigma2=1, estimates=estimates, vcov=vcov))
    assert mean == pytest.approx([-1, 2], abs=1e-3)
    assert covariance.ravel() == pytest.approx([0.25, -0.1, -0.1, 0.0625], rel=2e-3)


# The lots' means are 1, 3 and 8, and are estimated independently with variances 1, 3 and 1.
SAS_ROWS = "Intercept,,8,1\nlot,A,-7,1.4142\nlot,B,-5,2\nlot,C,0,.\n"
TABLES = {
    "statsmodels": (
        "Generalized Linear Model Regression Results\nDep. Variable:,y,No. Observations:,76\n"
        "  ,   coef   , std err ,  z  ,P>|z| \nIntercept ,1.0000,1.000,1.000,0.317\n"
        "C(lot)[T.B],2.0000,2.000,1.000,0.317\nC(lot)[T.C],7.0000,1.414,4.950,0.000\n",
        ",Intercept,C(lot)[T.B],C(lot)[T.C]\nIntercept,1,-1,-1\nC(lot)[T.B],-1,4,1\nC(lot)[T.C],-1,1,2\n",
    ),
    "broom.mixed and readr": (
        "effect,group,term,estimate,std.error\nfixed,NA,(Intercept),1,1\nfixed,NA,lotB,2,2\n"
        "fixed,NA,lotC,7,1.41\nran_pars,herd,sd__(Intercept),0.6,NA\n",
        "(Intercept),lotB,lotC\n1,-1,-1\n-1,4,1\n-1,1,2\n",
    ),
    "GLIMMIX": (
        "Effect,lot,Estimate,StdErr\n" + SAS_ROWS,
        "Effect,lot,Row,Col1,Col2,Col3,Col4\nIntercept,,1,1,-1,-1,\n"
        "lot,A,2,-1,2,1,\nlot,B,3,-1,1,4,\nlot,C,4,,,,\n",
    ),
    "GENMOD": (
        "Parameter,Level1,Estimate,StdErr\n" + SAS_ROWS + "Scale,,1,0\n",
        "RowName,Prm1,Prm2,Prm3\nPrm1,1,-1,-1\nPrm2,-1,2,1\nPrm3,-1,1,4\n",
    ),
}


@pytest.mark.parametrize("program", TABLES)
def test_tables_as_programs_save_them(load, program):
    mean, covariance = moments(load("lot", sigma2=1, estimates=TABLES[program][0], vcov=TABLES[program][1]))
    assert mean == pytest.approx([1, 2, 7], abs=2e-3)
    np.testing.assert_allclose(covariance, [[1, -1, -1], [-1, 4, 1], [-1, 1, 2]], atol=5e-3)


R_FITS = """
set.seed(1)
runs <- expand.grid(x = 1:9, lot = c("A", "B", "C"))
runs$y <- rpois(27, 9)
fit <- glm(y ~ lot * I(x - 5), poisson, runs)
write.table(cbind(coef(fit), vcov(fit)), "truth.txt", row.names = FALSE, col.names = FALSE)
other <- glm(y ~ relevel(lot, "C") / I(x - 5), poisson, runs)
write.csv(coef(summary(other)), "1.csv"); write.csv(vcov(other), "1v.csv")
write.table(coef(summary(fit)), "2.csv"); write.table(vcov(fit), "2v.csv")
write.csv2(data.frame(coef(summary(fit))), "3.csv"); write.csv2(data.frame(vcov(fit)), "3v.csv")
"""


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")
def test_fits_from_r_give_the_prior_of_its_fit_with_the_studys_formula(load, tmp_path):
    subprocess.run(["Rscript", "-e", R_FITS.replace("\n", ";").strip(";")], cwd=tmp_path, check=True)
    truth = np.loadtxt(tmp_path / "truth.txt")
    for name in "123":
        files = {"estimates": tmp_path / f"{name}.csv", "vcov": tmp_path / f"{name}v.csv"}
        prior = load("lot * I(x - 5)", sigma2=1, **files).prior
        means, deviations = np.transpose([each.parameters for each in prior.coefficients])
        root = deviations[:, None] * prior.correlation_root
        np.testing.assert_allclose(np.column_stack([means, root @ root.T]), truth, atol=1e-9)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"estimates": "term,estimate\nintercept,1\nx,2\n"}, "no column of standard errors"),
        ({"estimates": ESTIMATES.replace("0.25", "-0.25")}, "row 3, column standard error: it is negative"),
        ({"estimates": ESTIMATES.replace("2,0.25", "NA,NA")}, "row 3, column estimate: 'NA' is not"),
        ({"estimates": ESTIMATES.replace("x,2,0.25\n", "")}, "no row for x"),
        ({"estimates": ESTIMATES + "x,3,1\n"}, "rows 3 and 4, 'x' and 'x', both stand for x"),
        (
            {"estimates": "term,estimate,se,statistic\nintercept,0.368,0.5,-2\nx,7.39,0.25,8\n"},
            "odds or rate",
        ),
        ({"estimates": ESTIMATES, "vcov": VCOV.replace("0.0625", "0.09")}, "x a standard error of 0.3,"),
        ({"estimates": ESTIMATES, "vcov": VCOV.replace("-0.1", "-0.2")}, "no covariance matrix"),
        ({"estimates": ESTIMATES, "vcov": VCOV.replace("x,-0.1", "x,0")}, "not symmetric"),
        ({"estimates": ESTIMATES, "vcov": "intercept,x\n1,2\n3,4\n5,6\n"}, "3 rows for 2 columns"),
        ({"estimates": ESTIMATES, "vcov": ",intercept\nintercept,0.25\n"}, "no column for x"),
        ({"file": ESTIMATES, "vcov": VCOV}, "vcov goes with estimates"),
        ({"file": ESTIMATES, "estimates": ESTIMATES}, "just one of"),
    ],
)
def test_bad_estimates_are_explained(load, prior, message):
    with pytest.raises(InputError, match=message):
        load("x", sigma2=1, **prior)


def test_sas_effect_coding_is_not_taken_for_a_reference_level(load):
    table = "Variable,ClassVal0,DF,Estimate,StdErr\nIntercept,,1,4,1\nlot,A,1,-3,1\nlot,B,1,-1,1\n"
    with pytest.raises(InputError, match=r"no row for lot = C.*PARAM=GLM"):
        load("lot", sigma2=1, estimates=table)


@pytest.mark.parametrize("key", ["estimates", "vcov"])
def test_the_files_are_neither_read_by_the_service_nor_overwritten(tmp_path, monkeypatch, key):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, ESTIMATES, "estimates.csv")
    saved(tmp_path, VCOV, "vcov.csv")
    study = {"model": {"formula": "x", "block_size": 2}, "factors": {"x": FACTORS["x"]}}
    with pytest.raises(InputError, match=f"{key}: a study sent to the service can name no file"):
        load_study(study | {"prior": {"sigma2": 1, key: f"{key}.csv"}}, allow_files=False)
    text = """model = { formula = "x", block_size = 2 }\nfactors.x.range = [0, 1]
        prior = { sigma2 = 1, estimates = "estimates.csv", vcov = "vcov.csv" }"""
    saved(tmp_path, text, "study.toml")
    result = CliRunner().invoke(main, ["design", "study.toml", "--blocks", "2", "--runs", f"{key}.csv"])
    assert (result.exit_code, "is an input too" in result.output) == (2, True)
