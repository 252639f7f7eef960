"""Data frames in a study that is given as a mapping. One may stand for a file, or for a list of runs."""

from collections.abc import Mapping
from typing import Any

from designer.io.tables.frames import FrameColumns, is_frame, is_series, sheet_of
from designer.io.tables.sheet import Sheet
from designer.study.messages import at

_TABLES = (("design", "candidates"), *(("prior", key) for key in ("file", "estimates", "vcov", "pilot")))
_LISTS = (("prior", "guesses"), ("design", "include"), ("design", "disallow"))


def without_frames(study: Any) -> tuple[Any, dict[str, Sheet]]:
    """A copy with a list or a name in place of each frame, and the sheets that those names stand for."""
    if not isinstance(study, Mapping):
        return study, {}
    sections = {name: dict(keys) if isinstance(keys, Mapping) else keys for name, keys in study.items()}
    if isinstance(prior := sections.get("prior"), dict):
        if is_frame(prior.get("rows")) and prior.get("file") is None:  # both keys hold draws
            prior["file"] = prior.pop("rows")
        if is_series(prior.get("estimates")):  # as statsmodels gives them
            series = prior["estimates"]
            prior["estimates"] = series.to_frame("estimate" if series.name is None else series.name)
    frames = {}
    for section, key in (*_TABLES, *_LISTS):
        if isinstance(keys := sections.get(section), dict) and is_frame(keys.get(key)):
            with at(f"[{section}] {key}"):
                if (section, key) in _LISTS:
                    keys[key] = FrameColumns.of(keys[key]).records()
                else:
                    name = f"<data frame: {key}>"
                    frames[name], keys[key] = sheet_of(keys[key]), name
    return sections, frames
