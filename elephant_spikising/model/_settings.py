"""Checks of the numbers in frozen settings objects."""

from __future__ import annotations

from numbers import Integral, Real

import numpy as np


def check_numbers(settings: object, *names: str, positive: bool = False) -> None:
    """Make these fields of a frozen dataclass plain floats, refusing negative or odd values."""
    for name in names:
        value = getattr(settings, name)
        if not (isinstance(value, Real) and 0 <= float(value) < np.inf) or (positive and not value):
            least = "above 0" if positive else "0 or more"
            raise ValueError(f"{name} must be a finite number, {least}, not {value!r}.")
        object.__setattr__(settings, name, float(value))


def check_count(settings: object, *names: str, least: int) -> None:
    """Make these fields of a frozen dataclass plain integers, refusing any below `least`."""
    for name in names:
        value = getattr(settings, name)
        if not isinstance(value, Integral) or int(value) < least:
            raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")
        object.__setattr__(settings, name, int(value))
