"""Which wells a file holds."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .annotations import read_names
from .clock import requested_clock
from .files import MAX_BYTES, Columns, Options, naming
from .recognition import read_source
from .selection import UNLABELLED, choose_units
from .source import natural_key, text


class Plate(NamedTuple):
    """The wells that hold chosen units, and the `layout`: all its wells, if the file says."""

    wells: list[str]
    layout: tuple[str, ...] = ()


def well_key(label: str) -> str:
    """One spelling for B2, b2 and B02."""
    return re.sub(r"^([a-z])[ _-]?0*(?=\d+$)", r"\1", label.strip().casefold())


def list_wells(path: Path, read_options: Mapping[str, Any]) -> Plate:
    """The wells of the units that these options of `read_spiketrains` choose; none if no plate.

    The spike times are not checked, so a flaw in one well does not hide the others.
    """
    if not path.exists():
        raise FileNotFoundError(f"There is no file or folder {str(path)!r}.")
    option = read_options.get
    clock = requested_clock(option("time_unit"), option("sampling_rate"))
    columns, max_bytes = Columns.of(option("columns")), option("max_bytes", MAX_BYTES)
    options = Options(clock, columns, option("decimal"), max_bytes)
    with naming(path):
        source = read_source(path, options)
        units = source.units
        read_names(units)
        if not any(text(unit.annotations.get("well")) for unit in units) and not option("well"):
            return Plate([])
        units, _ = choose_units(units, option("unit_ids"), option("labels"), option("well"))
    names = (text(unit.annotations.get("well")) or UNLABELLED for unit in units)
    wells = sorted(set(names), key=natural_key)
    fits = set(map(well_key, wells)) <= set(map(well_key, source.wells))
    return Plate(wells, source.wells if fits else ())
