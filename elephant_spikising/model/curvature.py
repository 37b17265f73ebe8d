"""Each unit's information matrix, estimated at the cost of a few gradients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.jit import kernel
from ..core.spikes import Array
from .e_steps.activity import Block, Fields
from .likelihood import FIELD
from .mixture import information
from .shared_input import squared, weigh_departures


class Curvature(NamedTuple):
    """The parts from which `initial_matrix` builds it.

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

    def matrix(self, unit: int) -> Array:
        """A unit's information about its weights and then its own parameters."""
        parts = self.own[unit], self.centre[unit], self.spread[unit]
        return initial_matrix(*parts, self.correlation)

    def rescaled(self, chain: Array) -> Curvature:
        """In other coordinates, given the slope of each own parameter in its new one."""
        return self._replace(own=self.own * chain[:, None] * chain[:, :, None])

    def scale(self) -> Array:
        """Roughly, the inverse standard error of every parameter."""
        return np.hstack([self.spread, np.sqrt(np.einsum("uaa->ua", self.own))])


@kernel
def initial_matrix(own: Array, centre: Array, spread: Array, correlation: Array) -> Array:
    """A unit's information matrix, built in the centred parameters (J, b) and given in (J, h)."""
    n_inputs, size = len(centre), len(centre) + len(own)
    matrix = np.empty((size, size))
    for a in range(n_inputs):
        for b in range(n_inputs):
            matrix[a, b] = spread[a] * spread[b] * correlation[a, b]
            matrix[a, b] += own[0, 0] * centre[a] * centre[b]
        for b in range(len(own)):
            matrix[a, n_inputs + b] = matrix[n_inputs + b, a] = centre[a] * own[0, b]
    for a in range(len(own)):
        for b in range(len(own)):
            matrix[n_inputs + a, n_inputs + b] = own[a, b]
    return matrix


def input_moments(
    block: Block, fields: Fields, units: Array, m: Array, residuals: Array
) -> list[Array]:
    """The sums of 1, the inputs and their squares per unit, and of their products for all units.

    Each bin is weighted by how much it says about eta.
    """
    weights, inputs = information(m, residuals), block.inputs
    np.abs(weights, out=weights)
    if fields.gain is not None:
        weights *= np.square(fields.gain)
    scaled = np.empty((len(inputs) + 1, inputs.shape[1]), inputs.dtype, order="F")
    second = weights @ np.square(inputs, out=scaled[:-1]).T
    weigh_departures(second, weights, squared(fields.departures, inputs))
    share = (1 / np.maximum(block.bins.counts[units], 1)).astype(inputs.dtype)
    scaled[-1] = np.sqrt(share @ weights)
    np.multiply(inputs, scaled[-1], out=scaled[:-1])
    return [weights.sum(axis=1), block.weigh(weights, fields), second, scaled @ scaled.T]
