"""The stretches of time that an analysis covers."""

from __future__ import annotations

from typing import Any

import neo
import numpy as np
import quantities as pq
from neo.core.objectlist import ObjectList

from ..core import catalogue
from ..core.findings import Finding, name_units
from ..core.spikes import Array
from ..core.units import magnitude
from .trials import Trial


def rounding_error(times: Array) -> float:
    """How far two spellings of one time, in different units, may differ in float64."""
    return 2 * float(np.spacing(np.abs(times).max()))


def shared_window(trial: Trial) -> tuple[Array, list[Finding]]:
    """The time during which every unit was recorded, in seconds."""
    ids = list(trial)
    windows = np.array(
        [magnitude([train.t_start, train.t_stop], pq.s, "A window") for train in trial.values()]
    ).reshape(-1, 2)
    if not np.isfinite(windows).all():
        unbounded = [ids[unit] for unit in np.flatnonzero(~np.isfinite(windows).all(axis=1))]
        raise ValueError(f"{name_units(unbounded)}: set t_start and t_stop to finite times.")
    (first, start), (stop, last) = np.sort(windows, axis=0)[[0, -1]].T
    if stop <= start:
        raise ValueError(
            f"The units share no time: unit {ids[windows[:, 0].argmax()]!r} starts at {start:g} s "
            f"and unit {ids[windows[:, 1].argmin()]!r} stops at {stop:g} s. Check their t_start, "
            "t_stop and time unit, or analyse them apart."
        )
    # A window held in float32 differs from its float64 twin by far more than float64's step.
    coarsest = max(np.finfo(np.result_type(t.dtype, np.float32)).eps for t in trial.values())
    slack = 2 * coarsest * np.abs(windows).max()
    late = (windows[:, 0] > first + slack) & (windows[:, 0] >= start - slack)
    early = (windows[:, 1] < last - slack) & (windows[:, 1] <= stop + slack)
    cutters = tuple(ids[unit] for unit in np.flatnonzero(late | early))
    spans = {"covered": f"{first:g} to {last:g} s", "overlap": f"{start:g} to {stop:g} s"}
    return np.array([start, stop]), catalogue.DIFFERENT_WINDOWS.about(cutters, **spans)


def as_intervals(epochs: Any) -> Array:
    """Neo's epochs, or start and stop pairs, as sorted ``[epoch, (start, stop)]`` in seconds."""
    intervals = _pairs(epochs)
    for start, stop in intervals:
        if not (np.isfinite([start, stop]).all() and start < stop):
            raise ValueError(
                f"The epoch from {start:g} to {stop:g} s is not a stretch of time. Give each as "
                "a finite start and a later stop."
            )
    intervals = intervals[np.argsort(intervals[:, 0])]
    overlaps = np.flatnonzero(intervals[1:, 0] < intervals[:-1, 1] - rounding_error(intervals))
    if overlaps.size:
        (a, b), (c, d) = intervals[overlaps[0] : overlaps[0] + 2]
        raise ValueError(
            f"The epochs {a:g} to {b:g} s and {c:g} to {d:g} s overlap, which would count spikes "
            "twice. Merge or shorten them."
        )
    intervals[:-1, 1] = np.minimum(intervals[:-1, 1], intervals[1:, 0])
    return intervals


def _pairs(epochs: Any) -> Array:
    if hasattr(epochs, "load"):
        epochs = epochs.load()
    if isinstance(epochs, neo.Epoch):
        starts = magnitude(epochs.times, pq.s, "epochs")
        pairs = np.column_stack([starts, starts + magnitude(epochs.durations, pq.s, "epochs")])
    elif isinstance(epochs, list | tuple | ObjectList) and len(epochs):
        if not all(isinstance(each, pq.Quantity) and not each.ndim for each in epochs):
            return np.concatenate([_pairs(each) for each in epochs])
        pairs = magnitude(list(epochs), pq.s, "epochs")
    elif isinstance(epochs, list | tuple | ObjectList | neo.Event):
        # Two events would otherwise pass for a start and a stop.
        pairs = np.empty(0)
    else:
        pairs = magnitude(epochs, pq.s, "epochs")
    pairs = np.atleast_2d(pairs)
    if pairs.shape[1:] != (2,) or not pairs.size:
        raise ValueError(
            "epochs must be a neo.Epoch, or one or more start and stop pairs, such as "
            "[(0, 10), (20, 30)] * pq.s."
        )
    return pairs


def cut_to_windows(intervals: Array, windows: Array) -> tuple[list[Array], list[Finding]]:
    """The parts of the epochs that lie in each trial's window."""
    slack = rounding_error(windows)
    kept, covered = [], np.zeros(len(intervals))
    firsts = np.searchsorted(intervals[:, 1], windows[:, 0])
    lasts = np.searchsorted(intervals[:, 0], windows[:, 1])
    for window, first, last in zip(windows, firsts, lasts, strict=True):
        pieces = np.clip(intervals[first:last], *window)
        lengths = pieces[:, 1] - pieces[:, 0]
        covered[first:last] += lengths
        kept.append(pieces[lengths > slack])
    recorded = f"the recording, which covers {windows.min():g} to {windows.max():g} s"
    if not any(map(len, kept)):
        raise ValueError(f"No epoch overlaps {recorded}. Check the epochs' unit and clock.")
    n_cut = np.sum(covered < np.diff(intervals)[:, 0] - 2 * slack)
    return kept, [catalogue.EPOCHS_OUTSIDE(n=n_cut, recording=recorded)] if n_cut else []
