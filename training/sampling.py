"""Where Kriging's labels go: a Latin hypercube at first, and then where the error is."""

import numpy as np
from scipy.spatial import KDTree

from store.record import Labels
from surrogates.fitted.costs import MAX_SPLINE_BLOCK
from surrogates.fitted.kriging import Kriging
from surrogates.fitted.warp import Warp
from surrogates.protocol import Array
from surrogates.runtime import Runtime
from training import kriging
from training.validation import CENTRE, fresh_points

_BATCH = 500  # points in each Latin hypercube
_CENTRE_SHARE = 0.2  # kept for the centre, where designs lie and an even sample is thin
_BUNCHED_SHARE = 0.2  # kept for blocks like a design's, of which an even sample has none once they are large
_BUNCHED_REACH = 1.5  # their largest |η|, in the warp's scales
_LEAST_LOG_SHAPE = -2.5  # of the beta distribution of their runs, which then nearly all lie at its two ends
_CANDIDATES = 4  # in each region, for each point chosen


def papers_points(warp: Warp, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """As `first_points`, but one Latin hypercube in η itself."""
    domain = warp.domain
    eta = domain.eta_max * latin_hypercube(count, domain.block_size, rng)
    return eta, np.full(count, float(domain.sigma2[0]))


def first_points(warp: Warp, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """η, (count, m), and σ², (count,), for the first round.

    Most are Latin hypercubes in the warped inputs. They come in batches, so that a larger fit reuses a
    smaller one's labels.
    """
    domain = warp.domain
    m = domain.block_size
    to_centre = np.append(warp.x(np.full(m, CENTRE * domain.eta_max)), 1)
    to_bunches = np.append(warp.x(np.full(m, min(_BUNCHED_REACH * warp.eta_scale, domain.eta_max))), 1)
    cubes = []
    for start in range(0, count, _BATCH):
        size = min(_BATCH, count - start)
        central, bunched = round(_CENTRE_SHARE * size), round(_BUNCHED_SHARE * size) * (m > MAX_SPLINE_BLOCK)
        cubes += [
            latin_hypercube(size - central - bunched, m + 1, rng),
            to_centre * latin_hypercube(central, m + 1, rng),
            to_bunches * _bunches(bunched, m, rng),
        ]
    x = np.vstack(cubes)
    return warp.eta(x[:, :m]), warp.sigma2(x[:, m])


def _bunches(count: int, m: int, rng: np.random.Generator) -> Array:
    """(count, m + 1) in [−1, 1]. A block's runs lie in an interval of its own, and crowd towards the ends."""
    first, second, sigma2 = latin_hypercube(count, 3, rng).T[:, :, None]
    shape = np.exp(rng.uniform(_LEAST_LOG_SHAPE, 0, (count, 1)))
    return np.hstack([first + (second - first) * rng.beta(shape, shape, (count, m)), sigma2])


def latin_hypercube(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """A sample of shape (count, dimensions) in [−1, 1], with one point in each stratum of each axis.

    See McKay, Beckman and Conover (1979), Technometrics 21, 239–245.
    """
    strata = rng.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
    return 2 * (strata + rng.random(strata.shape)) / count - 1


def further_points(
    fit: Kriging, nugget: float, labels: Labels, count: int, rng: np.random.Generator, runtime: Runtime
) -> tuple[Array, Array]:
    """The points that promise to remove the most error, chosen one by one.

    A label removes about the squared error around it, times the volume of the gap that it fills. The
    fit's distance from a fit to half its labels stands for the error, so no validation point steers.
    """
    eta, sigma2 = fresh_points(fit.domain, _CANDIDATES * count, rng)
    coarse, _ = kriging.fit(fit.encoding, labels[::2], lambda *_: (fit.covariance, nugget), runtime)
    q = fit.q(eta, sigma2)
    errors, norms = (np.square(x).sum((1, 2)).reshape(2, -1) for x in (q - coarse.q(eta, sigma2), q))
    errors /= norms.mean(1, keepdims=True)
    errors *= errors.mean(1, keepdims=True)  # the worse region counts for more

    ranges = fit.covariance.ranges
    inputs = fit.encoding.fold(eta, sigma2).inputs / ranges
    worth = errors.ravel() ** (2 / len(ranges))
    gaps = KDTree(fit.centres / ranges).query(inputs)[0] ** 2
    lengths, chosen = np.square(inputs).sum(1), []
    for _ in range(count):
        chosen.append(best := int((worth * gaps).argmax()))
        np.minimum(gaps, lengths - inputs @ (2 * inputs[best]) + lengths[best], out=gaps)
        gaps[best] = -np.inf
    return eta[chosen], sigma2[chosen]
