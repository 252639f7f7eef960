"""What the user asked for: a model, the runs and blocks that are allowed, a prior and a criterion.

`schema` checks the keys, and `building` turns them into a `Study`. Formulas and constraints are parsed by
`syntax`, and never run as code. Nothing here reads a file.
"""

from designer.study.building import build_study
from designer.study.definition import Study
from designer.study.draws import Draws
from designer.study.factors import Factor
from designer.study.model import Model
from designer.study.prior import Prior
from designer.study.region import Region
from designer.study.schema import Options, StudySchema

__all__ = ["Draws", "Factor", "Model", "Options", "Prior", "Region", "Study", "StudySchema", "build_study"]
