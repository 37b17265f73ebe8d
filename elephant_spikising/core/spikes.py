"""Spike times as plain arrays: what everything below the Neo boundary works on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Spikes:
    """Spike times in seconds, on one axis that starts near zero.

    Attributes
    ----------
    trains
        One strictly increasing float64 array per unit. Every spike lies in an epoch.
    epochs
        ``[epoch, (start, stop)]``, sorted and disjoint. An epoch holds its start but not its
        stop. Two may touch; no lag or history crosses from one to the next.
    precision
        The rounding error of the times on the clock that they came from.
    """

    trains: tuple[Array, ...]
    epochs: Array
    precision: float = 0.0

    @property
    def n_units(self) -> int:
        return len(self.trains)

    @property
    def counts(self) -> Array:
        return np.array([train.size for train in self.trains], dtype=np.int64)

    @property
    def duration(self) -> float:
        """The time observed, without the gaps between epochs."""
        return float(np.diff(self.epochs).sum())

    def epoch_of(self, times: Array) -> Array:
        """The index of the last epoch that starts at or before each time."""
        return np.searchsorted(self.epochs[:, 0], times, side="right") - 1

    def elapsed(self, times: Array) -> Array:
        """Times on an axis without the gaps between epochs."""
        skipped = self.epochs[:, 1] - np.cumsum(np.diff(self.epochs))
        return times - skipped[self.epoch_of(times)]

    def intervals(self, unit: int) -> Array:
        """The unit's inter-spike intervals, without those that span a join."""
        train = self.trains[unit]
        joins = np.searchsorted(train, self.epochs[1:, 0])
        joins = joins[(joins > 0) & (joins < train.size)]
        return np.delete(np.diff(train), joins - 1) if joins.size else np.diff(train)

    def select(self, units: Iterable[int]) -> Spikes:
        """These units, in this order."""
        return replace(self, trains=tuple(self.trains[unit] for unit in units))

    def during(self, epochs: Array | Sequence[tuple[float, float]]) -> Spikes:
        """The spikes in new epochs, which are sorted, disjoint and inside the present ones."""
        epochs = np.asarray(epochs, dtype=np.float64).reshape(-1, 2)
        trains = tuple(within(train, epochs) for train in self.trains)
        return replace(self, trains=trains, epochs=epochs)


def within(train: Array, epochs: Array) -> Array:
    """The times of a sorted train that fall in sorted, disjoint epochs."""
    pieces = [train[first:last] for first, last in np.searchsorted(train, epochs)]
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
