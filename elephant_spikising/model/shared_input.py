"""Covariates that stand in for input from outside: recent spikes, and slow drift.

None looks ahead, so the likelihood stays causal, and scores compare with those of plain fits.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from .._jit import kernel
from .._spikes import Array
from ._elementary import log1p
from .binning import Bins, Placement, Population

# The population's spikes are counted over these many bins back.
_WINDOWS = (1, 2, 4, 8, 32, 128, 1024)
_FEWEST_UNITS = 6
# A unit's own spikes are counted between these numbers of bins back.
_OWN_LAGS = (0, 1, 3, 10, 40)
POPULATION_NAMES = (
    "population count, last bin",
    "population fired, last bin",
    *(f"log population count, last {window} bins" for window in _WINDOWS),
    *(f"log own count, {a + 1} to {b} bins back" for a, b in pairwise(_OWN_LAGS)),
)
# Drift is piecewise linear, in at most this many pieces of at least this many seconds.
_MOST_PIECES = 12
_SHORTEST_PIECE = 20.0


def population_columns(bins: Bins) -> Array:
    """``[bin, column]``, counting every unit. A fit uses these for their scale and correlations."""
    ones = np.ones(len(POPULATION_NAMES))
    population = count_population(bins, 0, 0 * ones, ones)
    columns = np.empty((len(ones), bins.n_bins), bins.dtype)
    _fill(columns, np.empty(0, np.int32), 0, population)
    return columns.T


def unused_columns(n_units: int) -> Array:
    """The counts over the last few bins, if there are too few units to be a population.

    They would then repeat a source's own spikes, and could turn its coupling's sign.
    """
    return np.arange(2 + sum(window <= 4 for window in _WINDOWS) if n_units < _FEWEST_UNITS else 0)


def count_population(bins: Bins, column: int, mean: Array, scale: Array) -> Population:
    counts = np.bincount(bins.placement.bin, minlength=bins.n_bins)
    since_start = np.arange(bins.n_bins) - np.repeat(bins.edges[:-1], np.diff(bins.edges))
    return Population(column, np.concatenate([[0], np.cumsum(counts)]), since_start, mean, scale)


def others(bins: Bins, span: slice, units: Array) -> tuple[slice, Array]:
    """Which inputs count the population, and their values for each unit as ``[unit, input, bin]``.

    A unit's own spikes are counted apart. A cell that bursts would otherwise piece its history
    together from the population less the other units, which looks like inhibition from them all.
    """
    if bins.population is None:
        return slice(0, 0), np.empty((len(units), 0, span.stop - span.start), bins.dtype)
    values = np.empty((len(units), len(POPULATION_NAMES), span.stop - span.start), bins.dtype)
    _fill_all(values, bins.placement, units, span.start, bins.population)
    values[..., bins.first[span]] = 0
    first = bins.n_units + bins.population.column
    return slice(first, first + len(POPULATION_NAMES)), values


@kernel
def _fill_all(
    out: Array, spikes: Placement, units: Array, start: int, population: Population
) -> None:
    for row, unit in enumerate(units):
        _fill(
            out[row], spikes.bin[spikes.offsets[unit] : spikes.offsets[unit + 1]], start, population
        )


@kernel
def _fill(out: Array, own: Array, start: int, population: Population) -> None:
    """Standardised columns for the bins from `start`, for a unit with spikes in the bins `own`.

    Near the start of an epoch, counts are scaled up from what there is.
    """
    real, n_bins, reach = out.dtype.type, out.shape[1], _WINDOWS[-1]
    before, mean, scale = population.before, population.mean, population.scale
    # Entry k is the number of spikes before bin `start - reach + k`, up to a constant.
    running, of_own = np.empty(reach + n_bins + 1, np.int32), np.zeros(reach + n_bins + 1, np.int32)
    for index in own[np.searchsorted(own, start - reach) : np.searchsorted(own, start + n_bins)]:
        of_own[index + 1 - start + reach] += 1
    n_own, origin = 0, before[max(start - reach, 0)]
    for k in range(len(running)):
        n_own += of_own[k]
        running[k], of_own[k] = before[max(start - reach + k, 0)] - origin - n_own, n_own
    seen, at_start = np.empty(n_bins, real), np.empty(n_bins, np.int32)
    own_at_start = np.empty(n_bins, np.int32)
    for t in range(n_bins):
        since = min(population.since_start[start + t], reach)
        seen[t], at_start[t] = since, running[np.uint64(reach + t - since)]
        own_at_start[t] = of_own[np.uint64(reach + t - since)]

    now = running[reach:]
    for t in range(n_bins):
        out[0, t] = now[t] - max(running[np.uint64(reach + t - 1)], at_start[t])
        out[1, t] = min(out[0, t], real(1))
    for k, window in enumerate(_WINDOWS):
        then, row, full = running[reach - window :], out[2 + k], real(window)
        for t in range(n_bins):
            count = real(np.int32(now[t] - max(then[t], at_start[t])))
            row[t] = log1p(count * full / min(max(seen[t], real(1)), full))
    for k in range(len(_OWN_LAGS) - 1):
        late, early = of_own[reach - _OWN_LAGS[k] :], of_own[reach - _OWN_LAGS[k + 1] :]
        row = out[2 + len(_WINDOWS) + k]
        for t in range(n_bins):
            row[t] = log1p(real(np.int32(max(late[t] - max(early[t], own_at_start[t]), 0))))
    for k in range(len(out)):
        shift, factor = real(mean[k]), real(1 / scale[k])
        for t in range(n_bins):
            out[k, t] = (out[k, t] - shift) * factor


def drift_knots(epochs: Array) -> Array:
    """Times that cut what was observed into equal parts; one alone if it is too short to drift."""
    observed = np.concatenate([[0], np.cumsum(np.diff(epochs))])
    n_pieces = min(int(observed[-1] / _SHORTEST_PIECE), _MOST_PIECES)
    marks = np.linspace(0, observed[-1], n_pieces + 1)
    return np.interp(marks, np.repeat(observed, 2)[1:-1], epochs.ravel())


def drift_columns(times: Array, knots: Array) -> Array:
    """A triangle around each knot; beyond the ends, the drift stays level."""
    return np.column_stack([np.interp(times, knots, peak) for peak in np.eye(len(knots))])
