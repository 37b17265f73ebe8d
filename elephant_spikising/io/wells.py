"""Which wells a file holds."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .annotations import read_names
from .clock import requested_clock
from .files import MAX_BYTES, Columns, Options, naming
from .recognition import read_source
from .selection import UNLABELLED, choose_units
from .source import natural_key, text


def list_wells(path: Path, read_options: Mapping[str, Any]) -> list[str]:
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
        units = read_source(path, options).units
        read_names(units)
        if not any(text(unit.annotations.get("well")) for unit in units) and not option("well"):
            return []
        units, _ = choose_units(units, option("unit_ids"), option("labels"), option("well"))
    names = (text(unit.annotations.get("well")) or UNLABELLED for unit in units)
    return sorted(set(names), key=natural_key)
