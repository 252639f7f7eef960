"""The R script that analyses a filled-in run sheet with the study's own model."""

from designer.io.tables.labels import Levels
from designer.report import r_text
from designer.report.r_fit import Analysis
from designer.study import Factor, Study
from designer.study.building import trials_name
from designer.study.design import Design


def analysis_script(study: Study, design: Design) -> str:
    """Every column is read as text, so that block 1.1 is not block 1.10, and a level named NA is a level."""
    headers = Levels([factor.name for factor in study.region.factors]).guarded
    return "\n".join(
        [
            'runs <- read.csv("runs.csv", colClasses = "character", na.strings = "",',
            '                 check.names = FALSE, fileEncoding = "UTF-8-BOM")',
            *(
                f"names(runs)[names(runs) == {r_text.string(header)}] <- {r_text.string(name)}"
                for name, header in headers.items()
                if header != name
            ),
            *(f"runs${r_text.name(factor.name)} <- {_converted(factor)}" for factor in study.stated_factors),
            *_trials(study),
            *_block_from(study.model.formula.group),
            "runs$block <- factor(runs$block)",
            "runs$response <- as.numeric(runs$response)",
            "",
            *Analysis(study, design).lines(),
        ]
    )


def _trials(study: Study) -> list[str]:
    """As when blockopt reads a sheet, its own column counts before the study's number."""
    if not study.response.is_bounded:
        return []
    name, parts = trials_name(study.stated_factors), study.model.formula.left.trial_columns
    if_absent = f"if (!{r_text.string(name)} %in% names(runs)"
    lines = []
    if parts and parts != [name]:
        total = " + ".join(f"as.numeric(runs[[{r_text.string(part)}]])" for part in parts)
        lines += [
            f"{if_absent} && all({r_text.vector(parts)} %in% names(runs)))",
            f"  runs${name} <- {total}",
        ]
    if study.trials_column is None:
        lines.append(f"{if_absent}) runs${name} <- {study.response.trials}")
    else:
        lines.append(f'{if_absent}) stop("give the trials of each run in a column named {name}")')
    return [*lines, f"runs${name} <- as.numeric(runs${name})"]


def _block_from(group: str) -> list[str]:
    """A sheet of the user's own may name its blocks as the formula does."""
    if group == "block":
        return []
    return [f'if (!"block" %in% names(runs)) runs$block <- runs[[{r_text.string(group)}]]']


def _converted(factor: Factor) -> str:
    column = f"runs${r_text.name(factor.name)}"
    if factor.levels is None:
        return f"as.numeric({column})"
    if factor.is_logical:
        return f"as.logical({column})"
    guarded = {spelt: level for level, spelt in Levels(factor.levels).guarded.items() if spelt != level}
    labels = f",\n  labels = {r_text.vector([*factor.levels, *guarded.values()])}" if guarded else ""
    return f"factor({column}, levels = {r_text.vector([*factor.levels, *guarded])}{labels})"
