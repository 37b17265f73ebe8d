"""From Neo objects to one checked `Recording`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import quantities as pq

from ..core import catalogue
from ..core.findings import Finding, UnitId, from_annotations, name_units
from ..core.limits import check_count, check_memory
from ..core.messages import phrase
from ..core.spikes import Array, Spikes
from .flaws import MIN_SPIKES, Tally, check_spikes, clean_times
from .labels import with_labels
from .precision import coarse_times
from .trials import Trial, as_trials, wells_of
from .windows import as_intervals, cut_to_windows, rounding_error, shared_window

_FEWER = "Choose fewer, such as the good ones, or those of one probe or population."
# The least that the search for synapses holds for each ordered pair, in bytes.
_SYNAPSE_BYTES = 1000


@dataclass(frozen=True, eq=False)
class Recording:
    """Checked spikes, with what is needed to speak of them in the user's terms.

    Attributes
    ----------
    clock_starts, trial_of_epoch
        For each epoch of `spikes`, its start in seconds on the user's clock, and its trial.
        Trials whose clocks overlap are laid end to end on the axis of `spikes`.
    origin
        The time on the first trial's clock at which that axis starts.
    requested_epochs
        The `epochs` argument, as a quantity in seconds, if there was one.
    """

    spikes: Spikes
    unit_ids: tuple[UnitId, ...]
    annotations: tuple[dict[str, Any], ...]
    findings: tuple[Finding, ...]
    clock_starts: Array
    trial_of_epoch: Array
    origin: float
    n_trials: int
    requested_epochs: pq.Quantity | None = None

    def during(self, epochs: Array) -> Recording:
        """A part of the recording, given as parts of its epochs on the axis of `spikes`."""
        parent = self.spikes.epoch_of(epochs[:, 0])
        return replace(
            self,
            spikes=self.spikes.during(epochs),
            clock_starts=self.clock_starts[parent] + epochs[:, 0] - self.spikes.epochs[parent, 0],
            trial_of_epoch=self.trial_of_epoch[parent],
        )

    def ids_of(self, mask: Array) -> tuple[UnitId, ...]:
        return tuple(self.unit_ids[unit] for unit in np.flatnonzero(mask))

    def matched_to(self, unit_ids: Sequence[UnitId]) -> Recording:
        """The units of a result, in its order."""
        position = {unit: index for index, unit in enumerate(self.unit_ids)}
        missing = [unit for unit in unit_ids if unit not in position]
        if missing:
            raise ValueError(
                f"{name_units(missing)} of the result: not among the spike trains, which start "
                f"with {self.unit_ids[0]!r}. Pass the trains that were fitted, under the same ids."
            )
        order = [position[unit] for unit in unit_ids]
        return replace(
            self,
            spikes=self.spikes.select(order),
            unit_ids=tuple(unit_ids),
            annotations=tuple(self.annotations[unit] for unit in order),
        )


def prepare_recording(spiketrains: Any, epochs: Any = None) -> Recording:
    """Check spike trains and turn them into plain arrays, leaving the caller's data as it is."""
    trials = as_trials(spiketrains)
    unit_ids = tuple(trials[0])
    check_count(len(unit_ids), "units", "SPIKISING_MAX_UNITS", _FEWER)
    annotations = tuple(with_labels([train.annotations for train in trials[0].values()]))
    _refuse_several_wells(trials)

    findings = from_annotations(train.annotations for trial in trials for train in trial.values())
    shared = [shared_window(trial) for trial in trials]
    windows = np.array([window for window, _ in shared])
    # Every trial would otherwise repeat the same complaint.
    findings += next((found for _, found in shared if found), [])
    requested = None if epochs is None else as_intervals(epochs)
    intervals = list(windows[:, None])
    if requested is not None:
        intervals, found = cut_to_windows(requested, windows)
        findings += found

    tally = Tally(unit_ids)
    spikes = _join(trials, windows, intervals, tally)
    # A reader has seen the times as they were stored.
    if not any(finding.kind == catalogue.COARSE_TIMES.kind for finding in findings):
        findings += coarse_times(tally.rounding)
    findings += tally.findings() + check_spikes(spikes, unit_ids)
    return Recording(
        spikes,
        unit_ids,
        annotations,
        tuple(findings),
        clock_starts=np.concatenate(intervals)[:, 0],
        trial_of_epoch=np.repeat(np.arange(len(trials)), [len(each) for each in intervals]),
        origin=float(np.concatenate(intervals)[0, 0]),
        n_trials=len(trials),
        requested_epochs=None if requested is None else requested * pq.s,
    )


def _join(trials: list[Trial], windows: Array, intervals: list[Array], tally: Tally) -> Spikes:
    """Lay the epochs of all trials on one axis that starts at zero."""
    precision = rounding_error(windows)
    origin, end = np.concatenate(intervals)[0, 0], 0.0
    pieces: list[list[Array]] = [[] for _ in trials[0]]
    epochs = []
    for trial, window, own in zip(trials, windows, intervals, strict=True):
        if not own.size:
            continue
        shift = min(origin, own[0, 0] - end)
        laid = np.maximum(own - shift, end)
        # Neo lets a spike sit on t_stop, so that edge alone is closed.
        closed = np.column_stack([np.zeros(len(own), bool), own[:, 1] == window[1]])
        edges = own + np.where(closed, precision, -precision)
        for unit, train in enumerate(trial.values()):
            times = clean_times(train, unit, window, precision, tally)
            for (first, last), (start, stop) in zip(
                np.searchsorted(times, edges), laid, strict=True
            ):
                piece = times[first:last] - shift
                piece[:1] = np.maximum(piece[:1], start)
                piece[-1:] = np.minimum(piece[-1:], np.nextafter(stop, start))
                pieces[unit].append(piece)
        epochs.append(laid)
        end = laid[-1, 1]
    trains = tuple(each[0] if len(each) == 1 else np.concatenate(each) for each in pieces)
    return Spikes(trains, np.concatenate(epochs), precision)


def _refuse_several_wells(trials: list[Trial]) -> None:
    wells = sorted({well for trial in trials for well in wells_of(trial)})
    if len(wells) > 1:
        raise ValueError(
            phrase(
                "The trains come from {n} wells ({wells}), which cannot be connected. Analyse one "
                "at a time, as with {--well=}{first!r}{ in read_spiketrains|}.",
                n=len(wells),
                wells=", ".join(wells[:5]) + ", ..." * (len(wells) > 5),
                first=wells[0],
            )
        )


def check_pairs(recording: Recording, bytes_per_pair: float = _SYNAPSE_BYTES) -> None:
    """Refuse a recording with no pair of units, or with more than memory can hold."""
    n_units = recording.spikes.n_units
    if n_units < 2:
        raise ValueError("There is only one unit. Connectivity needs at least two.")
    n_silent = np.count_nonzero(recording.spikes.counts < MIN_SPIKES)
    advice = f"Leave out the {n_silent:,} that are silent." if 2 * n_silent > n_units else _FEWER
    check_memory(bytes_per_pair * n_units**2, f"The pairs of {n_units:,} units", advice)
