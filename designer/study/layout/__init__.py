"""Which runs may stand together in a block, whether their order matters, and the moves that keep to that.

A new rule on a block is a file here, and an entry in `BLOCK_RULES`.
"""

from designer.study.layout.blocks import BlockLayout
from designer.study.layout.distinct import DistinctRuns
from designer.study.layout.gaps import LeastGaps
from designer.study.layout.included import IncludedRuns
from designer.study.layout.monotone import Monotone
from designer.study.layout.rule import BlockRule
from designer.study.layout.sequences import Sequences
from designer.study.model import Model
from designer.study.region import Region
from designer.study.schema import Options
from surrogates.approximate.correlations import CORRELATIONS
from surrogates.methods import METHODS

__all__ = ["BLOCK_RULES", "BlockLayout", "layout_of"]

# Random blocks pass through them in this order, in which each is least apt to undo those before it.
BLOCK_RULES: tuple[type[BlockRule], ...] = (DistinctRuns, LeastGaps, Monotone, IncludedRuns, Sequences)


def layout_of(region: Region, model: Model, size: int, options: Options, method: str) -> BlockLayout:
    """This alone decides whether run order matters: for the search, for results and for run sheets."""
    takes_correlation = method in METHODS and METHODS[method].takes_correlation
    rules = tuple(filter(None, (rule.of(region, options, size) for rule in BLOCK_RULES)))
    is_serial = takes_correlation and CORRELATIONS[options.correlation].depends_on_order
    return BlockLayout(region, size, rules, is_serial or any(rule.orders_runs for rule in rules), model)
