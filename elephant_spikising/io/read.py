"""`read_spiketrains`: recognise a file's format and hand it to its reader."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

import neo
import quantities as pq

from .._extras import require
from ..findings import UnitId
from .assemble import assemble, requested_window
from .clock import requested_clock
from .files import Options
from .mea import read_mea
from .phy import read_phy


def read_spiketrains(
    path: str | os.PathLike[str],
    *,
    time_unit: pq.Quantity | str | None = None,
    sampling_rate: pq.Quantity | None = None,
    t_start: pq.Quantity | None = None,
    t_stop: pq.Quantity | None = None,
    unit_ids: Iterable[UnitId] | None = None,
    labels: str | Iterable[str] | None = None,
    well: str | None = None,
) -> list[neo.SpikeTrain]:
    """Read spike trains from a Phy folder or an MEA HDF5 file."""
    options = Options(requested_clock(time_unit, sampling_rate))
    window = requested_window(t_start, t_stop)
    if Path(path).is_dir():
        source = read_phy(Path(path), options)
    else:
        with require("h5py", "io").File(path, "r") as file:
            source = read_mea(file, options)
    return assemble(source, options.clock, window, unit_ids=unit_ids, labels=labels, well=well)
