"""What the rest of the network accounts for in each curve."""

from __future__ import annotations

import numpy as np

from ..core.spikes import Array
from ..core.threads import Threads
from .evidence import SYNAPSES
from .network import Network, facing, in_counts, joined
from .paths import driven_counts, indirect_counts
from .population import FEW_PAIRS
from .thresholds import THRESHOLDS
from .whitening import smoothed, whiten


def predict(network: Network, threads: Threads) -> None:
    """Regress all curves on paths through the synapses found, on drives, and on one shape."""
    rows, sides = np.nonzero(network.kinds[..., SYNAPSES].sum(axis=2) > THRESHOLDS.makes_paths)
    excess = in_counts(network.kernels[rows, sides], facing(network.levels[rows], sides))
    indirect = indirect_counts(
        network.pairs[rows, sides],
        network.pairs[rows, 1 - sides],
        excess[:, excess.shape[1] // 2 :],
        network.spike_counts,
        network.pairs,
    )
    rest = network.counts.copy()
    rest[:, network.window] -= in_counts(joined(network.kernels), network.levels)
    driven = driven_counts(
        rest, network.pairs, network.weights, network.spike_counts, network.shapes.bin_size / 1e3
    )
    del rest
    own = np.empty((len(network.pairs), 2, network.curves.shape[1]), dtype=np.float32)

    def regressors(rows: Array) -> Array:
        shared = (
            np.sqrt(4 * network.levels[rows].mean(axis=1))[:, None, None] * network.shapes.shared
        )
        return np.concatenate([own[rows], shared], axis=1)

    def normal_equations(rows: Array) -> Array:
        levels = network.levels[rows]
        own[rows, 0] = 2 * (np.sqrt(np.maximum(levels + indirect[rows], 0)) - np.sqrt(levels))
        own[rows, 1] = whiten(2 * np.sqrt(driven[rows]), *network.filters[network.pairs[rows].T])
        terms = regressors(rows)
        rest = network.curves[rows] - joined(network.kernels[rows] + network.bumps[rows])
        both = np.concatenate([terms, rest[:, None]], axis=1)
        both -= both.mean(axis=2, keepdims=True)
        products = network.residual(rows, terms) @ both.transpose(0, 2, 1)
        return np.tensordot(network.weights[rows], products, 1)

    sums = np.sum(list(threads.map(normal_equations, network.blocks())), axis=0)
    energy, overlap = sums[:, :-1], sums[:, -1]
    energy[2:, 2:] /= max(1 - FEW_PAIRS / len(network.pairs), 1e-6)
    # A priori, paths count as they would in a linear network, give or take as much again.
    overlap[0] += 1
    weights = np.linalg.solve(energy + np.eye(overlap.size), overlap).astype(np.float32)
    weights[:2] = np.clip(weights[:2], 0, [2, 1.3])
    spread = THRESHOLDS.path_spread

    def enter(rows: Array) -> None:
        network.expected[rows] = expected = weights @ regressors(rows)
        network.drive_doubts[rows] = _drive_doubts(own[rows, 1], network.shapes.bin_size)
        # What is left of a strong path, known only roughly, would itself pass for a synapse.
        path = own[rows, 0]
        weighted = network.residual(rows, path)
        change = (weighted * (network.curves[rows] - expected)).sum(axis=1)
        change /= (weighted * path).sum(axis=1) + spread**-2
        network.expected[rows] += change.clip(-2 * spread, 2 * spread)[:, None] * path

    list(threads.map(enter, network.blocks()))


def _drive_doubts(drives: Array, bin_size: float) -> Array:
    """``[pair, lag]``: the error to expect in what drives predict, beyond what baselines absorb.

    A unit that fires at one moment of each burst has a steep hump with every other unit. A few
    drives give that hump only roughly, and what they leave of it would pass for a slow synapse.
    """
    noise, slow = (1e3 * each / bin_size for each in THRESHOLDS.drive_scales)
    drives = smoothed(drives, noise)
    return THRESHOLDS.drive_doubt * np.sqrt(smoothed((drives - smoothed(drives, slow)) ** 2, slow))
