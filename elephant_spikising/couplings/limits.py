"""Checks that a recording suits an analysis, made before anything large is allocated."""

from __future__ import annotations

import numpy as np

from ..core.findings import name_units
from ..core.messages import phrase
from ..core.spikes import Array
from ..model.binning import count_bins
from ..recording.prepare import Recording

# 55 hours at 10 ms.
MAX_BINS = 20_000_000
# For work that holds every bin of every unit at once: 2 GB for each float64 array.
MAX_CELLS = 250_000_000


def check_size(
    recording: Recording, bin_size: float, max_bins: int | None, dense: bool, least: int = 2
) -> None:
    """Refuse a recording with too few bins to analyse, or too many to be what was meant."""
    spikes = recording.spikes
    n_bins = count_bins(spikes, bin_size)
    if max_bins is None:
        max_bins = min(MAX_BINS, MAX_CELLS // spikes.n_units) if dense else MAX_BINS
    if n_bins.sum() > max_bins:
        raise ValueError(
            phrase(
                "{size} makes {n:,.0f} bins, over the limit of {limit:,}. Check the time unit: "
                "sample numbers or milliseconds may have been taken for seconds. If the size is "
                "right, raise {--max-bins}.",
                size=f"{spikes.duration:,.0f} s in bins of {1e3 * bin_size:g} ms",
                n=n_bins.sum(),
                limit=max_bins,
            )
        )
    if n_bins.max() < least:
        raise ValueError(
            phrase(
                "The longest stretch of the recording, {longest:g} s, is under {bins}. Check the "
                "time unit, or use a smaller {--bin-size}.",
                longest=np.diff(spikes.epochs).max(),
                bins=f"{'two bins' if least == 2 else 'one bin'} of {1e3 * bin_size:g} ms",
            )
        )


def check_refractory_period(recording: Recording, period: Array) -> None:
    """Refuse periods, in seconds, under which some of the spikes would be impossible."""
    spikes = recording.spikes
    shortest = np.array([spikes.intervals(u).min(initial=np.inf) for u in range(spikes.n_units)])
    violated = shortest <= period + spikes.precision
    if violated.any():
        unit = np.flatnonzero(violated)[shortest[violated].argmin()]
        raise ValueError(
            f"{name_units(recording.ids_of(violated))}: spikes come within the fixed refractory "
            f"period (as little as {1e3 * shortest[unit]:.3g} ms apart, against "
            f"{1e3 * period[unit]:.3g} ms). Use a shorter refractory_period or one per unit, let a "
            "fit learn it, or remove those spikes."
        )
