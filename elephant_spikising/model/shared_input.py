"""Covariates that stand in for input from outside: the population's past, and slow drift.

None looks ahead, so the likelihood stays causal, and scores compare with those of plain fits.
"""

from __future__ import annotations

import numpy as np

from .._spikes import Array
from .binning import Bins

# The population's spikes are counted over these many bins back.
_WINDOWS = (1, 2, 4, 8, 32, 128, 1024)
POPULATION_NAMES = (
    "population count, last bin",
    "population fired, last bin",
    *(f"log population count, last {window} bins" for window in _WINDOWS),
)
# Drift is piecewise linear, in at most this many pieces of at least this many seconds.
_MOST_PIECES = 12
_SHORTEST_PIECE = 20.0


def population_columns(bins: Bins) -> Array:
    """``[bin, column]``. Near the start of an epoch, counts are scaled up from what there is."""
    counts = np.bincount(bins.placement.bin, minlength=bins.n_bins)
    before, now = np.concatenate([[0], np.cumsum(counts)]), np.arange(bins.n_bins)
    since_start = now - np.repeat(bins.edges[:-1], np.diff(bins.edges))

    def recent(window: int) -> Array:
        seen = np.minimum(since_start, window)
        return (before[now] - before[now - seen]) * (window / np.maximum(seen, 1))

    return np.column_stack([recent(1), recent(1) > 0, *(np.log1p(recent(w)) for w in _WINDOWS)])


def drift_knots(epochs: Array) -> Array:
    """Times that cut what was observed into equal parts; one alone if it is too short to drift."""
    observed = np.concatenate([[0], np.cumsum(np.diff(epochs))])
    n_pieces = min(int(observed[-1] / _SHORTEST_PIECE), _MOST_PIECES)
    marks = np.linspace(0, observed[-1], n_pieces + 1)
    return np.interp(marks, np.repeat(observed, 2)[1:-1], epochs.ravel())


def drift_columns(times: Array, knots: Array) -> Array:
    """A triangle around each knot; beyond the ends, the drift stays level."""
    return np.column_stack([np.interp(times, knots, peak) for peak in np.eye(len(knots))])
