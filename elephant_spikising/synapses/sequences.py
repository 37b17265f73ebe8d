"""Calls that look like the order in which units answer one event, and not like wiring."""

from __future__ import annotations

import numpy as np
from scipy.special import bdtrc

from ..core.spikes import Array

# Lags are known to about this, in seconds.
_SLACK = 0.5e-3
# At most this share of chains has a slow shortcut by chance, even where wiring is dense.
_CHANCE = 0.15


def in_sequence(excites: Array, latency: Array) -> Array:
    """For each unit, whether its calls are those of a fixed sequence of responses.

    If A, B and C answer a stimulus in turn, A seems to excite B, B to excite C, and A to excite C
    as late as both steps together. In real wiring few chains have such a shortcut. So a unit is
    suspect if most chains through it do, and so are the ends of those chains. Both matrices are
    ``[target, source]``.
    """
    n_units = len(excites)
    suspect = np.zeros(n_units, dtype=bool)
    for middle in range(n_units):
        firsts, lasts = np.flatnonzero(excites[middle]), np.flatnonzero(excites[:, middle])
        shortcuts = np.ix_(lasts, firsts)
        both_steps = latency[lasts, middle][:, None] + latency[middle, firsts]
        closed = excites[shortcuts] & (latency[shortcuts] > both_steps - _SLACK)
        n_closed = int(closed.sum())
        if (
            2 * n_closed > closed.size
            and bdtrc(n_closed - 1, closed.size, _CHANCE) < 0.01 / n_units
        ):
            suspect[[middle, *firsts[closed.any(axis=0)], *lasts[closed.any(axis=1)]]] = True
    return suspect
