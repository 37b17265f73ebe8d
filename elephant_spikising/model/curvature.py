"""Each unit's information matrix, estimated at the cost of a few gradients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.spikes import Array
from .e_steps.activity import Block, Fields
from .likelihood import FIELD
from .mixture import information
from .shared_input import squared, weigh_departures


class Curvature(NamedTuple):
    """The parts from which `proximal.initial_matrix` builds it.

    The inputs' means and variances are weighted for each unit, but all units share one
    correlation matrix: exact matrices would cost a further factor of the number of units.
    """

    own: Array  # [unit, own parameter, own parameter]
    centre: Array  # [unit, input]
    spread: Array  # [unit, input]
    correlation: Array  # [input, input]

    @classmethod
    def of(cls, own: Array, mass: Array, first: Array, second: Array, pooled: Array) -> Curvature:
        """From the outer products of the units' own scores, and the summed `input_moments`."""
        mass = np.maximum(mass, 1e-300)[:, None]
        centre = first / mass
        # The floors lie above the rounding error of the float32 moments.
        variance = np.maximum(second / mass - centre**2, 1e-5 * second / mass)
        spread = np.sqrt(variance * own[:, FIELD, FIELD, None])
        mean = pooled[-1, :-1] / np.sqrt(max(pooled[-1, -1], 1e-300))
        covariance = pooled[:-1, :-1] - np.outer(mean, mean)
        covariance += np.diag(1e-4 * np.diag(pooled)[:-1] + 1e-300)
        scale = np.sqrt(np.diag(covariance))
        return cls(own, centre, spread, covariance / scale / scale[:, None])


def input_moments(
    block: Block, fields: Fields, units: Array, m: Array, residuals: Array
) -> list[Array]:
    """The sums of 1, the inputs and their squares per unit, and of their products for all units.

    Each bin is weighted by how much it says about eta.
    """
    weights, inputs = information(m, residuals), block.inputs
    np.abs(weights, out=weights)
    scaled = np.empty((len(inputs) + 1, inputs.shape[1]), inputs.dtype)
    second = weights @ np.square(inputs, out=scaled[:-1]).T
    weigh_departures(second, weights, squared(fields.departures, inputs))
    share = (1 / np.maximum(block.bins.counts[units], 1)).astype(inputs.dtype)
    scaled[-1] = np.sqrt(share @ weights)
    np.multiply(inputs, scaled[-1], out=scaled[:-1])
    return [weights.sum(axis=1), block.weigh(weights, fields), second, scaled @ scaled.T]
