"""Data frames in a study that is given as a mapping. One may stand wherever the name of a file may."""

from collections.abc import Mapping
from typing import Any

from designer.io.tables.frames import is_frame, is_series, sheet_of
from designer.io.tables.sheet import Sheet
from designer.study.messages import at

_TABLES = (("design", "candidates"), *(("prior", key) for key in ("file", "estimates", "vcov", "pilot")))


def without_frames(study: Any) -> tuple[Any, dict[str, Sheet]]:
    """The study with a name in place of each frame, and their sheets by those names. Nothing is changed."""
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
    for section, key in _TABLES:
        if isinstance(keys := sections.get(section), dict) and is_frame(keys.get(key)):
            name = f"<data frame: {key}>"
            with at(f"[{section}] {key}"):
                frames[name], keys[key] = sheet_of(keys[key]), name
    return sections, frames
