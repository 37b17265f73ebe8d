"""From spike times to the evidence for every pair."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..core.spikes import Array, Spikes
from ..core.threads import SERIAL, Threads
from ..screening.artefacts import Artefacts
from ..screening.correlograms import Correlograms, aligned_bin_size, count_lags, pair_row
from .evidence import DIP, EXCITATION, INHIBITION, PEAK
from .network import Network
from .shapes import shapes_for
from .sizes import measure
from .thresholds import THRESHOLDS
from .whitening import innovation_filters


@dataclass(frozen=True, eq=False)
class PairEvidence:
    """Matrices are ``[target, source]``, NaN where untested. Times are in seconds.

    Attributes
    ----------
    signs
        The more probable sign, whether or not there is a synapse.
    detectable
        ``[sign, target, source]``.
    counts, baseline, kernel
        ``[pair, lag]``, for the pairs of `numpy.triu_indices`, the first unit being the source.
    """

    log_odds: Array
    signs: Array
    latency: Array
    transmission: Array
    error: Array
    detectable: Array
    type_log_odds: Array
    lags: Array
    counts: Array
    baseline: Array
    kernel: Array


def weigh_pairs(
    spikes: Spikes, step: float, artefacts: Artefacts, threads: Threads = SERIAL
) -> PairEvidence:
    """Fit the model to spikes on a clock with this `step`, leaving out flagged pairs."""
    n_units, totals = spikes.n_units, spikes.counts
    bin_size = aligned_bin_size(
        THRESHOLDS.bin_size, step if step < THRESHOLDS.coarsest_clock else 0
    )
    # Rounded, so that an error in the last digits of the clock cannot move any result.
    shapes = shapes_for(float(f"{1e3 * bin_size:.3g}"))
    reach, margin = shapes.lags.size // 2, round(THRESHOLDS.memory * 1e3 / shapes.bin_size)
    correlograms = count_lags(spikes, bin_size, reach + margin, threads)
    upper = np.triu_indices(n_units, 1)
    counts = correlograms.between(*upper, reach=reach)

    log_odds, signs, latency, transmission, error = np.full((5, n_units, n_units), np.nan)
    detectable = np.full((2, n_units, n_units), np.nan)
    baseline, kernel = np.zeros((2, *counts.shape), dtype=np.float32)
    type_log_odds = np.zeros(n_units)

    units = _canonical_order(spikes)
    pairs = units[np.column_stack(np.triu_indices(units.size, 1))]
    pairs = pairs[~artefacts.flagged[pairs[:, 0], pairs[:, 1]]]
    if len(pairs) and step < THRESHOLDS.coarsest_clock and correlograms.exposure[reach] > 0:
        filters = innovation_filters(spikes, correlograms, margin)
        mended = _mended_counts(correlograms, pairs, artefacts.blind)
        exposure = correlograms.exposure[np.abs(np.arange(-reach, reach + 1))]
        del correlograms
        rank = np.zeros(n_units, dtype=np.int64)
        rank[units] = np.arange(units.size)
        network = Network(shapes, rank[pairs], mended, filters[units], totals[units])
        network.fit(threads)
        sizes = measure(network, threads)

        sides = pairs[:, ::-1], pairs
        joint = network.log_factors + np.log(network.odds)
        otherwise = np.logaddexp(0, np.logaddexp(joint[..., PEAK], joint[..., DIP]))
        log_odds[sides] = np.logaddexp(joint[..., EXCITATION], joint[..., INHIBITION]) - otherwise
        excitatory = joint[..., EXCITATION] >= joint[..., INHIBITION]
        signs[sides] = np.where(excitatory, 1, -1)
        latency[sides] = (
            np.where(excitatory, network.onsets[..., EXCITATION], network.onsets[..., INHIBITION])
            / 1e3
        )
        latency[expit(log_odds) < THRESHOLDS.has_latency] = np.nan
        transmission[sides], error[sides] = sizes.transmission, sizes.error
        detectable[:, *sides] = np.moveaxis(sizes.detectable, 2, 0)
        type_log_odds[units] = network.type_log_odds

        rows, backward = pair_row(pairs[:, 0], pairs[:, 1], n_units), pairs[:, 0] > pairs[:, 1]
        del network, mended
        for stored, fitted in ((baseline, sizes.baseline), (kernel, sizes.kernel)):
            fitted[backward] = fitted[backward, ::-1]
            stored[rows] = fitted * exposure.astype(np.float32)

    unfitted = ~baseline.any(axis=1)
    baseline[unfitted] = counts[unfitted].mean(axis=1, keepdims=True)
    return PairEvidence(
        *(log_odds, signs, latency, transmission, error, detectable, type_log_odds),
        *(bin_size * np.arange(-reach, reach + 1), counts, baseline, kernel),
    )


def call_edges(log_odds: Array, fdr: float) -> Array:
    """The most probable pairs, as many as keep the expected share of false ones within `fdr`.

    This is the direct posterior probability rule of Newton et al. (2004).
    A pair that is more probably false than true is never called, however many sure ones would
    average it away. Pairs that tie are called together or not at all.
    """
    doubts, ties = np.unique(expit(-log_odds[log_odds > 0]), return_counts=True)
    allowed = doubts[np.cumsum(doubts * ties) <= fdr * np.cumsum(ties)]
    return (log_odds > 0) & (expit(-log_odds) <= allowed.max(initial=-1))


def _canonical_order(spikes: Spikes) -> Array:
    """The units with an interval, in an order set by their spikes: the caller's cannot matter."""
    trains = spikes.trains
    usable = np.flatnonzero(spikes.counts >= 2)
    order = sorted(usable, key=lambda unit: (trains[unit].size, *trains[unit][:20]))
    return np.array(order, dtype=np.int64)


def _mended_counts(correlograms: Correlograms, pairs: Array, blind: Array) -> Array:
    """The counts as they would be without the ends of epochs, and without a sorter's shadow."""
    counts = correlograms.between(*pairs.T).astype(np.float32)
    bins = np.arange(counts.shape[1]) - counts.shape[1] // 2
    counts /= np.maximum(correlograms.exposure[np.abs(bins)], 0.05)
    lags, half = bins * correlograms.bin_size, correlograms.bin_size / 2
    after, before = blind[pairs[:, 1], pairs[:, 0]], blind[pairs[:, 0], pairs[:, 1]]
    flank = (lags > 2.5e-3) & (lags < 8e-3)
    for row in np.flatnonzero(after):
        hidden = (lags - half < after[row]) & (lags + half > -before[row])
        level = min(counts[row, flank].mean(), counts[row, flank[::-1]].mean())
        counts[row, hidden] = np.maximum(counts[row, hidden], level)
    return counts
