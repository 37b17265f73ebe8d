"""Findings about what would pass for connections: sorting artefacts, drift and shared input."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import fdtrc

from .._spikes import Array, Spikes
from ..findings import Finding, name_units
from ..synapses.artefacts import Artefacts, find_artefacts
from ..synapses.correlograms import clock_step
from .prepare import Recording

# A unit drifts if its rate in one fifth of the recording is this many times that in another.
DRIFT_RATIO = 2.0
# Input is shared if units fire some 25 ms apart this much more often than by chance.
SHARED_RATIO = 1.1
KINDS = ("double_counting", "split_burst", "shadow", "drift", "shared_input", "not_single_cells")
_ENOUGH_SPIKES = 1_000_000
_NOT_SINGLE = ("mua", "noise", "unsorted")
# The choice of settings, the fit and the detection all ask for this.
_SHARED_RATIOS: WeakKeyDictionary[Spikes, float] = WeakKeyDictionary()


def screen(recording: Recording, artefacts: Artefacts | None = None) -> list[Finding]:
    """The findings that bear on connections. `artefacts` saves finding them again."""
    spikes = recording.spikes
    if artefacts is None:
        artefacts = find_artefacts(spikes, clock_step(spikes))
    found = [
        *pair_finding(
            recording,
            "double_counting",
            np.triu(artefacts.double_counted),
            "share spikes to within half a millisecond, as when one cell is counted twice. Such a "
            "pair is flagged and gets no synapse, but each unit may show the other's synapses as "
            "its own; merge the units, or drop one.",
        ),
        *pair_finding(
            recording,
            "split_burst",
            artefacts.split.T,
            "may be one cell whose bursts were split, as nearly every spike of the second follows "
            "one of the first. Timing cannot tell this from a synapse, so such a pair is flagged "
            "and gets none; compare the waveforms.",
        ),
        *pair_finding(
            recording,
            "shadow",
            np.triu(artefacts.shadowed & ~artefacts.flagged),
            "hardly ever fire within a millisecond or so of each other, as when a sorter misses "
            "spikes that overlap. Those lags are not counted as inhibition.",
        ),
    ]
    if ids := recording.ids_of(_drifting(spikes)):
        message = (
            f"{name_units(ids)}: the rate changes more than {DRIFT_RATIO:g}-fold over the "
            "recording. Synapses allow for such drift, but couplings may reflect it; consider "
            "epochs in which rates are steady."
        )
        found.append(Finding("drift", message, ids))
    found += shared_input_finding(spikes)
    if ids := recording.ids_of(~single_cells(recording)):
        message = (
            f"{name_units(ids)}: not sorted into single cells, so given no cell type. Their edges "
            "join groups of cells."
        )
        found.append(Finding("not_single_cells", message, ids))
    return found


def shared_input_finding(spikes: Spikes) -> list[Finding]:
    """A finding if the units fire together."""
    if (ratio := _shared_ratio(spikes)) <= SHARED_RATIO:
        return []
    message = (
        f"Units fire together {ratio:.3g} times as often as by chance, as in network bursts. "
        "Couplings include such shared input: read connections from the synapses."
    )
    return [Finding("shared_input", message)]


def single_cells(recording: Recording) -> Array:
    """For each unit, False if its `quality` says that it is not one cell."""
    labels = [str(each.get("quality")).strip().lower() for each in recording.annotations]
    return np.isin(labels, _NOT_SINGLE, invert=True)


def pair_finding(recording: Recording, kind: str, pairs: Array, text: str) -> list[Finding]:
    """One finding that names the first few of the pairs set in a matrix, if any is."""
    ids = recording.unit_ids
    names = [f"{ids[first]!r} and {ids[second]!r}" for first, second in np.argwhere(pairs)]
    if not names:
        return []
    more = f"; and {len(names) - 5} more pairs" * (len(names) > 5)
    involved = recording.ids_of(np.any(pairs | pairs.T, axis=0))
    return [Finding(kind, f"Units {'; '.join(names[:5])}{more}: {text}", involved)]


def _drifting(spikes: Spikes) -> Array:
    """Whether the fifths of the recording differ by much, and by more than their own parts do."""
    parts, pieces = 5, 8
    edges = np.linspace(0, spikes.duration, parts * pieces + 1)
    counts = np.diff([np.searchsorted(spikes.elapsed(train), edges) for train in spikes.trains])
    counts = counts.reshape(-1, parts, pieces)
    roots, totals = np.sqrt(counts + 3 / 8), counts.sum(axis=2)
    within = np.maximum(roots.var(axis=2, ddof=1).mean(axis=1), 0.25)
    score = pieces * roots.mean(axis=2).var(axis=1, ddof=1) / within
    sure = fdtrc(parts - 1, parts * (pieces - 1), score) < 0.01 / spikes.n_units
    return np.logical_and(sure, totals.max(axis=1) > DRIFT_RATIO * totals.min(axis=1))


def _shared_ratio(spikes: Spikes) -> float:
    if spikes not in _SHARED_RATIOS:
        _SHARED_RATIOS[spikes] = _coincidence_ratio(spikes)
    return _SHARED_RATIOS[spikes]


def _coincidence_ratio(spikes: Spikes) -> float:
    """Coincidences of different units two bins apart, over those expected; 1 if in doubt.

    Two bins apart, so that synapses hardly count; and expected block by block, so that drift
    does not.
    """
    bin_size = 0.012
    # So many spikes settle the question, and more would only cost time.
    if (share := _ENOUGH_SPIKES / max(spikes.counts.sum(), 1)) < 1:
        lengths = np.diff(spikes.epochs)[:, 0]
        taken = np.clip(share * spikes.duration - (np.cumsum(lengths) - lengths), 0, lengths)
        starts = spikes.epochs[:, 0]
        spikes = spikes.during(np.column_stack([starts, starts + taken])[taken > 0])
    per_block = int(np.clip(spikes.duration / bin_size / 20, 4, 800))
    n_blocks = int(spikes.duration / bin_size / per_block) + 1
    if not 10 < n_blocks <= 10**6:
        return 1.0

    binned = [(spikes.elapsed(train) / bin_size).astype(np.int64) for train in spikes.trains]
    everyone = np.concatenate(binned)
    occupied, counts = np.unique(everyone, return_counts=True)
    totals = np.bincount(everyone // per_block, minlength=n_blocks)
    observed = expected = variance = 0.0
    for bins in binned:
        blocks = bins // per_block
        own = np.bincount(blocks, minlength=n_blocks)
        near = _two_apart(bins, occupied, counts)
        near -= _two_apart(bins, *np.unique(bins, return_counts=True))
        # Each coincidence is seen from both of its units. The last block is not whole.
        seen = np.bincount(blocks, near, n_blocks)[:-1] / 2
        chance = (own * (totals - own) / per_block)[:-1]
        observed, expected = observed + seen.sum(), expected + chance.sum()
        # The scatter is taken unit by unit. That of the sum would grow with the bursts themselves,
        # and hide them wherever they are few.
        variance += 2 * seen.size * np.var(seen - chance)
    if observed - expected <= 3.5 * np.sqrt(variance + 1):
        return 1.0
    return float(observed / max(expected, 1))


def _two_apart(bins: Array, occupied: Array, counts: Array) -> Array:
    """For each of `bins`, the spikes two bins before and after, given those in `occupied` bins."""
    wanted = bins + np.array([[-2], [2]])
    places = np.searchsorted(occupied, wanted).clip(max=occupied.size - 1)
    return np.sum(counts[places] * (occupied[places] == wanted), axis=0)


def has_shared_input(recording: Recording) -> bool:
    """Whether the units fire together, or over a quarter of them drift."""
    spikes = recording.spikes
    return bool(_shared_ratio(spikes) > SHARED_RATIO or _drifting(spikes).mean() > 0.25)
