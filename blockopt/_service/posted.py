"""A posted study: its sections, the options beside them, and the files that came with it."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from http import HTTPStatus
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from blockopt._service.bodies import json_object, validated
from blockopt._service.fields import FieldError
from blockopt._service.refusal import RefusalError
from blockopt._service.schemas import Runs, Uploading
from blockopt._service.settings import MAX_JOB_DRAWS, MAX_JOB_VALUES
from blockopt._service.uploads import Uploads, unpacked
from designer.io.keys import with_distinct_keys
from designer.io.runs import read_run_sheet
from designer.io.studyfile import load_study, load_unfitted
from designer.study import Study, schema
from designer.study.messages import at, quoted
from surrogates.errors import InputError, OutOfReachError

Options = TypeVar("Options", bound=Uploading)

_TYPICAL_RUNS = 64


@dataclass(frozen=True)
class Posted(Generic[Options]):
    """Its files last as long as the block of `opened` that made it."""

    sections: dict[str, Any]
    options: Options
    uploads: Uploads

    def study(self) -> Study:
        given = self._checked(self.sections)
        if isinstance(pilot := given.prior.pilot, str):  # it is fitted at once, in the server's process too
            unfitted = self.unfitted()
            with at("[prior] pilot"):
                runs = sum(len(block.runs) for block in read_run_sheet(self.uploads.path(pilot), unfitted))
                if runs > schema.MAX_PILOT_ROWS:
                    raise OutOfReachError(
                        f"{pilot} has {runs:,} runs, and the limit here is {schema.MAX_PILOT_ROWS:,}; use "
                        "the command `blockopt design`"
                    )
        return self._named_as_sent(load_study(self.sections, folder=self.uploads.folder))

    def unfitted(self) -> Study:
        """For a fit, which needs no prior."""
        self._checked({"prior": {}} | self.sections)
        return self._named_as_sent(load_unfitted(self.sections, folder=self.uploads.folder))

    def runs(self, given: Runs) -> Path | list[dict[str, Any]]:
        """An uploaded run sheet, or its rows, as the Python API takes them."""
        return self.uploads.path(given) if isinstance(given, str) else given

    def _checked(self, sections: Mapping[str, Any]) -> schema.StudySchema:
        """Before anything is read or drawn."""
        given = schema.validated(schema.StudySchema, schema.plain(sections))
        named = {f"[prior] {key}": name for key, name in given.prior.files.items()}
        if isinstance(given.design.candidates, str):
            named["[design] candidates"] = given.design.candidates
        for place, name in named.items():
            with at(place):
                self.uploads.path(name)
        assert set(given.files) == set(named.values())  # a new kind of file must be checked here too
        if (given.prior.draws or 0) > MAX_JOB_DRAWS:
            raise OutOfReachError(
                f"[prior] draws is {quoted(given.prior.draws)}, and the service's limit is "
                f"{MAX_JOB_DRAWS:,}; leave it out to have enough taken"
            )
        return given

    def _named_as_sent(self, study: Study) -> Study:
        return replace(study, cautions=tuple(map(self.uploads.without_folder, study.cautions)))


@contextmanager
def opened(document: Mapping[str, Any], options: type[Options]) -> Iterator[Posted[Options]]:
    """Bad input that is met within the block leaves it as a `FieldError`."""
    sections = {key: value for key, value in document.items() if key not in options.model_fields}
    uploads = None
    try:
        given = validated(options, {key: value for key, value in document.items() if key not in sections})
        with unpacked(given.uploads) as uploads:
            yield Posted(sections, given, uploads)
    except InputError as error:
        raise FieldError(uploads.without_folder(str(error)) if uploads else str(error), document) from None


def widest_variance(study: Study) -> float:
    """Of a run's block effect, over the prior and some typical runs; 0 unless the response is yes/no."""
    if not study.response.is_bounded:
        return 0.0
    if study.model.effects.is_lone_intercept:
        return study.prior.sigma2_support[1]
    runs = study.region.anywhere.sample(np.random.default_rng(0), _TYPICAL_RUNS, 1)[:, 0]
    z = study.model.effects.matrix(study.model.matrix(runs))
    return float(np.vecdot(z @ study.prior.mean().covariance[0], z).max())


def document_in(body: bytes) -> dict[str, Any]:
    """The JSON object of a body that holds a study."""
    if body.count(b",") >= MAX_JOB_VALUES:
        raise RefusalError(
            HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
            f"the body has over {MAX_JOB_VALUES:,} values, which is the limit; give fewer rows of draws",
        )
    document = json_object(body)
    json.loads(body, object_pairs_hook=with_distinct_keys)  # the strict parser has no such hook
    return document
