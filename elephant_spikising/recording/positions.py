"""Where units lie."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import quantities as pq

from ..core.spikes import Array

_UNKNOWN = ("None", "nan", "")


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


def sharing(annotations: Sequence[Mapping[str, Any]], *names: str) -> Array:
    """``[unit, unit]``: whether both have the last annotation, and agree in all those named."""
    groups: dict[tuple[str, ...], int] = {}
    keys = (tuple(str(each.get(name)) for name in names) for each in annotations)
    group = np.array([groups.setdefault(key, len(groups)) for key in keys])
    known = np.array([str(each.get(names[-1])) not in _UNKNOWN for each in annotations])
    return (group[:, None] == group) & known


def same_electrode(annotations: Sequence[Mapping[str, Any]]) -> Array:
    """``[unit, unit]``: whether two units are known to have been sorted from one electrode."""
    return sharing(annotations, "probe", "shank", "channel_id")
