"""Which wells a file holds."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .clock import requested_clock
from .files import Options
from .recognition import naming, read_source
from .selection import UNLABELLED, choose_units, mark_wells
from .source import natural_key, text


def list_wells(path: Path, read_options: Mapping[str, Any]) -> list[str]:
    """The wells of the units that these options of `read_spiketrains` choose; none if no plate.

    The spike times are not checked, so a flaw in one well does not hide the others.
    """
    if not path.exists():
        raise FileNotFoundError(f"There is no file or folder {str(path)!r}.")
    option = read_options.get
    parsing = {k: read_options[k] for k in ("columns", "decimal", "max_bytes") if k in read_options}
    options = Options(requested_clock(option("time_unit"), option("sampling_rate")), **parsing)
    with naming(path):
        units = read_source(path, options).units
        mark_wells(units)
        if not any(text(unit.annotations.get("well")) for unit in units) and not option("well"):
            return []
        units, _ = choose_units(units, option("unit_ids"), option("labels"), option("well"))
    names = (text(unit.annotations.get("well")) or UNLABELLED for unit in units)
    # The reader takes b2 and B2 for one well.
    return sorted({name.casefold(): name for name in names}.values(), key=natural_key)
