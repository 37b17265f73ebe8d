"""Tables in text files and workbooks."""

from __future__ import annotations

import re
from pathlib import Path

from ...core.messages import phrase
from ..files import Options, read_text
from ..recognition import reads
from ..source import Source, listing
from ..tables.cells import Grid, sheet_grids, text_grid
from ..tables.layout import read_table
from ..tables.numerals import UNIT_IN_CELLS, has_unit
from ..tables.table import locate_table
from .axion import is_axion, read_axion
from .mcs import is_multiwell, read_multiwell
from .sonata import is_sonata_table, read_sonata_table

_WITH_WORD = re.compile(r"(?<![\w.])(?:\d+[.,])?\d+ ?[^\W\d]+\b")
_LAYOUTS = [
    (is_axion, read_axion),
    (is_multiwell, read_multiwell),
    (is_sonata_table, read_sonata_table),
]


@reads("file", lambda clues: clues.start.startswith(b"\xd0\xcf\x11\xe0"))
def refuse_old_workbook(path: Path, options: Options) -> Source:
    raise ValueError("This is an old or locked Excel file. Save it as plain .xlsx or .csv.")


@reads("file")
def read_delimited(path: Path, options: Options) -> Source:
    """Read a table with any usual separator."""
    return _read_grid(text_grid(_not_markup(read_text(path, options)), options), options)


def _not_markup(content: str) -> str:
    # Split at its commas, JSON can pass for a table.
    if re.match(r'\s*(\{\s*"|\[\s*[\[{\d]|<\?xml|<!doctype|<html)', content, re.IGNORECASE):
        raise ValueError(
            phrase(
                "This is JSON, XML or a web page, not a table. If it holds spike times, load them "
                "yourself and pass them to {to_spiketrains}."
            )
        )
    return content


@reads("zip", lambda clues: "xl/workbook.xml" in clues.names)
def read_workbook(path: Path, options: Options) -> Source:
    """Read the one sheet that holds spike times."""
    sources, problems = {}, {}
    for name, grid in sheet_grids(path, options).items():
        try:
            sources[name] = _read_grid(grid, options)
        except ValueError as error:
            problems[name] = (grid.cells.size, error)
    if len(sources) > 1:
        raise ValueError(
            phrase(
                "The sheets {sheets} could all hold spike times. Save one alone, or pass "
                "pandas.read_excel(path, sheet_name=...) to {to_spiketrains}.",
                sheets=listing(sources),
            )
        )
    # A small sheet of notes that happens to read must not hide a fault in the real one.
    n_spikes = sum(unit.times.size for source in sources.values() for unit in source.units)
    for name, (size, problem) in sorted(problems.items(), key=lambda item: -item[1][0]):
        if not sources or size > max(10 * n_spikes, 200):
            raise ValueError(phrase("Sheet {name!r}: {problem}", name=name, problem=problem))
    if not sources:
        raise ValueError("The workbook is empty.")
    return sources.popitem()[1]


def _read_grid(grid: Grid, options: Options) -> Source:
    try:
        table = locate_table(grid, options)
        for recognises, read in [] if options.columns else _LAYOUTS:
            if recognises(table):
                return read(table)
        return read_table(table)
    except ValueError:
        _check_no_units_in_cells(grid)
        raise


def _check_no_units_in_cells(grid: Grid) -> None:
    """Cells such as "0.29 s" pass for words, which would hide the cause behind another error."""
    # Such cells also hide the separator, so the lines are joined up again.
    rows = ((grid.separator or "\t").join(row) for row in grid.cells[:20].tolist())
    found = [next(filter(has_unit, _WITH_WORD.findall(row)), "") for row in rows]
    if (cells := list(filter(None, found))) and 2 * len(cells) >= len(found):
        line = grid.lines[found.index(cells[0])]
        raise ValueError(f"Line {line}: {cells[0]!r} is not a number. {UNIT_IN_CELLS}") from None
