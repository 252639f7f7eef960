"""Which runs may stand together in a block, whether their order matters, and the moves that keep to that.

A new rule on a block is a file here, and an entry in `BLOCK_RULES`.
"""

from designer.study.layout.blocks import BlockLayout
from designer.study.layout.distinct import DistinctRuns
from designer.study.layout.rule import BlockRule
from designer.study.model import Model
from designer.study.region import Region
from designer.study.schema import Options
from surrogates.approximate.correlations import CORRELATIONS
from surrogates.methods import METHODS

__all__ = ["BLOCK_RULES", "BlockLayout", "layout_of"]

BLOCK_RULES: tuple[type[BlockRule], ...] = (DistinctRuns,)


def layout_of(region: Region, model: Model, size: int, options: Options, method: str) -> BlockLayout:
    """This alone decides whether run order matters: for the search, for results and for run sheets."""
    takes_correlation = method in METHODS and METHODS[method].takes_correlation
    rules = tuple(filter(None, (rule.of(region, options) for rule in BLOCK_RULES)))
    return BlockLayout(
        region, size, rules, takes_correlation and CORRELATIONS[options.correlation].depends_on_order, model
    )
