"""From a study's [prior] section to a `Prior`."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from designer.study.distributions import Distribution
from designer.study.draw_columns import DrawColumns
from designer.study.files import StudyFiles
from designer.study.guesses import Guesses, read_guesses
from designer.study.icc import variance_for
from designer.study.messages import at, listed
from designer.study.model import Model
from designer.study.prior import Estimates, GivenDraws, Prior
from designer.study.region import Region
from designer.study.schema import DistributionSchema, PriorSchema
from designer.study.variance_columns import is_covariance, nearest_covariance
from surrogates.errors import InputError, OutOfReachError
from surrogates.families import response_of
from surrogates.links.probability import MAX_INVERTED_VARIANCE
from surrogates.parameters import PARAMETERS, RUN_SIGMA2
from surrogates.protocol import Array
from surrogates.response import Response

_NO_VARIANCE = Distribution.of(0.0)
_TYPED_ROUNDING = 0.01  # of a correlation, from entries with two or three figures


def read_prior(
    given: PriorSchema,
    model: Model,
    region: Region,
    plain: Response,
    files: StudyFiles | None,
    warn: Callable[[str], None],
    from_pilot: GivenDraws | None = None,
) -> Prior:
    """`plain` is the response, but for its parameters. Without `files`, no file may be named."""
    require_one_source(given, model, files)
    if from_pilot is not None:
        given = _left_by_pilot(given, from_pilot, model, plain, warn)
        prior = Prior(from_pilot, _NO_VARIANCE, draws=given.draws, parameters=_parameters(given, None, warn))
        return _with_variances(prior, given, model, region, plain, warn)
    if given.guesses is None:
        prior = _from_coefficients(given, model, files, warn)
        return _with_variances(prior, given, model, region, plain, warn)
    if given.scale == "marginal":
        raise InputError(
            "[prior] scale is for coefficients, and guesses are always means over blocks; leave it out"
        )
    known, parameters = _distributions(given.coefficients or {}, model), _parameters(given, None, warn)
    with at("[prior] guesses"):
        guesses, stated = read_guesses(given.guesses, known, model, region, plain.link_function, parameters)
    prior = Prior(stated, _NO_VARIANCE, draws=given.draws, parameters=parameters, guesses=guesses)
    prior = _with_variances(prior, given, model, region, plain, warn)
    if plain.is_bounded:
        _require_within_reach(prior, guesses)
    guesses.warn_of_misfit(stated, prior.mean(), warn)
    return prior


def _require_within_reach(prior: Prior, guesses: Guesses) -> None:
    """Guessed shares are matched under every variance that the prior can draw."""
    key, variance = "sigma2", prior.variance.support[1]
    if prior.covariance is not None:
        key, variance = "covariance", float(np.vecdot(guesses.z @ prior.covariance, guesses.z).max())
    of_runs = prior.parameters.get(RUN_SIGMA2.name, _NO_VARIANCE).support[1]
    if variance + of_runs > MAX_INVERTED_VARIANCE:
        raise OutOfReachError(
            f"[prior] {key}: the block variance{' with run_sigma2' * (of_runs > 0)} reaches "
            f"{variance + of_runs:.5g}, and with guesses the limit is {MAX_INVERTED_VARIANCE:,}; check it, "
            "as on the link's scale, 10 is already very large"
        )


def stand_in_prior(given: PriorSchema, model: Model, plain: Response, files: StudyFiles | None) -> Prior:
    """For a model that is to be fitted. It says which parameters there are, and has any stated variances."""
    values = dict(plain.parameters)
    if model.formula.run_group is not None and RUN_SIGMA2.name in model.parameters:
        values[RUN_SIGMA2.name] = 0.0
    if given.file is not None or given.rows is not None:  # their columns may add to the model
        require_one_source(given, model, files)
        if isinstance(draws := _coefficients(given, model, files, lambda _: None), GivenDraws):
            values |= Prior(draws, _NO_VARIANCE).mean().parameters_at(0)
    parameters = {name: Distribution.of(value) for name, value in values.items()}
    parameters |= _parameters(given, None, lambda _: None)
    prior, r = (
        Prior(len(model.names) * (_NO_VARIANCE,), _NO_VARIANCE, parameters=parameters),
        len(model.effects.names),
    )
    if model.effects.is_lone_intercept:
        return replace(prior, variance=_block_variance(given))
    with at("[prior] covariance"):
        return replace(prior, covariance=_covariance(given.covariance or r * [r * [0.0]], r, lambda _: None))


def _left_by_pilot(
    given: PriorSchema, draws: GivenDraws, model: Model, plain: Response, warn: Callable[[str], None]
) -> PriorSchema:
    """Without the numbers that the pilot estimates."""
    fitted = [*["sigma2", "icc", "covariance"] * (draws.covariance is not None), *draws.parameters]
    implied = [*plain.parameters, *[RUN_SIGMA2.name] * (model.formula.run_group is not None)]
    for key in (key for key in fitted if getattr(given, key) is not None):
        adds = key in draws.parameters and key not in implied
        role = "puts that parameter in the model, but its value is not used" if adds else "is not used"
        warn(f"[prior] {key} {role}, since the pilot estimates it")
    return given.model_copy(update=dict.fromkeys(fitted))


def _block_variance(given: PriorSchema) -> Distribution:
    with at("[prior] sigma2"):
        variance = Distribution.of(given.sigma2 or 0.0)
        if variance.support[0] < 0:
            raise InputError(
                f"it {'is' if variance.is_known else 'reaches'} {variance.support[0]:.3g}, but a variance "
                "cannot be negative; give 0 or more, or a uniform, triangular or lognormal distribution"
            )
    return variance


def _from_coefficients(
    given: PriorSchema, model: Model, files: StudyFiles | None, warn: Callable[[str], None]
) -> Prior:
    source = _coefficients(given, model, files, warn)
    if isinstance(source, Estimates):
        prior = Prior(source.marginals(), _NO_VARIANCE, correlation_root=source.correlation_root())
    else:
        prior = Prior(source, _NO_VARIANCE)
    return replace(prior, draws=given.draws, parameters=_parameters(given, source, warn))


def _with_variances(
    prior: Prior,
    given: PriorSchema,
    model: Model,
    region: Region,
    plain: Response,
    warn: Callable[[str], None],
) -> Prior:
    source, link = prior.coefficients, plain.link_function
    has_columns = isinstance(source, GivenDraws) and source.covariance is not None
    if given.icc is not None and (
        given.sigma2 is not None or has_columns or not model.effects.is_lone_intercept
    ):
        raise InputError(
            "[prior] icc stands for the variance of a lone block effect; leave it out, or else the other "
            "variances"
        )
    if not model.effects.is_lone_intercept:
        return _with_slopes(prior, given, model, has_columns, warn)

    if given.covariance is not None:
        raise InputError("[prior] covariance: the formula has no random slopes; give sigma2, or add them")
    if given.sigma2 is None and given.icc is None and not has_columns:
        raise InputError(
            "[prior] sigma2 is missing; give the variance of the block effect, which may be 0; or icc"
        )
    variance = _block_variance(given)
    if given.sigma2 is not None and has_columns:
        warn("[prior] sigma2 is not used, since the draws have a block variance of their own")
    if given.scale == "marginal":
        with at("[prior] scale"):
            link.attenuation(0.0)
        prior = replace(prior, marginal_link=link)
    if given.icc is not None:
        with at("[prior]"):
            response = response_of(plain.family, plain.link, 1, **prior.mean().parameters_at(0))
        with at("[prior] icc"):
            variance = variance_for(Distribution.of(given.icc), prior, response, model, region)
    return prior if has_columns else replace(prior, variance=variance)


def _parameters(given: PriorSchema, source: object, warn: Callable[[str], None]) -> dict[str, Distribution]:
    """Of the response; a column of the draws comes first."""
    distributions = {}
    for name, parameter in PARAMETERS.items():
        if (value := getattr(given, name)) is None:
            continue
        if isinstance(source, GivenDraws) and name in source.parameters:
            warn(f"[prior] {name} is not used, since the draws have a column of their own for it")
            continue
        with at(f"[prior] {name}"):
            distributions[name] = Distribution.of(value)
            for end in distributions[name].support:
                if not parameter.low <= end <= parameter.high:
                    verb, other = (
                        ("is", "")
                        if distributions[name].is_known
                        else ("reaches", ", or a distribution within those")
                    )
                    raise InputError(f"it {verb} {end:.4g}; give {parameter.wanted}{other}")
    return distributions


def _with_slopes(
    prior: Prior, given: PriorSchema, model: Model, has_columns: bool, warn: Callable[[str], None]
) -> Prior:
    is_unknown = not has_columns and (given.covariance is None or given.sigma2 is not None)
    if is_unknown or given.scale == "marginal":
        raise InputError(
            f"[prior]: with random slopes, give covariance, a matrix for ({', '.join(model.effects.names)}), "
            "in place of sigma2; and give the coefficients on the conditional scale"
        )
    if has_columns:
        for key in ("sigma2", "covariance"):
            if getattr(given, key) is not None:
                warn(f"[prior] {key} is not used, since each draw has a covariance matrix of its own")
        return prior
    with at("[prior] covariance"):
        covariance = _covariance(given.covariance or [], len(model.effects.names), warn)
    return replace(prior, variance=Distribution.of(float(covariance[0, 0])), covariance=covariance)


def require_one_source(given: PriorSchema, model: Model, files: StudyFiles | None) -> None:
    if files is None and given.files:
        key = next(iter(given.files))
        remedy = (
            "its runs as a list of rows"
            if key == "pilot"
            else "draws as rows, or distributions as coefficients"
        )
        raise InputError(f"[prior] {key}: a study sent to the service can name no file; give {remedy}")
    sources = [given.guesses or given.coefficients, given.file, given.rows, given.estimates, given.pilot]
    if sources.count(None) != len(sources) - 1:
        raise InputError(
            "[prior]: give just one of guesses, [prior.coefficients], file, rows, estimates and pilot, for "
            f"the terms {', '.join(model.names)}"
        )
    if given.pilot is not None and given.scale == "marginal":
        raise InputError("[prior] scale is for stated coefficients, and a pilot's are fitted; leave it out")
    if given.vcov is not None and given.estimates is None:
        raise InputError("[prior] vcov goes with estimates; name the fit's table of coefficients there")


def _coefficients(
    given: PriorSchema, model: Model, files: StudyFiles | None, warn: Callable[[str], None]
) -> tuple[Distribution, ...] | GivenDraws | Estimates:
    if given.coefficients is not None:
        known = _distributions(given.coefficients, model)
        if missing := [name for j, name in enumerate(model.names) if j not in known]:
            raise InputError(
                f"[prior.coefficients]: there is no prior for {listed(missing)}; give each term one, as in "
                f'"{missing[0]}" = 0'
            )
        return tuple(known[j] for j in range(len(model.names)))
    if given.rows is not None:
        with at("[prior] rows"):
            return _inline_draws(given.rows, model, lambda message: warn(f"[prior] rows: {message}"))
    assert files is not None
    return files.prior(given, model, warn)


def _distributions(given: Mapping[str, float | DistributionSchema], model: Model) -> dict[int, Distribution]:
    """By column. A term's name, such as a factor's, stands for those of its coefficients that have no key."""
    own: dict[int, Distribution] = {}
    shared: dict[int, Distribution] = {}
    for key, value in given.items():
        with at("[prior.coefficients]"):
            group = model.lookup.levels_named(key)
            columns, known = (group, shared) if group else ([model.column_named(key)], own)
            if columns[0] in known:
                raise InputError(f"{key if group else model.names[columns[0]]} is given twice; give it once")
        with at(f"[prior.coefficients] {key if group else model.names[columns[0]]}"):
            known |= dict.fromkeys(columns, Distribution.of(value))
    return shared | own


def _inline_draws(rows: list[dict[str, float]], model: Model, warn: Callable[[str], None]) -> GivenDraws:
    columns = DrawColumns.of(list(rows[0]), model, warn)
    for key in columns.unknown:
        model.column_named(key)  # refuses it, as a study has no unknown keys
    for number, row in enumerate(rows, 1):
        if odd := sorted(row.keys() ^ rows[0].keys()):
            raise InputError(f"only one of row 1 and row {number} has {odd[0]}; give every row the same keys")
    values = {n: np.array([row[columns.names[n]] for row in rows], float) for n in columns.used}
    return columns.draws(values, lambda index, key: f"row {index + 1}, {key}")


def _covariance(given: list[list[float]], effects: int, warn: Callable[[str], None]) -> Array:
    if [len(row) for row in given] != effects * [effects]:
        raise InputError(
            f"the formula has {effects} random effects; give {effects} rows of {effects} numbers"
        )
    matrix = np.array(given, float)
    if not is_covariance(matrix, _TYPED_ROUNDING):
        raise InputError(
            "it is no covariance matrix; make it symmetric and positive semi-definite, "
            "with variances of 0 or more and correlations within ±1"
        )
    nearest = nearest_covariance(matrix)
    if not is_covariance(matrix):
        rows = [[float(f"{value:.4g}") for value in row] for row in nearest]
        warn(f"[prior] covariance is just short of a covariance matrix, as if rounded; it is taken as {rows}")
    return nearest
