"""Compare sizes of block and run, by cost and power."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any

from blockopt._arguments import whole_number
from blockopt._runtime import Warn, gathering, open_runtime
from designer.assess.precision import precision_from
from designer.assess.sizing import SizeOption, best_of, require_aim, sized
from designer.io.studyfile import StudyLike, load_study
from designer.study.building import with_size
from surrogates.errors import InputError
from surrogates.runtime import Progress

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_OPTIONS = 100


@dataclass(frozen=True)
class Sizing:
    """What each size of block and run would cost, and the power that it would give. `size` returns one.

    Attributes:
        options: One for each `block_size` and number of `trials`, in the order asked for. It has the `blocks`
            to run, their `cost`, the `power` of the weakest test that counts, `standard_errors` by name, and
            `is_enough` for the study's aims. If no number of blocks will do, `reason` says why.
        best: The cheapest option that meets the study's aims; or with a budget, the most powerful.
        warnings: What to know of the study, and of the best option.
    """

    options: tuple[SizeOption, ...]
    best: SizeOption
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """As plain JSON values, as `blockopt size --json` prints them."""
        return {
            "options": list(map(asdict, self.options)),
            "best": asdict(self.best),
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> "DataFrame":
        """A row for each option, with its blocks, cost, power and standard errors. It needs pandas."""
        from blockopt import _frames

        return _frames.of_sizing(self)

    def _repr_html_(self) -> str:
        from blockopt import _notebook

        return _notebook.of_sizing(self)


def size(
    study: StudyLike,
    *,
    block_sizes: Sequence[int] | None = None,
    trials: Sequence[int] | None = None,
    budget: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    warn: Warn | None = None,
) -> Sizing:
    """Find how large an experiment to run: the cheapest that is large enough, or the best within a budget.

    Args:
        study: The path of a study file, or a mapping with the same keys. Its [cost] section gives the prices.
        block_sizes: The numbers of runs in a block to compare; by default the study's own.
        trials: The numbers of trials in a run to compare; by default the study's own.
        budget: The most that the experiment may cost.
        workers: Threads to use; by default, one for each core.
        progress: Called with a step, the amount done, and the total or None. Raise from it to cancel.
        warn: Receives warnings as text. By default they are issued as `BlockoptWarning`.

    Returns:
        Each option's blocks, cost and power, and the best of them.
    """
    loaded = load_study(study)
    sizes = list(product(_numbers("block_sizes", block_sizes), _numbers("trials", trials)))
    if len(sizes) > MOST_OPTIONS:
        raise InputError(
            f"there are {len(sizes):,} options to compare, and the limit is {MOST_OPTIONS}; give fewer"
        )
    if budget is not None and (
        isinstance(budget, bool) or not isinstance(budget, Real) or not 0 < budget < 1e100
    ):
        raise InputError(f"budget is {budget!r}; give a number above 0")
    require_aim(loaded, budget)
    studies = [with_size(loaded, *each) for each in sizes]
    warnings, gather = gathering(warn)
    for caution in loaded.cautions:
        gather(caution)
    if loaded.given.cost is None:
        gather("the study has no section [cost], so each trial, or run without trials, is taken to cost 1")
    with open_runtime(workers, None, progress, gather) as runtime:
        options = []
        runtime.progress("Comparing sizes", 0, len(studies))
        for option in runtime.split(lambda each: sized(each, budget, runtime.serial()), studies):
            options.append(option)
            runtime.progress("Comparing sizes", len(options), len(studies))
        if (best := best_of(options, budget)) is None or best.outcome is None:
            raise InputError(f"no size will do: {options[-1].option.reason}")
        precision_from(best.outcome.information, best.outcome.design, runtime)  # for its doubts of the power
    if best.option.is_enough is False:
        gather("no option within the budget meets the study's aims")
    return Sizing(tuple(each.option for each in options), best.option, tuple(warnings))


def _numbers(name: str, given: Sequence[int] | None) -> list[int | None]:
    if given is None:
        return [None]
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) == 0:
        raise InputError(f"{name} is {given!r}; give a list of whole numbers, such as [4, 6, 8]")
    return list(dict.fromkeys(whole_number(name, each) for each in given))
