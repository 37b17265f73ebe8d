"""Tables in text files and workbooks."""

from __future__ import annotations

import re
from pathlib import Path

from .axion import is_axion, read_axion
from .files import Options, read_text
from .source import Source, listing
from .tables.cells import Grid, sheet_grids, text_grid
from .tables.layout import read_table
from .tables.table import locate_table


def read_delimited(path: Path, options: Options) -> Source:
    """Read a table with any usual separator."""
    return _read_grid(text_grid(_not_markup(read_text(path, options)), options), options)


def _not_markup(content: str) -> str:
    # Split at its commas, JSON can pass for a table.
    if re.match(r'\s*(\{\s*"|\[\s*[\[{\d]|<\?xml|<!doctype|<html)', content, re.IGNORECASE):
        raise ValueError(
            "This is JSON, XML or a web page, not a table. If it holds spike times, load them "
            "yourself and pass them to to_spiketrains."
        )
    return content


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
            f"The sheets {listing(sources)} could all hold spike times. Save one alone, or pass "
            "pandas.read_excel(path, sheet_name=...) to to_spiketrains."
        )
    # A small sheet of notes that happens to read must not hide a fault in the real one.
    n_spikes = sum(unit.times.size for source in sources.values() for unit in source.units)
    for name, (size, problem) in sorted(problems.items(), key=lambda item: -item[1][0]):
        if not sources or size > max(10 * n_spikes, 200):
            raise ValueError(f"Sheet {name!r}: {problem}")
    if not sources:
        raise ValueError("The workbook is empty.")
    return sources.popitem()[1]


def _read_grid(grid: Grid, options: Options) -> Source:
    table = locate_table(grid, options)
    return read_axion(table) if not options.columns and is_axion(table) else read_table(table)
