"""The one window that all the trains of a recording share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .._spikes import Array
from ..findings import Finding, UnitId, name_units

# An end is empty when its silence is longer than this, and than a multiple of the longest
# silence between spikes: cultures and retinas do fall quiet for a minute between bursts.
_SHORTEST_EMPTY_END = 1.0
_TIMES_LONGEST_SILENCE = 3.0


def covered(interval_sets: Sequence[Array]) -> Array:
    """The time that lies in every one of some sets of intervals, as sorted, disjoint intervals."""
    edges = np.unique(np.concatenate([intervals.ravel() for intervals in interval_sets]))
    inside = np.ones(max(edges.size - 1, 0), dtype=bool)
    for intervals in interval_sets:
        opened, closed = (np.searchsorted(np.sort(x), edges[:-1], "right") for x in intervals.T)
        inside &= opened > closed
    return edges[np.flatnonzero(np.diff(inside, prepend=False, append=False))].reshape(-1, 2)


def observed_together(observed: Mapping[UnitId, Array]) -> tuple[Array, list[Finding]]:
    """The intervals in which all units were observed."""
    shared = covered(list(observed.values()))
    own = {unit_id: np.diff(covered([each])).sum() for unit_id, each in observed.items()}
    longest = max(own.values())
    short = [unit_id for unit_id in own if own[unit_id] < longest * (1 - 1e-9)] or list(own)
    short.sort(key=own.__getitem__)
    if not shared.size:
        raise ValueError(
            f"{name_units(short)}: there is no time at which all units were observed. Choose "
            "units that were recorded together, with unit_ids."
        )
    duration = np.diff(shared).sum()
    if duration >= longest * (1 - 1e-9):
        return shared, []
    message = (
        f"{name_units(short)} cut the time in which all units were observed from {longest:.6g} s "
        f"to {duration:.6g} s. To keep more of it, choose the others with unit_ids."
    )
    return shared, [Finding("different_windows", message, tuple(short))]


def check_gaps(observed: Array, start: float, stop: float) -> tuple[Array, list[Finding]]:
    """The observed part of a window, with a finding if it holds gaps between intervals."""
    window = np.array([[start, stop]])
    gaps = covered([observed.ravel()[1:-1].reshape(-1, 2), window])
    if not gaps.size:
        return window, []
    message = (
        f"The units were not observed for {np.diff(gaps).sum():.6g} s of the window, in "
        f"{len(gaps)} gap{'s' * (len(gaps) > 1)} (the first from {gaps[0, 0]:.10g} s to "
        f"{gaps[0, 1]:.10g} s). Shared silence looks like excitation, so give analyses "
        "epochs=spiketrains[0].annotations['observed'].reshape(-1, 2)."
    )
    return covered([observed, window]), [Finding("observation_gaps", message)]


def choose_window(
    trains: Sequence[Array],
    stated: tuple[float | None, float | None],
    requested: tuple[float | None, float | None],
) -> tuple[float, float, list[Finding]]:
    """Each end as requested; else as stated, or at 0 and the last spike, less an empty end."""
    start, stop = (own if own is not None else x for own, x in zip(requested, stated, strict=True))
    low, high = -math.inf if start is None else start, math.inf if stop is None else stop
    if low >= high:
        raise ValueError(f"t_start ({low:.10g} s) must be before t_stop ({high:.10g} s).")
    inside = [part for times in trains if (part := crop(times, low, high)).size]
    if not inside:
        first, last = _extent([times for times in trains if times.size])
        raise ValueError(
            f"No spike lies between {low:.10g} s and {high:.10g} s: they run from {first:.10g} s "
            f"to {last:.10g} s. Check t_start, t_stop and the time unit."
        )
    first, last = _extent(inside)
    start = min(0.0, first) if start is None else start
    stop = last if stop is None else stop
    if start == stop:
        raise ValueError(f"All spikes are at {start:.10g} s. Give t_start and t_stop.")

    lead = first - start if requested[0] is None else 0.0
    tail = stop - last if requested[1] is None else 0.0
    if max(lead, tail) <= _SHORTEST_EMPTY_END or first == last:
        return start, stop, []
    silence = float(np.diff(np.sort(np.concatenate(inside))).max())
    limit = max(_SHORTEST_EMPTY_END, _TIMES_LONGEST_SILENCE * silence)
    if max(lead, tail) <= limit:
        return start, stop, []
    # A round start keeps bin edges where they would be without the offset.
    round_first = math.floor(first) if first % 1 <= max(silence, (last - first) / 100) else first
    kept = (float(round_first) if lead > limit else start, last if tail > limit else stop)
    message = (
        f"Spikes fill only {first:.12g} s to {last:.12g} s of {start:.12g} s to {stop:.12g} s. "
        f"Shared silence looks like excitation, so the window is {kept[0]:.12g} s to "
        f"{kept[1]:.12g} s. Give t_start and t_stop to choose another."
    )
    return *kept, [Finding("empty_ends", message)]


def crop(times: Array, start: float, stop: float) -> Array:
    """The sorted times in a closed window, with those that a change of unit rounded just out."""
    low, high = start - 2 * math.ulp(start), stop + 2 * math.ulp(stop)
    return times[np.searchsorted(times, low) : np.searchsorted(times, high, "right")].clip(
        start, stop
    )


def _extent(trains: Sequence[Array]) -> tuple[float, float]:
    return float(min(times[0] for times in trains)), float(max(times[-1] for times in trains))
