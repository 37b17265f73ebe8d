"""The correlations that synapses cause between units which they do not join."""

from __future__ import annotations

import numpy as np

from .._jit import kernel
from .._spikes import Array


def indirect_counts(
    sources: Array, targets: Array, excess: Array, spike_counts: Array, pairs: Array
) -> Array:
    """``[pair, lag]``: the coincidences expected from chains of two synapses and common sources.

    ``excess[synapse, lag]`` holds each synapse's extra coincidences from lag zero on. Lags of the
    result run as far either way, and are positive where the pair's second unit is later.
    """
    n_units, reach = spike_counts.size, excess.shape[1] - 1
    row_of = np.full((n_units, n_units), -1)
    row_of[pairs[:, 0], pairs[:, 1]] = np.arange(len(pairs))
    counts = np.zeros((len(pairs), 2 * reach + 1), dtype=np.float32)
    # Seen from the unit in the middle, a synapse that it receives is an excess before its spikes.
    after = np.pad(excess, ((0, 0), (reach, 0))).astype(np.float32)
    for middle in np.unique(sources):
        sent, received = sources == middle, targets == middle
        others = np.concatenate([targets[sent], sources[received]])
        curves = np.vstack([after[sent], after[received, ::-1]])
        _add_paths(others, curves, sent.sum(), 1 / float(spike_counts[middle]), row_of, counts)
    return counts


@kernel
def _add_paths(
    others: Array, curves: Array, n_sent: int, scale: float, row_of: Array, counts: Array
) -> None:
    length = curves.shape[1]
    for first in range(others.size):
        for second in range(others.size):
            row = row_of[others[first], others[second]]
            # Two units that only share a target are not correlated by it.
            if row < 0 or min(first, second) >= n_sent:
                continue
            for lag in np.flatnonzero(curves[first]):
                shift = lag - length // 2
                weight = np.float32(scale * curves[first, lag])
                total = counts[row, max(-shift, 0) : length - max(shift, 0)]
                part = curves[second, max(shift, 0) :]
                for k in range(total.size):
                    total[k] += weight * part[k]
