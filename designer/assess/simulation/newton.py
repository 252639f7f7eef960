"""Newton's steps for many likelihoods at once.

A likelihood is as a rule concave in β, so each step eliminates β, and only the small profile in the other
coordinates may need its curvature mended.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.assess.simulation.likelihood import Surface
from designer.criteria.inverse import invert
from surrogates.protocol import Array

MOST_STEPS = 50
MOST_GROWTH = 0.7  # of the coordinates past β in one step, as a share of their sizes
_CLOSE_ENOUGH = 1e-6  # the squared length of a step, in standard errors
_FLAT = 1e-3  # a curvature past β, on the scale of the coordinates' own sizes
_SADDLE_STEP = 0.2  # the least, along a direction of negative curvature
_ROUNDING = 1e-9  # as a share of the greatest curvature in β


class Newton(NamedTuple):
    """A row for each experiment."""

    step: Array
    is_at_maximum: NDArray[np.bool_]
    covariance: Array  # NaN where the data leave a coordinate open


def newton(surface: Surface, p: int, sizes: Array) -> Newton:
    """A step with the p coefficients eliminated, and any other curvature replaced by its absolute value."""
    gradient, information, sizes = surface.gradient[:, :, None], surface.information, sizes[:, :, None]
    given_rest, is_singular, is_convex = _inverse(information[:, :p, :p])
    cross = information[:, :p, p:]
    follow = given_rest @ cross  # how the best β falls as the rest rises
    curvature, turn = np.linalg.eigh(sizes * (information[:, p:, p:] - cross.mT @ follow) * sizes.mT)
    curvature, axes = curvature[:, :, None], sizes * turn
    slope = axes.mT @ (gradient[:, p:] - follow.mT @ gradient[:, :p])
    bent = np.maximum(np.abs(curvature), _FLAT)
    # If the design shows only part of G, the maximum is a bent ridge, whose sides can look like saddles.
    is_saddle = curvature < -_FLAT - np.linalg.norm(slope, axis=1, keepdims=True) / _SADDLE_STEP
    along = np.where(
        is_saddle, np.copysign(np.maximum(np.abs(slope) / bent, _SADDLE_STEP), slope), slope / bent
    )
    in_rest = axes @ along
    step = np.concatenate([given_rest @ gradient[:, :p] - follow @ in_rest, in_rest], axis=1)
    is_at_maximum = ((step * gradient).sum((1, 2)) < _CLOSE_ENOUGH) & ~is_saddle.any((1, 2))

    # Λ may be flat along an axis, as at a singular G. That does no harm unless β moves along it too.
    shifts, is_firm = np.concatenate([-follow @ axes, axes], axis=1) / np.sqrt(bent.mT), curvature.mT > _FLAT
    firm, loose = shifts * is_firm, shifts[:, :p] * ~is_firm
    covariance = firm @ firm.mT
    covariance[:, :p, :p] += given_rest
    is_loose = np.hstack([np.zeros((len(step), p), np.bool_), (turn**2 * ~is_firm).sum(2) > _FLAT])
    is_open = (loose * (information[:, :p, :p] @ loose)).sum((1, 2)) > 1
    covariance[is_loose[:, None] | is_loose[:, :, None]] = np.nan
    covariance[is_singular | is_convex | is_open] = np.nan
    return Newton(step[:, :, 0], is_at_maximum, covariance)


def _inverse(information: Array) -> tuple[Array, NDArray[np.bool_], NDArray[np.bool_]]:
    """And whether each is singular, or has negative curvature, as it may with a natural response."""
    is_convex = np.zeros(len(information), np.bool_)
    if information.size == 0:
        return information, is_convex, is_convex
    inverted = invert(information)
    inverse, is_singular = inverted.inverse, np.asarray(inverted.is_singular, np.bool_)
    values, axes = np.linalg.eigh(information[is_singular])
    least = _ROUNDING * np.abs(values).max(1, keepdims=True)
    is_convex[is_singular] = bends_up = (values < -least).any(1)
    values, axes = np.maximum(np.abs(values), least)[bends_up], axes[bends_up]
    inverse[is_convex] = axes / values[:, None] @ axes.mT
    return inverse, is_singular, is_convex
