"""The tables of results, as pandas data frames. This is the only module that imports pandas."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeAlias

from designer.io.own_columns import is_plain_number
from surrogates.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from blockopt._designing import Comparison
    from blockopt._fitting import Fit
    from blockopt._profile import Profile
    from blockopt._result import Result
    from blockopt._sizing import Sizing
    from designer.assess.precision import Precision

Row: TypeAlias = dict[str, Any]


def of_result(result: "Result", table: str) -> "DataFrame":
    from designer.assess.power.targets import TargetPrecision
    from designer.assess.precision import FactorPrecision

    return _chosen(
        table,
        runs=lambda: _frame(_run_sheet(result)),
        blocks=lambda: _frame(_runs_of_blocks(result)),
        terms=lambda: _by_name("term", _precision(result).terms),
        joint_tests=lambda: _by_name("term", _precision(result).factors, FactorPrecision),
        targets=lambda: _by_name("target", _with_pairs(result.targets), TargetPrecision),
        simulation=lambda: _by_name("term", _simulated_terms(result)),
        prior=lambda: _by_name("parameter", result.prior),
    )


def of_fit(fit: "Fit", table: str) -> "DataFrame":
    from designer.assess.fitting.analysis import TargetEstimate

    tests = [{"term": name, "p_value": value} for name, value in fit.joint_tests.items()]
    return _chosen(
        table,
        terms=lambda: _by_name("term", fit.terms),
        joint_tests=lambda: _frame(tests, ["term", "p_value"]).set_index("term"),
        targets=lambda: _by_name("target", _with_pairs(fit.targets), TargetEstimate),
    )


def of_profile(profile: "Profile", table: str) -> "DataFrame":
    draws = (
        _beside(
            {name: values[k] for name, values in profile.parameters.items()},
            {"weight": weight, "efficiency": efficiency},
        )
        for k, (weight, efficiency) in enumerate(zip(profile.weights, profile.efficiencies, strict=True))
    )
    points = (
        {"parameter": name, "value": value, "efficiency": efficiency, "is_independent": curve.is_independent}
        for name, curve in profile.curves.items()
        for value, efficiency in zip(curve.values, curve.efficiencies, strict=True)
    )
    columns = ["parameter", "value", "efficiency", "is_independent"]
    return _chosen(table, draws=lambda: _frame(draws), curves=lambda: _frame(points, columns))


def of_sizing(sizing: "Sizing") -> "DataFrame":
    rows = []
    for option in sizing.options:
        row: Row = asdict(option) | {"is_best": option is sizing.best}
        errors = row.pop("standard_errors") or {}
        rows.append(row | {f"standard_error[{name}]": value for name, value in errors.items()})
    return _frame(rows)


def of_comparison(comparison: "Comparison") -> "DataFrame":
    keys = (
        "efficiency",
        "efficiency_bound",
        "efficiency_variance_estimated",
        "criterion",
        "criterion_se",
        "rho",
    )
    rows = (
        {"method": name, **{key: getattr(result, key) for key in keys}, "seconds": comparison.seconds[name]}
        for name, result in comparison.results.items()
    )
    return _frame(rows).set_index("method")


def _chosen(table: str, **tables: "Callable[[], DataFrame]") -> "DataFrame":
    if not isinstance(table, str) or table not in tables:
        raise InputError(f"there is no table {table!r}; use one of: {', '.join(tables)}")
    return tables[table]()


def _frame(rows: Iterable[Row], columns: Sequence[str] | None = None) -> "DataFrame":
    """A column with no value at all is made numeric, so that numbers can be entered and summed."""
    if find_spec("pandas") is None:
        raise InputError("to_frame needs pandas; run `pip install pandas`, or use to_dict")
    import pandas

    frame = pandas.DataFrame(list(rows), columns=columns)
    return frame.astype(
        {name: float for name, column in frame.items() if len(column) and column.isna().all()}
    )


def _by_name(heading: str, parts: Mapping[str, Any], kind: Any = None) -> "DataFrame":
    """A row for each dataclass, and a column for each attribute. `kind` names those if there is no row."""
    names = [each.name for each in fields(kind or next(iter(parts.values()))) if each.name != "pairs"]
    columns = [
        each
        for name in names
        for each in (["interval_low", "interval_high"] if name == "interval" else [name])
    ]
    rows = []
    for name, part in parts.items():
        low, high = getattr(part, "interval", None) or (None, None)
        rows.append(vars(part) | {heading: name, "interval_low": low, "interval_high": high})
    return _frame(rows, [heading, *columns]).set_index(heading)


def _with_pairs(targets: Mapping[str, Any]) -> dict[str, Any]:
    """Each pair of levels follows its target."""
    return {
        f"{name}: {label}" if label else name: each
        for name, target in targets.items()
        for label, each in {"": target, **target.pairs}.items()
    }


def _precision(result: "Result") -> "Precision":
    if result.precision is None:
        raise InputError(
            'this design has weights, so its only tables are "blocks", "targets" and "prior"; '
            "for the others, ask for a whole number of blocks"
        )
    return result.precision


def _simulated_terms(result: "Result") -> Mapping[str, Any]:
    if result.simulation is None:
        raise InputError("this result has no simulation; ask for one, as with simulate=1000")
    return result.simulation.terms


def _runs_of_blocks(result: "Result") -> Iterable[Row]:
    for number, block in enumerate(result.blocks, 1):
        for run, expected in zip(block.runs, block.expected, strict=True):
            shares = {"weight": block.weight, "count": block.count, "already_run": block.already_run}
            band = {"expected": expected.mean, "expected_low": expected.low, "expected_high": expected.high}
            yield {"block": number} | _beside(run, shares | band)


def _beside(named_by_user: Row, ours: Row) -> Row:
    """One row. Where the user's name for a column is one of ours, ours gains an underscore."""

    def free(name: str) -> str:
        return free(f"{name}_") if name in named_by_user else name

    return named_by_user | {free(name): value for name, value in ours.items()}


def _run_sheet(result: "Result") -> list[Row]:
    """A sheet that is added to keeps its responses as they were typed. A frame should hold numbers."""
    _precision(result)  # refuses a weighted design
    rows = result.run_sheet()
    if all(is_plain_number(str(row["response"])) for row in rows if row["response"] is not None):
        return [
            row | {"response": None if row["response"] is None else float(row["response"])} for row in rows
        ]
    return rows
