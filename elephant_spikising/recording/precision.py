"""Precision that was lost when times were stored, which float64 trains no longer show."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core import catalogue
from ..core.findings import Finding, UnitId
from ..core.spikes import Array

# Rounding to a longer step than this, in seconds, blurs a synapse's peak in a correlogram.
_COARSEST_STEP = 1e-4
# So many times in a row do not lie on a grid by chance.
_RUN = 20


def coarse_times(steps: Mapping[UnitId, float]) -> list[Finding]:
    """A finding about the units whose `rounding_step` is too coarse for synaptic lags."""
    coarse = [unit_id for unit_id, step in steps.items() if step > _COARSEST_STEP]
    return catalogue.COARSE_TIMES.about(coarse, step=1e3 * max(steps.values(), default=0))


def rounding_step(times: Array, per_second: float) -> float:
    """The rounding of the latest times, in seconds; 0 if there is no sign of any."""
    if times.dtype.kind != "f" or not times.size:
        return 0.0
    if times.dtype.itemsize < 8:
        return float(np.spacing(np.abs(times).max())) / per_second
    if times.size < 2 * _RUN:
        return 0.0
    late = times[-_RUN:]
    # Once float32, and widened since. Whole numbers and halves fit float32 without being rounded.
    if (late.astype(np.float32) == late).all() and (late * 4 % 1).any():
        return float(np.spacing(np.float32(np.abs(late).max()))) / per_second
    # A fixed number of significant digits, as MATLAB's csvwrite keeps, coarsens later times only.
    early_grid, late_grid = _decimal_grid(times[:_RUN]), _decimal_grid(late)
    return late_grid / per_second if late_grid > early_grid else 0.0


def _decimal_grid(times: Array) -> float:
    """The largest power of ten that divides all of some times."""
    digits = next((n for n in range(-6, 7) if (times.round(n) == times).all()), None)
    return 0.0 if digits is None else 10.0**-digits
