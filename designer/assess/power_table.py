"""The rows of the table of power, which the terminal and the report share."""

from typing import NamedTuple

from designer.assess.precision import Precision

_MOST_DEGREES_SHOWN = 999  # beyond it, t is as good as normal


class Row(NamedTuple):
    """The t test of a coefficient, or the F test of a term that has several."""

    name: str
    coefficient: float | None
    standard_error: float | None
    size: int  # the number of coefficients tested
    degrees: float
    power: float
    assurance: float
    blocks_needed: int | None
    normal_power: float | None

    @property
    def degrees_in_words(self) -> str:
        """The numerator's come first, if there are several."""
        places = 1 if self.degrees < 10 else None
        text = (
            f">{_MOST_DEGREES_SHOWN}"
            if self.degrees > _MOST_DEGREES_SHOWN
            else f"{round(self.degrees, places):g}"
        )
        return text if self.size == 1 else f"{self.size}, {text}"


def rows_of(precision: Precision) -> list[Row]:
    """Each joint test stands above its own coefficients."""
    above = {factor.coefficients[0]: (name, factor) for name, factor in precision.factors.items()}
    rows = []
    for name, term in precision.terms.items():
        if name in above:
            title, joint = above[name]
            test = joint.degrees_of_freedom, joint.power, joint.assurance, joint.blocks_needed
            rows.append(Row(f"{title} (joint)", None, None, len(joint.coefficients), *test, None))
        test = term.degrees_of_freedom, term.power_t, term.assurance, term.blocks_needed_t
        rows.append(Row(name, term.coefficient, term.standard_error, 1, *test, term.power))
    return rows
