"""The HDF5 layout of multielectrode recordings used by sjemea and meaRtools."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from ..files import Options
from ..recognition import open_hdf5, reads
from ..source import SECONDS, UNSORTED, Source, Unit, plain_ids, vector


@reads("hdf5", lambda clues: {"spikes", "sCount"} <= set(clues.names))
def read_mea(path: Path, options: Options) -> Source:
    """Read `spikes`, which holds the units one after another, `sCount` spikes each."""
    with open_hdf5(path) as file:
        return _read_open(file, options)


def _read_open(file: Any, options: Options) -> Source:
    options.check_size(file["spikes"].nbytes)
    times = vector(file["spikes"], "spikes")
    counts = vector(file["sCount"], "sCount").astype(np.int64)
    ids = plain_ids(vector(file["names"], "names") if "names" in file else range(counts.size))
    if counts.sum() != times.size or (counts < 0).any() or len(ids) != counts.size:
        raise ValueError(
            f"sCount lists {counts.sum()} spikes in {counts.size} units, but the file has "
            f"{times.size} spikes and {len(ids)} names."
        )
    trains = np.split(times, np.cumsum(counts)[:-1]) if ids else []
    source = Source([Unit(*pair) for pair in zip(ids, trains, strict=True)], SECONDS)
    if "recordingtime" in file and file["recordingtime"].size == 2:
        source.start, source.stop = map(float, vector(file["recordingtime"], "recordingtime"))

    if "epos" in file:
        positions = np.asarray(file["epos"], dtype=np.float64)
        positions = positions.T if positions.shape == (2, len(ids)) else positions
        if positions.shape == (len(ids), 2):
            for unit, position in zip(source.units, positions, strict=True):
                unit.annotations["position"] = position * pq.um
    names = [re.fullmatch(r"ch_(\w+)_unit_(\d+)", str(unit_id)) for unit_id in ids]
    # Nothing but unit 0 on every electrode means that no spikes were sorted.
    unsorted = all(name and int(name[2]) == 0 for name in names)
    for unit, name in zip(source.units, names, strict=True):
        if name:
            unit.annotations |= {"channel_id": name[1], "quality": UNSORTED if unsorted else None}
    return source
