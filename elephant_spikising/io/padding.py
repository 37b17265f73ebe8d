"""Rectangles of spike times: their padding, and what only looks like one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._spikes import Array
from ..findings import Finding, name_units
from .source import Unit


def strip_blanks(times: Array) -> Array:
    """A row or column without the NaNs that end it. A NaN before a spike stays, as an error."""
    return times[: _length_without(np.isnan(times))] if times.dtype.kind == "f" else times


def strip_fill(units: Sequence[Unit]) -> list[Finding]:
    """Remove the zeros, or the -1s, that fill trains up to one length."""
    findings = []
    for fill in (0, -1):
        padded, total = [], 0
        for unit in units:
            kept = _without_fill(unit.times, fill)
            if kept.size < unit.times.size:
                padded.append(unit.id)
                total += unit.times.size - kept.size
                unit.times = kept
        if padded:
            message = (
                f"{name_units(padded)}: took {total} value{'s' * (total > 1)} of {fill} at the "
                "ends of the trains for padding, not for spikes."
            )
            findings.append(Finding("zero_padding", message, tuple(padded)))
    return findings


def ascends(times: Array) -> bool:
    """Whether a row or column is in the order of time, apart from any padding."""
    times = _without_fill(_without_fill(strip_blanks(times), 0), -1)
    return bool((times[1:] >= times[:-1]).all())


def mostly_repeats(values: Array) -> bool:
    """Whether numbers repeat as ids or spike counts do, and spike times never."""
    values = values[values > 0]
    return values.size >= 4 and 2 * np.unique(values).size <= values.size


def _without_fill(times: Array, fill: int) -> Array:
    if times.dtype.kind not in "iuf":
        return times
    is_fill = times == fill
    end = _length_without(is_fill)
    body = times[:end]
    # One last zero may be a spike, unless it breaks an order that the rest keeps.
    breaks_order = end == times.size - 1 > 0 and body[-1] > fill and (body[1:] >= body[:-1]).all()
    if times.size - end > 1 or breaks_order:
        return body
    # Sorting a padded row moves its padding to the front.
    first = times.size - _length_without(is_fill[::-1])
    return times[first:] if first > 1 else times


def _length_without(is_padding: Array) -> int:
    return 0 if is_padding.all() else is_padding.size - int(np.argmin(is_padding[::-1]))
