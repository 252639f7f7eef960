"""What a study is to estimate, on the user's own scale. A new kind is a class, and an entry in `TARGETS`."""

from collections.abc import Mapping

from designer.study.messages import at
from designer.study.model import Model
from designer.study.region import Region
from designer.study.schema import TargetSchema
from designer.study.targets.base import Target
from designer.study.targets.contrasts import Contrast, Pairwise
from designer.study.targets.doses import DoseRatio, EffectiveDose
from surrogates.errors import InputError
from surrogates.response import Link

__all__ = ["TARGETS", "Target", "read_targets"]

TARGETS: tuple[type[Target], ...] = (EffectiveDose, DoseRatio, Contrast, Pairwise)


def read_targets(
    given: Mapping[str, TargetSchema], model: Model, region: Region, link: Link
) -> dict[str, Target]:
    """Each is known by the keys that it has, beside `at` and `margin`."""
    targets = {}
    for name, entry in given.items():
        with at(f"[targets] {name[:100]}"):
            if not (name.strip() and name.isprintable() and len(name) <= 100):
                raise InputError("give it a name of 1 to 100 printable characters")
            keys = entry.model_dump(exclude_none=True).keys() - {"at", "margin"}
            if (kind := next((kind for kind in TARGETS if keys == set(kind.keys)), None)) is None:
                ways = "; or ".join(" and ".join(kind.keys) for kind in TARGETS)
                raise InputError(f"give it {ways}")
            targets[name] = kind.of(entry, model, region, link)
    return targets
