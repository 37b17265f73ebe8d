"""Marks that spike sorting leaves on a pair's correlogram, and that would pass for synapses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrc

from ..core.spikes import Array, Spikes
from ..core.threads import SERIAL, Threads
from .correlograms import aligned_bin_size, count_lags

# Double counting: this share of the smaller unit's spikes, in one half millisecond about zero.
SHARED_SPIKES = 0.03
# A split burst: this share of a unit's spikes come just after one of another unit's.
FOLLOWING_SPIKES = 0.8
_REACH = 12e-3
_LONGEST_SHADOW = 2.5e-3
# What a shadow still lets through, as a share of the coincidences expected.
_LEAK = 0.05


@dataclass(frozen=True, eq=False)
class Artefacts:
    """Each matrix is ``[target, source]``.

    Attributes
    ----------
    double_counted, shadowed
        Symmetric.
    split
        Where nearly all of the target's spikes follow one of the source's.
    blind
        How long after a source spike the target could not be detected, in seconds. It is set on
        less evidence than `shadowed`, since to allow for a shadow that is not there costs little.
    """

    double_counted: Array
    split: Array
    shadowed: Array
    blind: Array

    @property
    def flagged(self) -> Array:
        """The pairs whose timing says nothing about a synapse, in either direction."""
        return self.double_counted | self.split | self.split.T


def find_artefacts(spikes: Spikes, step: float, threads: Threads = SERIAL) -> Artefacts:
    """Screen every pair, for spike times on a clock with this `step` (0 if there is none)."""
    n_units, totals = spikes.n_units, spikes.counts
    double_counted, split, shadowed = np.zeros((3, n_units, n_units), dtype=bool)
    found = Artefacts(double_counted, split, shadowed, blind=np.zeros(split.shape))
    bin_size = aligned_bin_size(1.5e-4, step)
    if bin_size > _LONGEST_SHADOW:
        return found
    correlograms = count_lags(spikes, bin_size, round(_REACH / bin_size), threads)
    # One false finding in a thousand recordings, however many pairs they have.
    level = 1e-3 / n_units**2
    for source in range(n_units):
        counts = correlograms.between(np.full(n_units, source), np.arange(n_units))
        counts[source] = 0
        smaller = np.minimum(totals, totals[source])
        found.double_counted[:, source] = _double_counted(counts, bin_size, smaller, level)
        found.blind[:, source], evidence = _shadow(counts, bin_size)
        found.shadowed[:, source] = evidence > -np.log(level)

        first = max(round(5e-4 / bin_size), 1)
        middle = counts.shape[1] // 2
        after = counts[:, middle + first :].sum(axis=1)
        before = counts[:, : middle + 1 - first].sum(axis=1)
        chance = np.maximum(before, totals * totals[source] * _REACH / spikes.duration)
        suspects = (after >= FOLLOWING_SPIKES * totals) & (after > 3 * chance)
        for target in np.flatnonzero(suspects & (pdtrc(after - 1, chance + 1) < level)):
            share = _share_following(spikes.trains[source], spikes.trains[target])
            found.split[target, source] = share >= FOLLOWING_SPIKES
    found.split[found.double_counted] = False
    return found


def _double_counted(counts: Array, bin_size: float, smaller: Array, level: float) -> Array:
    """Whether a window near zero holds a spike-sharp excess over the windows on both sides."""
    half, middle = int(2.6e-4 / bin_size), counts.shape[1] // 2
    width, farthest = 2 * half + 1, int(6e-4 / bin_size)
    running = np.cumsum(counts, axis=1)

    def window(centres: Array) -> Array:
        return running[:, centres + half] - running[:, centres - half - 1]

    centres = middle + np.arange(-farthest, farthest + 1)
    peak = window(centres)
    flank = np.maximum(window(centres - width), window(centres + width))
    sharp = (peak > 3 * flank) & (peak - flank >= SHARED_SPIKES * smaller[:, None])
    sharp[sharp] = pdtrc(peak[sharp] - 1, flank[sharp] + 1) < level
    return sharp.any(axis=1)


def _shadow(counts: Array, bin_size: float) -> tuple[Array, Array]:
    """How far a hole through lag zero reaches into positive lags, and its log likelihood ratio."""
    middle, reach = counts.shape[1] // 2, int(_LONGEST_SHADOW / bin_size)
    sides = np.stack([counts[:, middle:], counts[:, middle::-1]])
    expected = sides[..., reach + 1 : 3 * reach + 2].mean(axis=2).min(axis=0)
    ratios = (1 - _LEAK) * expected[:, None] + np.log(_LEAK) * sides[..., : reach + 1]
    ratios[..., 0] /= 2
    ratios = ratios.cumsum(axis=2)
    best = ratios.max(axis=2)
    # Inhibition empties one side only.
    evidence = np.where(best.min(axis=0) > 0, best.sum(axis=0), 0)
    return np.where(evidence > 5, (ratios[0].argmax(axis=1) + 0.5) * bin_size, 0), evidence


def _share_following(source: Array, target: Array) -> float:
    latest = np.searchsorted(source, target) - 1
    return float(np.mean((latest >= 0) & (target - source[latest] <= _REACH)))
