"""Where units lie."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import quantities as pq

from ..core.spikes import Array


def positions_um(annotations: Sequence[Mapping[str, Any]]) -> Array:
    """``[unit, (x, y, z)]``; NaN unless the unit's `position` is one to three lengths."""
    positions = np.full((len(annotations), 3), np.nan)
    for row, each in zip(positions, annotations, strict=True):
        position: Any = each.get("position")
        if (
            isinstance(position, pq.Quantity)
            and 1 <= position.size <= 3
            and position.simplified.dimensionality == pq.m.dimensionality
        ):
            row[:] = np.pad(position.rescale(pq.um).magnitude.ravel(), (0, 3 - position.size))
    return positions
