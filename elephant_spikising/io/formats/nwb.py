"""The units table of an NWB file.

It is read with h5py, which needs none of the file's extensions and opens nothing else in it.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from ...core.messages import phrase
from ...core.spikes import Array
from ..files import Options
from ..recognition import open_hdf5, reads
from ..source import SECONDS, Source, Unit, listing, plain_ids, text
from ..window import covered


@reads("hdf5", lambda clues: "nwb_version" in clues.names)
def read_nwb(path: Path, options: Options) -> Source:
    """Read the units, with their labels, electrodes and observation intervals."""
    with open_hdf5(path) as file:
        return _read_open(file, options)


def _read_open(file: Any, options: Options) -> Source:
    table = _units_table(file)
    options.check_size(table["spike_times"].nbytes)
    ids = plain_ids(table["id"][:])
    # Tables joined from several probes may repeat ids, and then tell units apart by name.
    if len(set(ids)) < len(ids) and "unit_name" in table:
        ids = plain_ids(table["unit_name"][:])
    trains = _ragged(table, "spike_times")
    source = Source([Unit(*pair) for pair in zip(ids, trains, strict=True)], SECONDS)

    for name in ("quality", "KSLabel", "ks_label", "label"):
        if name in table and table[name].dtype.kind in "OS":
            for unit, label in zip(source.units, table[name][:], strict=True):
                unit.annotations["quality"] = text(label).lower()
            break
    _locate(source.units, table, file)
    _set_observed(source, table, file)
    return source


def _units_table(file: Any) -> Any:
    if "units/spike_times" in file:
        return file["units"]
    tables = [
        group
        for module in file.get("processing", {}).values()
        for group in module.values()
        if text(group.attrs.get("neurodata_type")) == "Units" and "spike_times" in group
    ]
    if len(tables) > 1:
        raise ValueError(
            phrase(
                "The NWB file has several units tables ({tables}). Load one with pynwb, and pass "
                "its spike times to {to_spiketrains}.",
                tables=listing(x.name for x in tables),
            )
        )
    if not tables:
        raise ValueError("The NWB file has no units table with spike times. Sort its spikes first.")
    return tables[0]


def _ragged(table: Any, name: str) -> list[Array]:
    """A column with any number of values in each row."""
    values, n_rows = table[name][:], len(table["id"])
    index = table.get(f"{name}_index")
    ends = np.arange(1, n_rows + 1) if index is None else index[:].astype(np.int64)
    counts = np.diff(ends, prepend=0)
    if ends.size != n_rows or (counts < 0).any() or counts.sum() != len(values):
        raise ValueError(f"The units table is damaged: {name}_index does not match {name}.")
    return np.split(values, ends[:-1]) if n_rows else []


def _locate(units: list[Unit], table: Any, file: Any) -> None:
    """Note each unit's electrode, if the table names just one, and where that lies."""
    electrodes = file.get("general/extracellular_ephys/electrodes")
    if electrodes is None:
        return
    ids = electrodes["id"][:].tolist()
    if "peak_channel_id" in table:
        row_of = {channel: [row] for row, channel in enumerate(ids)}
        rows = [row_of.get(channel, []) for channel in table["peak_channel_id"][:].tolist()]
    elif name := next((name for name in ("max_electrode", "electrodes") if name in table), None):
        rows = [each.tolist() for each in _ragged(table, name)]
    else:
        return
    positions = _positions(electrodes)
    for unit, own in zip(units, rows, strict=True):
        if len(own) == 1 and 0 <= own[0] < len(ids):
            unit.annotations["channel_id"] = ids[own[0]]
            if positions is not None and np.isfinite(positions[own[0]]).all():
                unit.annotations["position"] = positions[own[0]] * pq.um


def _positions(electrodes: Any) -> Array | None:
    # Places on a probe would put the units of several probes on top of each other.
    groups = set(electrodes["group_name"][:].tolist()) if "group_name" in electrodes else set()
    on_probe, in_brain = ("rel_x", "rel_y"), ("x", "y", "z")
    for axes in (in_brain, on_probe) if len(groups) > 1 else (on_probe, in_brain):
        if all(axis in electrodes for axis in axes):
            positions = np.column_stack([electrodes[axis][:] for axis in axes]).astype(np.float64)
            known = positions[np.isfinite(positions).all(axis=1)]
            # Writers fill these columns with one dummy value when they do not know.
            if len(np.unique(known, axis=0)) > 1:
                return positions
    return None


def _set_observed(source: Source, table: Any, file: Any) -> None:
    if "obs_intervals" in table:
        for unit, intervals in zip(source.units, _ragged(table, "obs_intervals"), strict=True):
            if intervals.size and np.isfinite(intervals).all():
                unit.observed = intervals.astype(np.float64).reshape(-1, 2)
    if (epochs := _intervals(file, "epochs")).size:
        source.suggest_window(epochs.min(), epochs.max())
    times = [unit.times[np.isfinite(unit.times)] for unit in source.units]
    if (invalid := _intervals(file, "invalid_times")).size and any(x.size for x in times):
        start = (
            min(0, *(x.min() for x in times if x.size)) if source.start is None else source.start
        )
        stop = max(x.max() for x in times if x.size) if source.stop is None else source.stop
        valid = np.concatenate([[-np.inf], covered([invalid]).ravel(), [np.inf]]).reshape(-1, 2)
        for unit in source.units:
            own = np.array([[start, stop]]) if unit.observed is None else unit.observed
            unit.observed = covered([own, valid])


def _intervals(file: Any, name: str) -> Array:
    table = file.get(f"intervals/{name}")
    if table is None:
        return np.zeros((0, 2))
    intervals = np.column_stack([table["start_time"][:], table["stop_time"][:]]).astype(np.float64)
    return intervals[np.isfinite(intervals).all(axis=1)]
