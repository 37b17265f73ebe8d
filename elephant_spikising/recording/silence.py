"""Time in which no unit fires, which looks like excitation among them all."""

from __future__ import annotations

import numpy as np

from ..core import catalogue
from ..core.findings import Finding
from ..core.spikes import Array, Spikes

# A silence stands out if it is this many times the next longest: cultures and retinas do fall
# quiet for a minute between bursts.
_STANDS_OUT = 3.0
# No shorter end counts as empty, in seconds.
SHORTEST_EMPTY_END = 1.0
# A break in a recording takes at least this share of it. More of them are a culture's pauses.
_LONG_SILENCE = 0.05
_MOST_BREAKS = 4
# Between bursts, no silence up to this many seconds is a break or an empty end.
_LONGEST_PAUSE = 30.0
# Spikes come in bursts if their counts in bins of this many seconds vary this many times more
# than a steady population's would, and by this share of their mean.
_BURST_BIN, _BURST_FANO, _BURST_VARIATION = 0.1, 5.0, 0.7


def longest_usual_silence(pauses: Array, duration: float) -> float:
    """Given the pauses between all units' spikes, the length past which an end is empty."""
    usual = pauses[~_breaks(pauses, duration)]
    if usual.sum() < _LONG_SILENCE * duration:
        usual = pauses  # Nothing lies between them but short bursts, so they are no breaks.
    return max(SHORTEST_EMPTY_END, _STANDS_OUT * float(usual.max(initial=0)))


def _breaks(pauses: Array, duration: float) -> Array:
    """The few pauses that are long, far longer than any other, and not those between bursts."""
    longest = np.sort(pauses)[::-1][: _MOST_BREAKS + 1]
    least = np.maximum(_LONG_SILENCE * duration, _STANDS_OUT * longest[1:])
    breaks = pauses >= longest[:-1][longest[:-1] >= least].min(initial=np.inf)
    if breaks.any() and _in_bursts(pauses[~breaks]):
        return breaks & (pauses > _LONGEST_PAUSE)
    return breaks


def _in_bursts(pauses: Array) -> bool:
    """Whether the spikes with these pauses between them come in bursts, and not steadily."""
    bins = np.cumsum(pauses) // _BURST_BIN
    if not bins.size:
        return False
    counts = np.unique(bins, return_counts=True)[1].astype(float)
    mean = counts.sum() / (bins[-1] + 1)
    variance = counts @ counts / (bins[-1] + 1) - mean**2
    return bool(variance > max(_BURST_FANO * mean, (_BURST_VARIATION * mean) ** 2))


def shared_silence(spikes: Spikes) -> list[Finding]:
    """Findings about empty ends and breaks that take enough of the time analysed to matter."""
    duration, least = spikes.duration, _LONG_SILENCE * spikes.duration

    def silences(times: Array) -> Array:
        """From the start, between the spikes and to the end, without the gaps between epochs."""
        return np.diff(spikes.elapsed(times), prepend=0, append=duration)

    # The busiest unit alone clears most recordings, which saves sorting every spike.
    if spikes.counts.sum() < 20 or silences(max(spikes.trains, key=len)).max() < least:
        return []
    silence = silences(np.sort(np.concatenate(spikes.trains)))
    pauses, ends = silence[1:-1], {"first": silence[0], "last": silence[-1]}
    limit = max(least, longest_usual_silence(pauses, duration))
    if _in_bursts(pauses[~_breaks(pauses, duration)]):
        limit = max(limit, _LONGEST_PAUSE)
    found = []
    if empty := [f"the {end} {length:.4g} s" for end, length in ends.items() if length >= limit]:
        found.append(catalogue.EMPTY_ENDS(ends=" or ".join(empty), duration=duration))
    if _breaks(pauses, duration).any():
        found.append(catalogue.EMPTY_STRETCH(pause=pauses.max(), duration=duration))
    return found
