"""Timing and printing for the benchmarks."""

import time
from collections.abc import Callable, Iterable, Sequence

RATIO_HEADER = ("work", "ours", "baseline", "ratio")


def best_seconds(call: Callable[[], object], repeats: int = 5) -> float:
    return best_in_turn(call, repeats=repeats)[0]


def best_in_turn(*calls: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least of several timings of each, after one that warms caches. Turns share out any noise."""
    _, *turns = ([seconds(call) for call in calls] for _ in range(repeats + 1))
    return [min(timings) for timings in zip(*turns, strict=True)]


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def duration(elapsed: float) -> str:
    units = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"))
    scale, unit = next((pair for pair in units if elapsed >= pair[0]), (1e-9, "ns"))
    return f"{float(f'{elapsed / scale:.3g}'):g} {unit}"


def ratio_row(work: str, ours: float, baseline: float) -> list[str]:
    """A row under `RATIO_HEADER`."""
    ratio = max(ours / baseline, baseline / ours)
    times = f"{ratio:,.0f}×" if ratio >= 20 else f"{ratio:.2g}×" if ratio < 9.95 else f"{ratio:.0f}×"
    return [work, duration(ours), duration(baseline), f"{times} as {'fast' if ours < baseline else 'long'}"]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """As Markdown, each row as soon as it is ready."""
    if title:
        print(f"### {title}\n")
    print(f"| {' | '.join(header)} |\n|{len(header) * '---|'}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
