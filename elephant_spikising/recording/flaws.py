"""Flaws in spike times: which are errors, which are mended, and how each is reported."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import SupportsInt

import neo
import numpy as np
import quantities as pq

from .._spikes import Array, Spikes
from .._units import magnitude
from ..findings import Finding, UnitId, name_units

# With fewer spikes there is no interval, and nothing to learn about a unit.
MIN_SPIKES = 2
_NEAR_REPEAT = 0.2e-3
_COARSE_STEP = 0.1e-3
# A break in a recording takes at least this share of it. More of them are a culture's pauses.
_LONG_SILENCE = 0.05
_MOST_SILENCES = 4

_MESSAGES = {
    "zero_padding": "{units}: {n} zeros look like the padding of an array, and were left out.",
    "outside_window": "{units}: {n} spikes lie outside the shared window, and were left out.",
    "repeats": "{units}: {n} spikes repeat a time of the same unit, and were merged with it.",
    "near_repeats": (
        "{units}: {n} spikes come within 0.2 ms of the unit's previous one, which no cell can do. "
        "They were kept; check the sorting for spikes counted twice."
    ),
    "coarse_times": (
        "{units}: times are held in float32 or less, whose steps here exceed 0.1 ms and are too "
        "coarse for synaptic lags. Read them again from the source, as float64 or sample numbers."
    ),
    "silent_units": (
        "{units}: fewer than 2 spikes, so left untested. Each keeps its row and column."
    ),
}


class Tally:
    """Counts of flaws by kind and unit, so that each kind gives one finding."""

    def __init__(self, unit_ids: Sequence[UnitId]) -> None:
        self.unit_ids = unit_ids
        self._counts: defaultdict[str, Array] = defaultdict(lambda: np.zeros(len(unit_ids), int))

    def add(self, kind: str, unit: int, count: SupportsInt) -> None:
        if count:
            self._counts[kind][unit] += int(count)

    def findings(self) -> list[Finding]:
        found = []
        for kind, counts in self._counts.items():
            ids = tuple(self.unit_ids[unit] for unit in np.flatnonzero(counts))
            message = _MESSAGES[kind].format(units=name_units(ids), n=counts.sum())
            found.append(Finding(kind, message, ids))
        return found


def clean_times(
    train: neo.SpikeTrain, unit: int, window: Array, precision: float, tally: Tally
) -> Array:
    """A train's times in seconds, sorted and distinct."""
    times = magnitude(train, pq.s, "A spike train").ravel()
    if not np.isfinite(times).all():
        n_nan = np.isnan(times).sum()
        what = f"{n_nan} NaN" if n_nan else f"{np.isinf(times).sum()} infinite"
        raise ValueError(
            f"Unit {tally.unit_ids[unit]!r} has {what} spike times. Remove them, or check how "
            "the array was padded."
        )
    if times.size and train.dtype.kind == "f" and train.dtype.itemsize < 8:
        step = np.spacing(np.abs(train.magnitude).max()) * magnitude(train.units, pq.s, "A train")
        tally.add("coarse_times", unit, int(step > _COARSE_STEP))
    if is_zero_padded(times):
        tally.add("zero_padding", unit, np.sum(times == 0))
        times = times[times != 0]
    if not (times[1:] - times[:-1] > precision).all():
        times = np.sort(times)
        distinct = np.diff(times, prepend=-np.inf) > precision
        tally.add("repeats", unit, np.sum(~distinct))
        times = times[distinct]
    first, last = np.searchsorted(times, window + np.array([-precision, precision]))
    tally.add("outside_window", unit, times.size - (last - first))
    return times


def is_zero_padded(times: Array) -> bool:
    """Whether zeros fill a row out: several of them, or one after times that rose past zero."""
    if times.size < 2 or (times[0] != 0 and times[-1] != 0):
        return False
    real = times[times != 0]
    if times.size - real.size > 1:
        return True
    return bool(times[-1] == 0 and real[-1] > 0 and (np.diff(real) >= 0).all())


def check_spikes(spikes: Spikes, unit_ids: Sequence[UnitId]) -> list[Finding]:
    """Findings about the spikes that will be analysed."""
    tally = Tally(unit_ids)
    for unit, train in enumerate(spikes.trains):
        near = spikes.intervals(unit) < _NEAR_REPEAT - spikes.precision
        tally.add("near_repeats", unit, np.count_nonzero(near))
        tally.add("silent_units", unit, train.size < MIN_SPIKES)
    return tally.findings() + _shared_silence(spikes) + _whole_seconds(spikes)


def _shared_silence(spikes: Spikes) -> list[Finding]:
    """The few silences that are long, and far longer than any other pause between spikes."""
    least = _LONG_SILENCE * spikes.duration

    def pauses(times: Array) -> Array:
        """From the start, between the spikes and to the end, without the gaps between epochs."""
        return np.diff(spikes.elapsed(times), prepend=0, append=spikes.duration)

    # The busiest unit alone clears most recordings, which saves sorting every spike.
    if spikes.counts.sum() < 20 or pauses(max(spikes.trains, key=len)).max() < least:
        return []
    silence = pauses(np.sort(np.concatenate(spikes.trains)))
    longest = np.sort(silence)[::-1][: _MOST_SILENCES + 1]
    apart = longest[:-1][(longest[:-1] >= least) & (longest[:-1] >= 3 * longest[1:])]
    empty = silence >= apart.min(initial=np.inf)
    remedy = (
        f"of the {spikes.duration:.4g} s analysed. Shared silence looks like excitation "
        "everywhere: set {} to the time that was really recorded."
    )
    found = []
    if empty[0] or empty[-1]:
        ends = (
            f"the {end} {silence[k]:.4g} s" for k, end in ((0, "first"), (-1, "last")) if empty[k]
        )
        where = f"No unit fires in {' or '.join(ends)} "
        found.append(Finding("empty_ends", where + remedy.format("t_start and t_stop, or epochs,")))
    if empty[1:-1].any():
        where = f"No unit fires for {silence[1:-1].max():.4g} s on end, in the midst "
        found.append(Finding("empty_stretch", where + remedy.format("epochs")))
    return found


def _whole_seconds(spikes: Spikes) -> list[Finding]:
    intervals = np.concatenate([np.diff(train[:50]) for train in spikes.trains])
    if intervals.size < 20 or (intervals != np.rint(intervals)).any():
        return []
    message = (
        "Spikes lie whole seconds apart, so the times may be sample numbers or milliseconds. "
        "Convert them with to_spiketrains, giving sampling_rate or time_unit."
    )
    return [Finding("whole_seconds", message)]
