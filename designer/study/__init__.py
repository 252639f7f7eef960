"""A study: its model, its region and its prior, read from text that is never run as code."""

from designer.study.factors import Factor
from designer.study.load import Study, StudyLike, load_study
from designer.study.model import Model
from designer.study.prior import Draws, Prior
from designer.study.region import Region
from designer.study.schema import Options, StudySchema

__all__ = [
    "Draws",
    "Factor",
    "Model",
    "Options",
    "Prior",
    "Region",
    "Study",
    "StudyLike",
    "StudySchema",
    "load_study",
]
