"""Other libraries' objects, known by their classes' names so that none has to be imported."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import quantities as pq

from .source import SECONDS, Source, Unit, group_rows, plain_ids, text
from .tables.headings import find, time_clock
from .tables.layout import read_table
from .tables.table import Table

_LABELS = ("quality", "group", "KSLabel", "label")


def adapter_for(source: Any) -> Callable[[Any], Source] | None:
    """The function that reads this kind of object, if there is one."""
    adapters = {
        ("pandas", "DataFrame"): _from_dataframe,
        ("pynapple", "TsGroup"): _from_pynapple,
        ("spikeinterface", "BaseSorting"): _from_sorting,
        ("spikeinterface", "SortingAnalyzer"): lambda analyzer: _from_sorting(analyzer.sorting),
        ("brian2", "SpikeMonitor"): _from_monitor,
    }
    kinds = ((kind.__module__.partition(".")[0], kind.__name__) for kind in type(source).__mro__)
    return next((adapters[kind] for kind in kinds if kind in adapters), None)


def _from_dataframe(frame: Any) -> Source:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    frame = frame.dropna(how="all")
    if frame.empty:
        raise ValueError("The DataFrame has no rows of spike times.")
    headings, columns = [], []
    for heading, series in frame.items():
        kind = series.dtype.kind
        if kind == "m":
            heading, column = f"{heading} (s)", series.to_numpy() / np.timedelta64(1, "s")
        elif kind in "iuf":
            column = (
                series.to_numpy(float, na_value=np.nan) if series.hasnans else series.to_numpy()
            )
        else:
            if any(np.ndim(cell) for cell in series.iloc[:1]):
                return _from_rows_of_trains(frame, heading)
            cells = series.astype(object).where(series.notna(), None)
            column = np.array([text(cell) for cell in cells], dtype=np.dtypes.StringDType())
        headings.append(text(heading))
        columns.append(column)
    return read_table(Table(headings, columns, frame.index.to_numpy(), row_word="Row"))


def _from_rows_of_trains(frame: Any, heading: Any) -> Source:
    """A row per unit with an array of times in one cell, as pynwb gives a units table."""
    headings = [text(name) for name in frame.columns]
    time, unit = find(headings, "time"), find(headings, "unit")
    if time is None:
        raise ValueError(f"Column {heading!r} holds arrays. Name it 'spike_times' if they are.")
    if unit is not None and not frame.iloc[:, unit].is_unique:
        unit = headings.index("id") if "id" in headings else unit
    ids = plain_ids(frame.index if unit is None else frame.iloc[:, unit])
    trains = [np.atleast_1d(times) for times in frame.iloc[:, time]]
    units = [Unit(*pair) for pair in zip(ids, trains, strict=True)]
    _label(units, frame.get)
    return Source(units, time_clock(headings[time]))


def _from_pynapple(group: Any) -> Source:
    observed = np.array(group.time_support.values, dtype=np.float64)
    units = [Unit(int(key), np.asarray(group[key].t), {}, observed) for key in group]
    _label(units, lambda name: group.get_info(name) if name in group.metadata_columns else None)
    return Source(units, SECONDS)


def _from_sorting(sorting: Any) -> Source:
    if sorting.get_num_segments() != 1:
        raise ValueError(
            f"The sorting has {sorting.get_num_segments()} segments, each with its own times. "
            "Convert each, from spikeinterface.select_segment_sorting(sorting, index), and pass "
            "them as Elephant Trials."
        )
    # Without return_times these would be sample numbers, and miss the recording's start time.
    trains = [sorting.get_unit_spike_train(key, return_times=True) for key in sorting.unit_ids]
    units = [Unit(*pair) for pair in zip(plain_ids(sorting.unit_ids), trains, strict=True)]
    _label(units, sorting.get_property)
    if (locations := sorting.get_property("location")) is not None and np.ndim(locations) == 2:
        for unit, location in zip(units, locations, strict=True):
            unit.annotations["position"] = np.array(location, dtype=np.float64) * pq.um
    source = Source(units, SECONDS)
    if sorting.has_recording():
        last = sorting.get_num_samples() - 1
        start, stop = (float(sorting.sample_index_to_time(index)) for index in (0, last))
        source.suggest_window(start, stop + 1 / sorting.sampling_frequency)
    return source


def _from_monitor(monitor: Any) -> Source:
    if not monitor.record:
        raise ValueError("The SpikeMonitor kept only counts. Make it with record=True.")
    # Brian2 holds seconds, whatever unit it prints.
    times, rows = np.array(monitor.t_[:]), group_rows(np.array(monitor.i[:]))
    units = [Unit(index, times[rows.get(index, [])]) for index in range(len(monitor.source))]
    source = Source(units, SECONDS)
    # The clock is shared, so a later simulation may have reset it.
    source.suggest_window(0.0, float(monitor.clock.t_[:]))
    return source


def _label(units: list[Unit], column: Callable[[str], Any]) -> None:
    """Take curation labels from the first column of text. A numeric `group` is a shank."""
    for name in _LABELS:
        labels = column(name)
        if labels is not None and any(isinstance(label, str) for label in labels):
            for unit, label in zip(units, labels, strict=True):
                unit.annotations["quality"] = (
                    label.strip().lower() if isinstance(label, str) else ""
                )
            return
