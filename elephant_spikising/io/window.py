"""The one window that all the trains of a recording share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..core import catalogue
from ..core.findings import Finding, Notice, UnitId, counted, name_units
from ..core.messages import phrase
from ..core.spikes import Array
from ..recording.silence import SHORTEST_EMPTY_END, longest_usual_silence


def covered(interval_sets: Sequence[Array]) -> Array:
    """The time that lies in every one of some sets of intervals, as sorted, disjoint intervals."""
    interval_sets = list({each.tobytes(): each for each in interval_sets}.values())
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
            phrase(
                "{units}: there is no time at which all units were observed. Choose units that "
                "were recorded together, with {--unit-ids}.",
                units=name_units(short),
            )
        )
    duration = np.diff(shared).sum()
    if duration >= longest * (1 - 1e-9):
        return shared, []
    return shared, [catalogue.OBSERVED_APART(short, longest=longest, shared=duration)]


def check_gaps(
    observed: Array, start: float, stop: float, notice: Notice = catalogue.OBSERVATION_GAPS
) -> tuple[Array, list[Finding]]:
    """The observed part of a window, with a finding if it holds gaps between intervals."""
    window = np.array([[start, stop]])
    gaps = covered([observed.ravel()[1:-1].reshape(-1, 2), window])
    if not gaps.size:
        return window, []
    time = (
        f"{np.diff(gaps).sum():.6g} s of the window, in {counted(len(gaps), 'gap')} (the first "
        f"from {gaps[0, 0]:.10g} s to {gaps[0, 1]:.10g} s)"
    )
    return covered([observed, window]), [notice(time=time)]


def choose_window(
    trains: Sequence[Array],
    stated: tuple[float | None, float | None],
    requested: tuple[float | None, float | None],
) -> tuple[float, float, list[Finding]]:
    """Each end as requested; else as stated, or at 0 and the last spike, less an empty end."""
    start, stop = (own if own is not None else x for own, x in zip(requested, stated, strict=True))
    low, high = -math.inf if start is None else start, math.inf if stop is None else stop
    if low >= high:
        raise ValueError(
            phrase(
                "{--t-start} ({low:.10g} s) must be before {--t-stop} ({high:.10g} s).",
                low=low,
                high=high,
            )
        )
    inside = [part for times in trains if (part := crop(times, low, high)).size]
    if not inside:
        first, last = _extent([times for times in trains if times.size])
        raise ValueError(
            phrase(
                "No spike lies between {low:.10g} s and {high:.10g} s: they run from {spikes}. "
                "Check {--t-start}, {--t-stop} and the time unit.",
                low=low,
                high=high,
                spikes=span(first, last),
            )
        )
    first, last = _extent(inside)
    start = min(0.0, first) if start is None else start
    stop = last if stop is None else stop
    if start == stop:
        raise ValueError(
            phrase("All spikes are at {t:.10g} s. Give {--t-start} and {--t-stop}.", t=start)
        )

    lead = first - start if requested[0] is None else 0.0
    tail = stop - last if requested[1] is None else 0.0
    if max(lead, tail) <= SHORTEST_EMPTY_END or first == last:
        return start, stop, []
    pauses = np.diff(np.sort(np.concatenate(inside)))
    limit, silence = longest_usual_silence(pauses, stop - start), pauses.max()
    if max(lead, tail) <= limit:
        return start, stop, []
    # A round start keeps bin edges where they would be without the offset.
    round_first = math.floor(first) if first % 1 <= max(silence, (last - first) / 100) else first
    kept = (float(round_first) if lead > limit else start, last if tail > limit else stop)
    spans = {"filled": span(first, last), "stated": span(start, stop), "kept": span(*kept)}
    return *kept, [catalogue.ENDS_TRIMMED(**spans)]


def span(start: float, stop: float) -> str:
    return f"{start:.12g} s to {stop:.12g} s"


def crop(times: Array, start: float, stop: float) -> Array:
    """The sorted times in a closed window, with those that a change of unit rounded just out."""
    low, high = start - 2 * math.ulp(start), stop + 2 * math.ulp(stop)
    return times[np.searchsorted(times, low) : np.searchsorted(times, high, "right")].clip(
        start, stop
    )


def _extent(trains: Sequence[Array]) -> tuple[float, float]:
    return float(min(times[0] for times in trains)), float(max(times[-1] for times in trains))
