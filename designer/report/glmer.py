"""The R script that analyses a filled-in run sheet with the study's own model."""

import re
from collections.abc import Iterable
from importlib import resources

from designer.assess.power.nuisance import has_lone_trials
from designer.io.tables.labels import Levels
from designer.study import Factor, Study
from designer.study.design import Design

_NODES = 25  # of adaptive Gauss–Hermite quadrature; the most that every release of lme4 takes
_RESERVED = frozenset(
    [
        "if",
        "else",
        "repeat",
        "while",
        "function",
        "for",
        "in",
        "next",
        "break",
        "TRUE",
        "FALSE",
        "NULL",
        "Inf",
        "NaN",
        "NA",
        "NA_integer_",
        "NA_real_",
        "NA_character_",
        "NA_complex_",
    ]
)
# In a formula: a number, a function, or else a factor's name, bare or in backticks.
_TOKEN = re.compile(r"[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?|[^\W\d][\w.]*\(|([^\W\d][\w.]*)|`([^`]+)`")


def analysis_script(study: Study, design: Design) -> str:
    """Every column is read as text, so that block 1.1 is not block 1.10, and a level named NA is a level."""
    factors = study.region.factors
    headers = Levels([factor.name for factor in factors]).guarded
    return "\n".join(
        [
            'runs <- read.csv("runs.csv", colClasses = "character", na.strings = "",',
            '                 check.names = FALSE, fileEncoding = "UTF-8-BOM")',
            *(
                f"names(runs)[names(runs) == {_string(header)}] <- {_string(name)}"
                for name, header in headers.items()
                if header != name
            ),
            *(f"runs${_name(factor.name)} <- {_converted(factor)}" for factor in factors),
            *_block_from(study.model.formula.group),
            "runs$block <- factor(runs$block)",
            "runs$response <- as.numeric(runs$response)",
            "",
            *_fit(study, design),
            "summary(fit)",
            *([] if _has_no_variance(study, design) else ["", _tests()]),
        ]
    )


def _block_from(group: str) -> list[str]:
    """A sheet of the user's own may name its blocks as the formula does."""
    if group == "block":
        return []
    return [f'if (!"block" %in% names(runs)) runs$block <- runs[[{_string(group)}]]']


def _has_no_variance(study: Study, design: Design) -> bool:
    return has_lone_trials(study, design) or design.counts == (1,)


def _tests() -> str:
    """The tests of `simulation.inference`, for a fit by glmer."""
    return resources.files("designer.report").joinpath("templates", "tests.R").read_text("utf-8").rstrip()


def _converted(factor: Factor) -> str:
    column = f"runs${_name(factor.name)}"
    if factor.levels is None:
        return f"as.numeric({column})"
    if factor.is_logical:
        return f"as.logical({column})"
    guarded = {spelt: level for level, spelt in Levels(factor.levels).guarded.items() if spelt != level}
    labels = f",\n  labels = {_vector([*factor.levels, *guarded.values()])}" if guarded else ""
    return f"factor({column}, levels = {_vector([*factor.levels, *guarded])}{labels})"


def _fit(study: Study, design: Design) -> list[str]:
    """The lines that fit the model."""
    response, effects = study.response, len(study.model.effects.names)
    left, family = response.in_r
    right = _TOKEN.sub(_respelt, study.model.r_formula())
    given = f"data = runs, family = {family}, na.action = na.fail"
    if _has_no_variance(study, design):
        return [
            "# These blocks cannot show a block variance, so this fit has none. If there is one, the",
            "# coefficients are not those of the study, which are conditional on the block.",
            f"fit <- glm({left} ~ {right.rpartition(' + (')[0]},",
            f"           {given})",
        ]
    control = 'optimizer = "bobyqa"'
    if effects > min(map(len, design.blocks)):
        control += ', check.nobs.vs.nRE = "ignore"'  # lme4 counts rows, however many trials each holds
    return [
        "library(lme4)",
        *([] if effects == 1 else ["# With random slopes, glmer has only the Laplace approximation."]),
        f"fit <- glmer({left} ~ {right},",
        f"             {given},",
        f"             nAGQ = {_NODES if effects == 1 else 1}, control = glmerControl({control}))",
    ]


def _respelt(token: re.Match[str]) -> str:
    name = token[1] or token[2]
    return _name(name) if name else token[0]


def _name(name: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", name) and name not in _RESERVED
    return name if is_plain else "`" + name.replace("\\", "\\\\") + "`"


def _string(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _vector(texts: Iterable[str]) -> str:
    return f"c({', '.join(map(_string, texts))})"
