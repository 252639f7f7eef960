"""Where Kriging's labels go: a Latin hypercube at first, and then where the error is."""

import numpy as np
from scipy.spatial import KDTree

from store.record import Labels
from surrogates.fitted.encoding import Encoding
from surrogates.fitted.kriging import Kriging
from surrogates.protocol import Array
from surrogates.runtime import Runtime
from training import kriging
from training.validation import CENTRE, fresh_points

_BATCH = 500  # points in each Latin hypercube
_CENTRE_SHARE = 0.1  # kept for the centre, where designs lie and an even sample is thin
_CANDIDATES = 4  # in each region, for each point chosen


def first_points(encoding: Encoding, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """η, (count, m), and σ², (count,), for the first round.

    They are Latin hypercubes in the warped inputs, in batches, so that a larger fit reuses a smaller one's
    labels. The paper's encoding has no warp, and takes one hypercube in η itself.
    """
    domain, warp = encoding.domain, encoding.warp
    m = domain.block_size
    if warp is None:
        return domain.eta_max * latin_hypercube(count, m, rng), np.full(count, float(domain.sigma2[0]))
    to_centre = np.append(warp.x(np.full(m, CENTRE * domain.eta_max)), 1)
    cubes = []
    for start in range(0, count, _BATCH):
        size = min(_BATCH, count - start)
        central = round(_CENTRE_SHARE * size)
        cubes += [
            latin_hypercube(size - central, m + 1, rng),
            to_centre * latin_hypercube(central, m + 1, rng),
        ]
    x = np.vstack(cubes)
    return warp.eta(x[:, :m]), warp.sigma2(x[:, m])


def latin_hypercube(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """A sample of shape (count, dimensions) in [−1, 1], with one point in each stratum of each axis.

    See McKay, Beckman and Conover (1979), Technometrics 21, 239–245.
    """
    strata = rng.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
    return 2 * (strata + rng.random(strata.shape)) / count - 1


def further_points(
    fit: Kriging, labels: Labels, count: int, rng: np.random.Generator, runtime: Runtime
) -> tuple[Array, Array]:
    """The points that promise to remove the most error, chosen one by one.

    A label removes about the squared error around it, times the volume of the gap that it fills. The
    fit's distance from a fit to half its labels stands for the error, so no validation point steers.
    """
    eta, sigma2 = fresh_points(fit.domain, _CANDIDATES * count, rng)
    half = Labels(labels.eta[::2], labels.sigma2[::2], labels.q[::2])
    coarse = kriging.fit(fit.encoding, half, lambda *_: (fit.covariance, kriging.NUGGET), runtime)
    q = fit.q(eta, sigma2)
    errors, norms = (np.square(x).sum((1, 2)).reshape(2, -1) for x in (q - coarse.q(eta, sigma2), q))
    errors /= norms.mean(1, keepdims=True)
    errors *= errors.mean(1, keepdims=True)  # the worse region counts for more
    errors[1] /= CENTRE**fit.domain.block_size

    folded = fit.encoding.fold(eta, sigma2)
    inputs, ranges = folded.inputs / fit.covariance.ranges, fit.covariance.ranges
    worth = (errors.ravel() / np.abs(folded.slope).prod(1)) ** (2 / len(ranges))
    gaps = KDTree(fit.centres / ranges).query(inputs)[0] ** 2
    lengths, chosen = np.square(inputs).sum(1), []
    for _ in range(count):
        chosen.append(best := int((worth * gaps).argmax()))
        np.minimum(gaps, lengths - inputs @ (2 * inputs[best]) + lengths[best], out=gaps)
        gaps[best] = -np.inf
    return eta[chosen], sigma2[chosen]
