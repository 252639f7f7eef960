"""Run by `peers` in pyoptex's own environment. It answers each line with seconds and a design."""

import json
import sys
import time

import numpy as np
from pyoptex._seed import set_seed
from pyoptex.doe import fixed_structure as general
from pyoptex.doe.fixed_structure import metric, splitk_plot
from pyoptex.doe.fixed_structure.splitk_plot import metric as updating
from pyoptex.utils.model import model2Y2X, partial_rsm_names

NAMES, BLOCKS, SIZE = [f"x{i}" for i in range(1, 6)], 12, 4
MODEL = partial_rsm_names(dict.fromkeys(NAMES, "quad"))


def blocked(starts):
    factors = [general.Factor(name, type="continuous") for name in NAMES]
    functions = general.default_fn(factors, metric.Dopt(), model2Y2X(MODEL, factors))
    blocks = general.RandomEffect(np.arange(BLOCKS).repeat(SIZE), ratio=1)
    parameters = general.create_parameters(factors, functions, BLOCKS * SIZE, block_effects=(blocks,))
    return general.create_fixed_structure_design(parameters, n_tries=starts)[0]


def split_plot(starts):
    """By its route with low-rank updates. The first two factors are set per block."""
    runs, blocks = splitk_plot.Plot(level=0, size=SIZE), splitk_plot.Plot(level=1, size=BLOCKS, ratio=1)
    factors = [
        general.Factor(name, blocks if k < 2 else runs, type="continuous") for k, name in enumerate(NAMES)
    ]
    functions = splitk_plot.default_fn(factors, updating.Dopt(), model2Y2X(MODEL, factors))
    return splitk_plot.create_splitk_plot_design(
        splitk_plot.create_parameters(factors, functions), n_tries=starts
    )[0]


for line in sys.stdin:
    is_split, starts, seed = json.loads(line)
    set_seed(seed)
    start = time.perf_counter()
    design = (split_plot if is_split else blocked)(starts)
    print(json.dumps([time.perf_counter() - start, design[NAMES].to_numpy().tolist()]), flush=True)
