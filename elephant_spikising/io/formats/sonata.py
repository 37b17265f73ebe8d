"""SONATA's spike reports, from BMTK and other simulators, as HDF5 or as a table."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..clock import named_clock
from ..containers import load, open_hdf5
from ..files import Options
from ..grouping import Column, group_spikes
from ..recognition import Clues, reads
from ..source import MILLISECONDS, Clock, Source, check_labels, text, vector
from ..tables.layout import read_table
from ..tables.table import Table


def _populations(file: Any) -> dict[str, Any]:
    """The groups of spikes. The first version had one, with `gids` and no name."""
    top = file.get("spikes")
    if not hasattr(top, "keys"):
        return {}
    if "gids" in top and "timestamps" in top:
        return {"": top}
    groups = {name: each for name, each in top.items() if hasattr(each, "keys")}
    return {name: x for name, x in groups.items() if "node_ids" in x or "timestamps" in x}


def _is_sonata(clues: Clues) -> bool:
    with open_hdf5(clues.path) as file:
        return any("node_ids" in x or "gids" in x for x in _populations(file).values())


@reads("hdf5", _is_sonata)
def read_sonata(path: Path, options: Options) -> Source:
    """Read the cells that fire. Node ids start again in each population."""
    with open_hdf5(path) as file:
        groups = _populations(file)
        if options.columns:
            groups = {
                x: groups[x] for x in groups if x in str(options.columns.time).split("/")
            } or groups
        options.check_size(sum(8 * group["timestamps"].size for group in groups.values()))
        times, ids, clocks = [], [], set()
        for name, group in groups.items():
            times.append(vector(load(group["timestamps"], options), "timestamps"))
            ids.append(vector(load(group["node_ids" if name else "gids"], options), "node_ids"))
            check_labels(times[-1], ids[-1])
            unit = text(group["timestamps"].attrs.get("units")) or MILLISECONDS.name
            clocks |= {named_clock(unit) or Clock(unit, None)} if times[-1].size else set()
    if len(clocks) > 1:
        raise ValueError("The populations have different units of time. Convert them to one.")
    population = Column("population", np.repeat(list(groups), list(map(len, times))))
    nodes = Column("node_ids", np.concatenate([each.astype(np.int64) for each in ids]))
    timing = Column("timestamps", np.concatenate(times))
    grouped = group_spikes([nodes], timing, [population], Options(max_bytes=options.max_bytes))
    return Source(grouped.units, next(iter(clocks), MILLISECONDS), clock_may_be_wrong=True)


def is_sonata_table(table: Table) -> bool:
    return {"timestamps", "node_ids"} <= {x.lower().replace(" ", "_") for x in table.headings}


def read_sonata_table(table: Table) -> Source:
    """The table does not state its unit, which the format fixes as milliseconds."""
    source = read_table(table)
    if source.clock is None:
        source.clock, source.clock_may_be_wrong = MILLISECONDS, True
    return source
