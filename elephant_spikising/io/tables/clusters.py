"""A sorter's small tables, with a row for each cluster."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from ...core.findings import UnitId
from ..files import Options, read_text
from ..source import text

# By the name of a column, its cells by cluster id.
Clusters = dict[str, dict[UnitId, str]]


def read_clusters(path: Path, wanted: Sequence[str], options: Options) -> Clusters:
    """Those of the columns wanted that the table has. Their names are in lower case."""
    try:
        lines = [line for line in read_text(path, options).split("\n") if line.strip(' \t,;"')]
    except ValueError:
        lines = []
    for first, line in enumerate(lines):  # noqa: B007
        separator = next((mark for mark in "\t;," if mark in line), None)
        header = [cell.strip(' "').lower().replace(" ", "_") for cell in line.split(separator)]
        if key := next((name for name in ("cluster_id", "id") if name in header), None):
            break
    else:
        raise ValueError(f"{path.name} has no column headed cluster_id. Restore or remove it.")
    table: Clusters = {name: {} for name in wanted if name in header}
    for line in lines[first + 1 :] if table else []:
        cells = next(
            csv.reader([line[:100_000]], delimiter=separator or " ", skipinitialspace=True)
        )
        row = dict(zip(header, map(text, cells), strict=False))
        cluster = re.fullmatch(r"0*(\d{1,18})([.,]0+)?", row.get(key, ""))
        for name, column in table.items():
            value = row.get(name, "")
            if not cluster or column.setdefault(int(cluster[1]), value) != value:
                raise ValueError(
                    f"{path.name}: the row {line[:40]!r} needs a cluster id of its own."
                )
    return table
