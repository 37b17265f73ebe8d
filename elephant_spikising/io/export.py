"""A result's tables as CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.atomic import atomic_write
from ..result.connectivity import Connectivity, check_result

if TYPE_CHECKING:
    import pandas as pd

EDGES, COUPLINGS, UNITS = "synaptic_edges.csv", "effective_couplings.csv", "units.csv"

# Where a formula could start: at the head of a cell, or after what another locale's spreadsheet
# takes for the end of one. Excel accepts the full-width signs too.
_FORMULA = re.compile('(^|[;\t\r\n])(?=[\\s"]*[=+\\-@\uff1d\uff0b\uff0d\uff20])')


def write_tables(connectivity: Connectivity, folder: str | os.PathLike[str]) -> list[Path]:
    """Write a result's tables as CSV files, replacing any of the same names.

    They are ``synaptic_edges.csv`` (if the result has synapses), ``effective_couplings.csv`` (if it
    has a fit) and ``units.csv``. Text that a spreadsheet would run as a formula, such as a unit
    named ``=1+1``, gets a leading apostrophe, which `pandas.DataFrame.to_csv` does not add.

    Parameters
    ----------
    connectivity : Connectivity
    folder : str or path-like
        Created if need be.

    Returns
    -------
    list of pathlib.Path
        The files written.
    """
    check_result(connectivity)
    tables = {EDGES: connectivity.edges()} if connectivity.synapses else {}
    tables |= {COUPLINGS: connectivity.couplings()} if connectivity.parameters else {}
    tables[UNITS] = connectivity.units()
    folder = Path(folder).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        write_csv(table, folder / name)
    return [folder / name for name in tables]


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table with six significant digits, keeping its text from being run."""
    words = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{name: words[name].astype(object).map(_as_text) for name in words})
    # With both characters as the line's end, a cell that holds either is quoted.
    text = safe.to_csv(index=False, float_format="%.6g", lineterminator="\r\n")
    with atomic_write(path) as file:
        # Excel reads UTF-8 only after a byte-order mark, which trips some other readers.
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))


def _as_text(cell: Any) -> Any:
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell
