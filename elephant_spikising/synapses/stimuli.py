"""Leaving out the spikes that a known stimulus times.

Units that answer one stimulus sharply fire in a fixed order, as they would through a synapse.
Subtracting the shift predictor does not remove this where their responses wax and wane together.
So each unit is thinned wherever its peristimulus histogram has a sharp peak, down to the rate
around it. The spikes that remain still show any synapse.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

from ..core.spikes import Array, Spikes
from ..recording import Recording
from ..recording.covariates import Covariates

# In seconds: the histogram's bins and span, and how slow a response must be to be left alone.
_BIN, _BEFORE, _AFTER, _SLOW = 0.25e-3, 0.1, 2.0, 0.06
# Peaks are sought at these widths, in bins, and must stand this many standard errors out.
_WIDTHS, _SIGNIFICANT = (1, 3, 9, 27), 4.5


def without_locked_spikes(recording: Recording, covariates: Covariates) -> Spikes:
    """The recording's spikes, less those that are sharply locked to the covariates."""
    spikes = recording.spikes
    if not covariates.names:
        return spikes
    sets = [[x for source in each for x in _onsets(source)] for each in covariates.sets]
    # Trials are set apart on one axis, each with the events that lie near it.
    clock, stop = recording.clock_starts - spikes.epochs[:, 0], 0.0
    parts = []
    for trial in np.unique(recording.trial_of_epoch):
        own = recording.trial_of_epoch == trial
        span = spikes.epochs[own] + clock[own, None]
        first, last = span.min() - _AFTER, span.max() + _BEFORE
        kinds = sets[trial if len(sets) > 1 else 0]
        parts.append([x[slice(*np.searchsorted(x, [first, last]))] + stop - first for x in kinds])
        clock[own] += stop - first
        stop += last - first
    events = [np.concatenate(kind) for kind in zip(*parts, strict=True)]

    def thinned(train: Array) -> Array:
        for number, onsets in enumerate(events):
            chance = _chance_to_keep(train + clock[spikes.epoch_of(train)], onsets)
            # Evenly spread numbers in place of random ones, so that the result is always the same.
            draws = np.zeros(train.size)
            draws[chance < 1] = np.arange(1, 1 + np.sum(chance < 1)) * (number + 2) ** 0.6180339 % 1
            train = train[draws < chance]
        return train

    return replace(spikes, trains=tuple(map(thinned, spikes.trains)))


def _onsets(source: Any) -> Iterator[Array]:
    """Events as they are; for a signal, when each channel steps or crosses a middle level."""
    if hasattr(source, "times"):
        yield source.times
        return
    for values in source.values.T:
        steps = np.nan_to_num(np.diff(values), posinf=0, neginf=0)
        least = 5 * np.median(np.abs(steps)) if steps.size else 0
        yield from (source.edges[1:-1][direction * steps > least] for direction in (1, -1))
        known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        for level in (known.mean(), (known.min() + known.max()) / 2):
            changes = np.diff((values > level).astype(np.int8))
            yield from (source.edges[1:-1][changes == direction] for direction in (1, -1))


def _chance_to_keep(times: Array, events: Array) -> Array:
    chance = np.ones(times.size)
    if events.size < 2:
        return chance
    # Frequent events are followed for a shorter time, which bounds the work.
    crowding = np.mean(np.searchsorted(events, events + _AFTER) - np.arange(events.size))
    after = float(np.clip(8 * _AFTER / crowding, _SLOW, _AFTER))
    before = min(_BEFORE, after / 2)
    first, last = np.searchsorted(events, times - after), np.searchsorted(events, times + before)
    spike = np.repeat(np.arange(times.size), last - first)
    event = np.arange(spike.size) + np.repeat(last - np.cumsum(last - first), last - first)
    bins = ((times[spike] - events[event] + before) / _BIN).astype(int)
    counts = np.bincount(bins, minlength=round((before + after) / _BIN)).astype(float)
    if not counts.any():
        return chance
    usual = median_filter(gaussian_filter1d(counts, 8), round(_SLOW / _BIN) | 1)
    rate = usual.copy()
    for width in _WIDTHS:
        # What finer peaks explain must not widen them.
        extra = gaussian_filter1d(counts - rate, width)
        n_bins = 2 * np.sqrt(np.pi) * width
        score = 2 * (
            np.sqrt(n_bins * (rate + extra).clip(0) + 3 / 8) - np.sqrt(n_bins * rate + 3 / 8)
        )
        peaked = maximum_filter1d(score > _SIGNIFICANT, 4 * width + 1)
        rate += peaked * extra.clip(0)
    np.minimum.at(chance, spike, np.where(rate > usual, usual / (rate + 1e-300), 1)[bins])
    return chance
