"""Stimuli and behaviour: Neo signals and events, as columns that enter the local fields."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import neo
import numpy as np
import quantities as pq

from ..core.limits import check_count, check_memory
from ..core.spikes import Array
from ..core.units import magnitude

# The response to an event is linear between these lags, in milliseconds, and zero at the last.
# Steps would leave a shared remainder of a smooth response, which passes for couplings.
EVENT_LAGS = (0, 10, 20, 30, 40, 50, 75, 100, 150, 200, 250, 300, 400, 500, 750, 1000)
_FEWER = "Reduce them, as to their principal components, and check that time runs down the rows."


@dataclass(frozen=True, eq=False)
class _Signal:
    """Samples that each hold for one period; a bin gets their mean."""

    label: str
    names: tuple[str, ...]
    edges: Array
    values: Array

    def columns(self, starts: Array, stops: Array) -> Array:
        slack = 1.001 * (self.edges[1] - self.edges[0])
        if starts[0] < self.edges[0] - slack or stops[-1] > self.edges[-1] + slack:
            raise ValueError(
                f"Covariate {self.label} covers {self.edges[0]:g} to {self.edges[-1]:g} s, but the "
                f"analysis needs {starts[0]:g} to {stops[-1]:g} s. Extend it, or give epochs."
            )
        # Only the samples under these bins, so that many trials cost no more than one long one.
        first, last = np.searchsorted(self.edges, [starts[0], stops[-1]])
        first = min(max(first - 1, 0), len(self.values) - 1)
        last = min(max(last, first + 1), len(self.values))
        edges, samples = self.edges[first : last + 1].copy(), self.values[first:last]
        # The end samples stand in for the fraction of a period that may be missing.
        edges[[0, -1]] += -slack, slack

        def means(values: Array) -> Array:
            integral = np.concatenate([[0], np.cumsum(values * np.diff(edges))])
            return np.diff(np.interp([starts, stops], edges, integral), axis=0)[0] / (
                stops - starts
            )

        missing = ~np.isfinite(samples)
        touched = means(missing.max(axis=1)) > 1e-6
        if touched.any():
            raise ValueError(
                f"Covariate {self.label} is NaN or infinite at {starts[touched.argmax()]:g} s. "
                "Fill the gaps, or leave them out with epochs."
            )
        return np.column_stack([means(each) for each in np.where(missing, 0, samples).T])


@dataclass(frozen=True, eq=False)
class _Events:
    """A column per lag: a triangle that peaks that long after each event; a bin gets its mean."""

    label: str
    names: tuple[str, ...]
    times: Array
    lags: Array  # in seconds

    def act_during(self, starts: Array, stops: Array) -> bool:
        earliest = np.searchsorted(self.times, starts - self.lags[-1])
        return bool(np.any(np.searchsorted(self.times, stops) > earliest))

    def columns(self, starts: Array, stops: Array) -> Array:
        lags = self.lags
        low, high = np.searchsorted(self.times, [starts[0] - lags[-1], stops[-1]])
        times = self.times[low:high]
        first = np.searchsorted(stops, times, side="right")
        reach = np.searchsorted(starts, times + lags[-1]) - first
        bins = np.arange(reach.sum()) + np.repeat(first - (np.cumsum(reach) - reach), reach)
        since = (np.array([starts[bins], stops[bins]]) - np.repeat(times, reach)).clip(0, lags[-1])
        columns = np.empty((len(starts), len(self.names)))
        for k, area in enumerate(_areas(tuple(lags))):
            before, after = area(since)
            columns[:, k] = np.bincount(bins, after - before, len(starts)) / (stops - starts)
        # Rounding clears the traces that the subtraction leaves beyond a triangle.
        return columns.round(9)


@cache
def _areas(lags: tuple[float, ...]) -> list[Any]:
    """The area under each lag's triangle, as a function of the time since the event."""
    # Imported here because it is slow, and most fits have no events.
    from scipy.interpolate import make_interp_spline

    return [make_interp_spline(lags, peak, k=1).antiderivative() for peak in np.eye(len(lags))[:-1]]


@dataclass(frozen=True, eq=False)
class Covariates:
    """The user's covariates as plain arrays: one set for all trials, or one for each."""

    sets: tuple[tuple[_Signal | _Events, ...], ...] = ((),)

    @classmethod
    def of(
        cls, covariates: Any, n_trials: int = 1, event_lags: Sequence[int] = EVENT_LAGS
    ) -> Covariates:
        items = [] if covariates is None else _as_list(covariates)
        per_trial = bool(items) and all(isinstance(item, list | tuple) for item in items)
        if per_trial and len(items) != n_trials:
            raise ValueError(
                f"covariates holds {len(items)} lists, but there are {n_trials} trials. Give one "
                "list for all trials, or one for each."
            )
        groups = items if per_trial else [items]
        n_columns = sum(_n_columns(source, event_lags) for source in groups[0])
        check_count(n_columns, "columns of covariates", "SPIKISING_MAX_COVARIATES", _FEWER)
        # One long signal may stand in every trial's list.
        distinct = {(k, id(x)): x for group in groups for k, x in enumerate(group)}
        made = {key: _convert(x, key[0], event_lags) for key, x in distinct.items()}
        result = cls(tuple(tuple(made[k, id(x)] for k, x in enumerate(group)) for group in groups))
        for trial, sources in enumerate(result.sets):
            if _names(sources) != result.names:
                raise ValueError(
                    f"The covariates of trial {trial} differ from those of trial 0. Give every "
                    "trial the same ones, in the same order, with the same names and units."
                )
        return result

    @property
    def names(self) -> tuple[str, ...]:
        """A name for each column."""
        return _names(self.sets[0])

    @property
    def is_event(self) -> Array:
        """For each column, whether it is part of the response to an event."""
        return np.array([isinstance(each, _Events) for each in self.sets[0] for _ in each.names])

    def check_events(self, starts: Array, stops: Array, trials: Array) -> None:
        """Refuse events that all miss these epochs, as a fit would ignore them without a word."""
        bounds = np.searchsorted(trials * (len(self.sets) > 1), np.arange(len(self.sets) + 1))
        for sources in zip(*self.sets, strict=True):
            events = [source for source in sources if isinstance(source, _Events)]
            if events and not any(
                each.act_during(starts[first:last], stops[first:last])
                for each, (first, last) in zip(events, pairwise(bounds), strict=False)
            ):
                raise ValueError(
                    f"Covariate {events[0].label} has no event in the time analysed, "
                    f"{starts.min():g} to {stops.max():g} s. Check the unit and the clock of its "
                    "times, or leave it out."
                )

    def columns(self, starts: Array, stops: Array, trials: Array) -> Array:
        """``[bin, column]``, for bins given on the clocks of their trials, which are sorted."""
        what = f"{len(self.names):,} columns of covariates over {len(starts):,} bins"
        # They are copied as they are joined and standardised.
        check_memory(3 * 8 * len(starts) * len(self.names), what, _FEWER)
        columns = np.empty((len(starts), len(self.names)))
        if columns.size:
            for first, last in pairwise(
                [*np.flatnonzero(np.diff(trials, prepend=-1)), len(trials)]
            ):
                sources = self.sets[trials[first] if len(self.sets) > 1 else 0]
                span = starts[first:last], stops[first:last]
                columns[first:last] = np.hstack([source.columns(*span) for source in sources])
        return columns


def _as_list(covariates: Any) -> list[Any]:
    single = isinstance(covariates, np.ndarray | str | dict) or not hasattr(covariates, "__iter__")
    return [covariates] if single else list(covariates)


def _n_columns(source: Any, event_lags: Sequence[int]) -> int:
    shape: Any = getattr(source, "shape", ())
    return shape[1] if len(shape) == 2 else len(event_lags) - 1


def _names(sources: Sequence[_Signal | _Events]) -> tuple[str, ...]:
    return tuple(name for source in sources for name in source.names)


def _convert(source: Any, position: int, event_lags: Sequence[int]) -> _Signal | _Events:
    if hasattr(source, "load"):
        source = source.load()
    if not isinstance(source, neo.AnalogSignal | neo.Event):
        raise TypeError(
            f"A covariate must be a neo.AnalogSignal or a neo.Event, not a {type(source).__name__}"
            ". Put values on a regular grid into an AnalogSignal, and onset times into an Event."
        )
    name = str(source.name or f"covariate {position}")
    if isinstance(source, neo.Event):
        times = np.sort(magnitude(source.times, pq.s, name))
        if not np.isfinite(times).all():
            raise ValueError(f"Covariate {name!r} has NaN or infinite event times. Remove them.")
        names = tuple(f"{name}, {lag} ms after" for lag in event_lags[:-1])
        return _Events(repr(name), names, times, np.divide(event_lags, 1e3))
    values = np.array(source.magnitude, dtype=np.float64)
    if not values.size:
        raise ValueError(f"Covariate {name!r} has no samples. Leave it out.")
    start, period = magnitude([source.t_start, source.sampling_period], pq.s, name).ravel()
    channels = [f", channel {k}" for k in range(values.shape[1])] if values.shape[1] > 1 else [""]
    names = tuple(f"{name}{channel} ({source.dimensionality})" for channel in channels)
    return _Signal(repr(name), names, start + period * np.arange(len(values) + 1), values)
