"""From spike times to the evidence for every pair."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..core.spikes import Array, Spikes
from ..core.threads import SERIAL, Threads
from ..screening.correlograms import aligned_bin_size, count_lags, pair_row
from ..screening.screen import Screening
from .evidence import DIP, EXCITATION, INHIBITION, PEAK
from .mending import mended_counts
from .network import Network
from .shapes import ONSETS, shapes_for
from .sizes import measure
from .thresholds import THRESHOLDS
from .traits import Traits
from .whitening import innovation_filters
from .witnesses import shared_events


@dataclass(frozen=True, eq=False)
class PairEvidence:
    """Matrices are ``[target, source]``, NaN where untested. Times are in seconds.

    Attributes
    ----------
    signs
        The more probable sign, whether or not there is a synapse.
    times
        ``[(onset, peak, width), target, source]``.
    event_lags
        The lag of a peak that shared events explain, for which its pair was left out.
    detectable
        ``[sign, target, source]``.
    counts, baseline, kernel
        ``[pair, lag]``, for the pairs of `numpy.triu_indices`, the first unit being the source.
    """

    log_odds: Array
    signs: Array
    times: Array
    transmission: Array
    error: Array
    detectable: Array
    type_log_odds: Array
    event_lags: Array
    lags: Array
    counts: Array
    baseline: Array
    kernel: Array


def weigh_pairs(
    spikes: Spikes, screening: Screening, traits: Traits, threads: Threads = SERIAL
) -> PairEvidence:
    """Fit the model to some spikes, leaving out flagged pairs."""
    n_units, totals, step = spikes.n_units, spikes.counts, screening.clock_step
    bin_size = aligned_bin_size(
        THRESHOLDS.bin_size, step if step < THRESHOLDS.coarsest_clock else 0
    )
    # Rounded, so that an error in the last digits of the clock cannot move any result.
    shapes = shapes_for(float(f"{1e3 * bin_size:.3g}"))
    reach, margin = shapes.lags.size // 2, round(THRESHOLDS.memory * 1e3 / shapes.bin_size)
    correlograms = count_lags(spikes, bin_size, reach + margin, threads)
    upper = np.triu_indices(n_units, 1)
    counts = correlograms.between(*upper, reach=reach)

    log_odds, signs, transmission, error = np.full((4, n_units, n_units), np.nan)
    times = np.full((3, n_units, n_units), np.nan)
    detectable = np.full((2, n_units, n_units), np.nan)
    baseline, kernel = np.zeros((2, *counts.shape), dtype=np.float32)
    type_log_odds = np.zeros(n_units)

    units = _canonical_order(spikes)
    pairs = units[np.column_stack(np.triu_indices(units.size, 1))]
    testable = step < THRESHOLDS.coarsest_clock and longest_lag(spikes) >= THRESHOLDS.shortest_reach
    event_lags = np.full((n_units, n_units), np.nan)
    if testable:
        event_lags = shared_events(spikes, correlograms, reach)
    left_out = screening.artefacts.flagged | np.isfinite(np.fmax(event_lags, event_lags.T))
    pairs = pairs[~left_out[*pairs.T]]
    if len(pairs) and testable:
        filters = innovation_filters(spikes, correlograms, margin)
        mended, hidden, cyclic = mended_counts(spikes, correlograms, pairs, screening)
        exposure = correlograms.exposure[np.abs(np.arange(-reach, reach + 1))]
        del correlograms
        rank = np.zeros(n_units, dtype=np.int64)
        rank[units] = np.arange(units.size)
        network = Network(
            shapes, rank[pairs], mended, hidden, filters[units], totals[units], traits.select(units)
        )
        network.fit(threads)

        sides = pairs[:, ::-1], pairs
        joint = network.log_factors + np.log(network.odds)
        otherwise = np.logaddexp(0, np.logaddexp(joint[..., PEAK], joint[..., DIP]))
        log_odds[sides] = np.logaddexp(joint[..., EXCITATION], joint[..., INHIBITION]) - otherwise
        excitatory = joint[..., EXCITATION] >= joint[..., INHIBITION]
        signs[sides] = np.where(excitatory, 1, -1)
        by_sign = np.moveaxis(network.times, (2, 3), (0, 1))
        times[:, *sides] = np.where(excitatory, by_sign[EXCITATION], by_sign[INHIBITION]) / 1e3
        times[:, expit(log_odds) < THRESHOLDS.has_latency] = np.nan
        network.isolate(threads)
        sizes = measure(network, threads)
        transmission[sides], error[sides] = sizes.transmission, sizes.error
        detectable[:, *sides] = np.moveaxis(sizes.detectable, 2, 0)
        type_log_odds[units] = network.wiring.type_log_odds

        rows, backward = pair_row(pairs[:, 0], pairs[:, 1], n_units), pairs[:, 0] > pairs[:, 1]
        for row, excess in cyclic.items():
            sizes.baseline[row] = np.maximum(sizes.baseline[row] + excess[network.window], 0)
        del network, mended
        for stored, fitted in ((baseline, sizes.baseline), (kernel, sizes.kernel)):
            fitted[backward] = fitted[backward, ::-1]
            stored[rows] = fitted * exposure.astype(np.float32)

    unfitted = ~baseline.any(axis=1)
    baseline[unfitted] = counts[unfitted].mean(axis=1, keepdims=True)
    return PairEvidence(
        *(log_odds, signs, times, transmission, error, detectable, type_log_odds, event_lags),
        *(bin_size * np.arange(-reach, reach + 1), counts, baseline, kernel),
    )


def longest_lag(spikes: Spikes) -> float:
    """The longest lag, up to the latest onset, that fits inside its epoch half of the time."""
    lengths, lags = np.diff(spikes.epochs), np.linspace(0, ONSETS[-1] / 1e3, 49)
    return float(lags[np.maximum(lengths - lags, 0).sum(axis=0) >= lengths.sum() / 2].max())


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
