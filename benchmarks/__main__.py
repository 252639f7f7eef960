"""Run every benchmark, or those named: `python -m benchmarks speed optima`."""

import sys
from importlib import import_module

NAMES = (
    "speed",
    "serving",
    "kernels",
    "scaling",
    "streaming",
    "optima",
    "release",
    "commands",
    "peers",
    "bounds",
    "surrogates",
    "averaged",
    "store",
    "service",
    "cluster",
    "power",
    "glmer",
    "paper",
)

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    if unknown := set(chosen) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}; use {', '.join(NAMES)}.")
    for name in chosen:
        print(f"## {name}\n", flush=True)
        import_module(f"benchmarks.{name}").main()
