"""Columns and files that mark the start and the stop of a recording, among those of its units."""

from __future__ import annotations

import re

import numpy as np

from ..core import catalogue
from .source import Source, listing

_MARKER = re.compile(
    r"(?:sweep|all_?file|recording|rec|trial|session|t)?[\W_]*(start|stop|end)|start_?stop|all_?file",
    re.IGNORECASE,
)


def is_marker(name: object) -> bool:
    return _MARKER.fullmatch(str(name)) is not None


def take_markers(source: Source) -> None:
    """Take NeuroExplorer's ``Sweep_Start``, ``Sweep_Stop`` and the like for the time observed."""
    markers = {unit.id: unit.times for unit in source.units if is_marker(unit.id)}
    if not markers or len(markers) == len(source.units):
        return
    source.units = [unit for unit in source.units if unit.id not in markers]
    ends = {name: (_MARKER.findall(str(name))[0].lower()) for name in markers}
    starts = [name for name in markers if ends[name] == "start"]
    stops = [name for name in markers if ends[name] in ("stop", "end")]
    if len(starts) == len(stops) == 1 and markers[starts[0]].size == markers[stops[0]].size > 0:
        intervals = np.column_stack([markers[starts[0]], markers[stops[0]]]).astype(np.float64)
        if np.isfinite(intervals).all() and (np.diff(intervals) > 0).all():
            if len(intervals) == 1:
                source.start, source.stop = intervals[0].tolist()
            else:
                for unit in source.units:
                    unit.observed = intervals
            del markers[starts[0]], markers[stops[0]]
    if markers:
        source.findings.append(catalogue.MARKERS_SKIPPED(names=listing(markers)))
