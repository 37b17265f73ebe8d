"""Checks of physical units, made once, where a value enters the package."""

from __future__ import annotations

from typing import Any

import numpy as np
import quantities as pq

from .spikes import Array

# `quantities` converts so slowly that thousands of trials would otherwise take minutes.
_FACTORS: dict[tuple[str, str], float] = {}


def magnitude(value: Any, unit: pq.Quantity, name: str) -> Array:
    """A quantity's float64 magnitude in `unit`, which is ``pq.s`` or ``pq.Hz``."""
    kind, example = ("time", "10 * pq.ms") if unit is pq.s else ("rate", "20 * pq.Hz")
    if isinstance(value, list | tuple) and any(isinstance(each, pq.Quantity) for each in value):
        return np.array([magnitude(each, unit, name) for each in value])
    if not isinstance(value, pq.Quantity):
        shown = repr(value) if np.isscalar(value) else f"a {type(value).__name__}"
        raise TypeError(
            f"{name} must be a {kind} with a unit, but is {shown}. Multiply it by its unit, "
            f"as in {example}, after `import quantities as pq`."
        )
    try:
        key = value.dimensionality.string, kind
        if key not in _FACTORS:
            _FACTORS[key] = float(value.units.rescale(unit))
    except ValueError:
        raise ValueError(
            f"{name} must be a {kind}, such as {example}, but is in {value.dimensionality}."
        ) from None
    return np.asarray(value.magnitude, dtype=np.float64) * _FACTORS[key]


def seconds(value: Any, name: str, *, positive: bool = False) -> float:
    """One finite time, in seconds."""
    return _scalar(value, pq.s, name, positive)


def hertz(value: Any, name: str) -> float:
    """One finite, positive rate, in hertz."""
    return _scalar(value, pq.Hz, name, positive=True)


def _scalar(value: Any, unit: pq.Quantity, name: str, positive: bool) -> float:
    values = magnitude(value, unit, name)
    if values.size != 1 or not np.isfinite(values).all() or (positive and values.item() <= 0):
        raise ValueError(f"{name} must be one finite{', positive' * positive} value, not {value}.")
    return float(values.item())
