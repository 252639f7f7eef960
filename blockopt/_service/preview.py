"""What the planning page shows while a study is typed: its first fault, its terms, and its curves."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from blockopt._service.fields import FieldError, located
from blockopt._service.posted import opened, widest_variance
from blockopt._service.schemas import Curves, Preview, Uploading
from blockopt._service.settings import MAX_PLOTTED_VARIANCE
from blockopt._service.suggestions import settings_to_guess
from blockopt._service.summary import plot_as_json
from designer.assess.implied import beliefs, prior_draws
from designer.report import assumptions
from designer.report.responses import response_plots
from designer.study import Study
from surrogates.errors import InputError
from surrogates.parameters import NATURAL_RESPONSE

_AFTER_THE_PRIOR = ("targets", "design", "cost")  # the curves can do without these sections


def preview(document: Mapping[str, Any]) -> Preview:
    """As much as the study allows, since a form is filled in from the top."""
    found = Preview()
    with suppress(InputError):  # the whole study's fault is found below
        found.terms, found.suggested = _terms_and_settings(document)
    try:
        study = _study(document)
    except FieldError as error:
        found.problem = error.problem
        if (error.problem.field or [""])[0] in _AFTER_THE_PRIOR:
            with suppress(InputError):
                earlier = {key: value for key, value in document.items() if key not in _AFTER_THE_PRIOR}
                found.curves = _curves(_study(earlier))
    else:
        found.warnings = [located(caution, document) for caution in study.cautions]
        found.curves = _curves(study)
    return found


def _study(document: Mapping[str, Any]) -> Study:
    with opened(document, Uploading) as posted:
        return posted.study()


def _terms_and_settings(document: Mapping[str, Any]) -> tuple[list[str], list[dict[str, Any]]]:
    """From the model and the factors alone."""
    model, prior = (part if isinstance(part := document.get(key), dict) else {} for key in ("model", "prior"))
    bare = {
        "model": {"block_size": 1} | model,
        "factors": document.get("factors"),
        "prior": {key: value for key, value in prior.items() if key == NATURAL_RESPONSE.name},
    }
    with opened(bare, Uploading) as posted:
        study = posted.unfitted()
    with suppress(InputError):
        return list(study.model.names), settings_to_guess(study, prior)
    return list(study.model.names), []


def _curves(study: Study) -> Curves:
    if (variance := widest_variance(study)) > MAX_PLOTTED_VARIANCE:
        return Curves(
            obstacle=f"the block variance reaches {variance:.3g}, and curves are drawn only up to "
            f"{MAX_PLOTTED_VARIANCE}; check it, since on this scale 10 is already very large"
        )
    draws = prior_draws(study)
    responses = response_plots(study, None, draws)
    return Curves(
        plots=list(map(plot_as_json, responses.plots)),
        flat=responses.flat,
        left_out=responses.left_out,
        assumptions=list(assumptions.sentences(study, assumptions.rounded(beliefs(study, draws)))),
    )
