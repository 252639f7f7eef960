"""About how long a search will take, so that its user can be told before it starts.

The rules were fitted to the times of a dozen studies, with two to eight factors and blocks of 1 to 128.
They are good to a factor of about three, and choose nothing.
"""

from designer.methods.variants import Method
from designer.objective.definition import Objective
from designer.objective.samples import SAMPLE_SIZES
from designer.search.whole import nominal_whole_seconds

# The weighted search scores so many blocks, times (terms × factors) to this power.
_BLOCKS_SCORED, _GROWTH = 90, 1.7
_SECONDS_PER_CUBE = 5e-10  # of the number of terms, to factorise the information after an exchange


def expected_seconds(objective: Objective, method: Method) -> tuple[float, float]:
    """Of one core: for the weighted optimum, and for the search for whole blocks from it."""
    study, fixed = objective.study, objective.study.prior.fixed
    draws = SAMPLE_SIZES[2] if fixed is None else len(fixed)
    information = objective.information(
        method.information, method.seconds_per_q, study.prior.mean(), method.build
    )
    each, (p, factors) = (
        information.seconds_per_block(study.block_size),
        (len(objective.basis), len(study.region.factors)),
    )
    weighted = each * draws * _BLOCKS_SCORED * (p * factors) ** _GROWTH
    if study.options.blocks is None:
        return weighted, 0.0
    per_block = min(draws, SAMPLE_SIZES[0]) * (each + _SECONDS_PER_CUBE * p**3)
    return weighted, nominal_whole_seconds(
        study.layout, per_block, study.options.blocks, study.options.starts
    )
