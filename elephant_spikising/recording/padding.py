"""The values that fill a train up to the length of the others."""

from __future__ import annotations

import numpy as np

from ..core.spikes import Array


def without_padding(times: Array) -> Array:
    """Times in their stored order, without a run of zeros, or of -1s, at either end."""
    return _without(_without(times, 0), -1) if times.dtype.kind in "iuf" else times


def _without(times: Array, fill: int) -> Array:
    if not times.size or fill not in (times[0], times[-1]):
        return times
    is_fill = times == fill
    end = length_without(is_fill)
    body = times[:end]
    # One last zero may be a spike, unless it breaks an order that the rest keeps.
    breaks_order = end == times.size - 1 > 0 and body[-1] > fill and (body[1:] >= body[:-1]).all()
    if times.size - end > 1 or breaks_order:
        return body
    # Sorting a padded row moves its padding to the front.
    first = times.size - length_without(is_fill[::-1])
    return times[first:] if first > 1 else times


def length_without(is_padding: Array) -> int:
    return 0 if is_padding.all() else is_padding.size - int(np.argmin(is_padding[::-1]))
