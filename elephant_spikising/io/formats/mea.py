"""The HDF5 layout of multielectrode recordings used by sjemea and meaRtools."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from ...core.spikes import Array
from ..containers import load, open_hdf5
from ..files import Options
from ..recognition import reads
from ..source import SECONDS, Source, Unit, plain_ids, vector


@reads("hdf5", lambda clues: {"spikes", "sCount"} <= set(clues.names))
def read_mea(path: Path, options: Options) -> Source:
    """Read `spikes`, which holds the units one after another, `sCount` spikes each."""
    with open_hdf5(path) as file:
        return _read_open(file, options)


def _read_open(file: Any, options: Options) -> Source:
    def column(name: str) -> Array:
        return vector(load(file[name], options), name)

    options.check_count(max(file[x].size for x in ("sCount", "names") if x in file), "units")
    times, counts = column("spikes"), column("sCount").astype(np.int64)
    ids = plain_ids(column("names") if "names" in file else range(counts.size))
    if counts.sum() != times.size or (counts < 0).any() or len(ids) != counts.size:
        raise ValueError(
            f"sCount lists {counts.sum()} spikes in {counts.size} units, but the file has "
            f"{times.size} spikes and {len(ids)} names."
        )
    trains = np.split(times, np.cumsum(counts)[:-1]) if ids else []
    source = Source([Unit(*pair) for pair in zip(ids, trains, strict=True)], SECONDS)
    if "recordingtime" in file and file["recordingtime"].size == 2:
        source.start, source.stop = map(float, column("recordingtime"))

    if "epos" in file:
        positions = load(file["epos"], options).astype(np.float64)
        positions = positions.T if positions.shape == (2, len(ids)) else positions
        if positions.shape == (len(ids), 2):
            for unit, position in zip(source.units, positions, strict=True):
                unit.annotations["position"] = position * pq.um
    return source
