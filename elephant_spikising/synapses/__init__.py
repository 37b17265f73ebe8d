"""Synaptic evidence from the fine timing of spikes, on plain arrays.

`correlograms` counts lags, and `whitening` turns the counts into curves with white noise.
`shapes` lists what a curve can hold, `evidence` weighs each candidate, and `population` learns
from all pairs how common each is. `network` iterates these, and `sizes` measures the result.
"""

from __future__ import annotations

import numpy as np

from .._spikes import Array


def pair_row(first: Array | int, second: Array | int, n_units: int) -> Array:
    """The place of a pair, given in either order, among `numpy.triu_indices`."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    return low * (2 * n_units - low - 1) // 2 + high - low - 1
