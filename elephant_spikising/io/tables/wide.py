"""Wide tables: a column per unit, or a line per unit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core import catalogue
from ...core.messages import phrase
from ...core.spikes import Array
from ..markers import take_markers
from ..padding import ascends, mostly_repeats, strip_blanks
from ..source import Source, Unit, listing, plain_ids
from .headings import split_heading
from .numerals import is_missing, is_number
from .table import Table


def unclear(problem: str) -> ValueError:
    """The error for a table whose layout the reader will not guess."""
    remedy = (
        "Head the columns 'unit' and 'time', give {--columns unit time}, or use {to_spiketrains}."
    )
    return ValueError(phrase("{problem} " + remedy, problem=problem))


def read_wide(table: Table) -> Source:
    """Read a column per unit, each headed with the unit's id and perhaps the unit of time."""
    if "" in table.headings:
        raise ValueError(
            f"Column {table.headings.index('') + 1} has values but no heading. Name its unit. If "
            "commas mark both decimals and cells, save the table with semicolons or tabs."
        )
    names, clocks = zip(*map(split_heading, table.headings), strict=True)
    # The h of "cell_h" is no unit of time, unless every heading ends in it.
    bracketed = all(
        x.endswith((")", "]")) for x, y in zip(table.headings, clocks, strict=True) if y
    )
    stated = set(filter(None, clocks))
    if len(stated) > 1 and (bracketed or all(clocks)):
        raise ValueError(
            phrase(
                "The headings mix time units ({units}). Convert the columns to one, or pass each "
                "with its unit to {to_spiketrains}.",
                units=listing(sorted(clock.name for clock in stated)),
            )
        )
    if not (bracketed or all(clocks)):
        names, stated = tuple(table.headings), set()
    _check_columns_line_up(table)
    table.options.check_count(len(names), "units")
    columns = table.numbers(range(len(names)))
    filled = ~np.all([np.isnan(column) for column in columns], axis=0)
    source = _source(names, [column[filled] for column in columns])
    take_markers(source)
    _check_none_holds_ids(source.units)
    source.clock = stated.pop() if stated else None
    unordered = [unit.id for unit in source.units if not ascends(unit.times)]
    if 2 * len(unordered) > len(names):
        source.findings.append(catalogue.UNORDERED_COLUMNS(unordered))
    return source


def read_unheaded(table: Table) -> Source:
    """Read numbers under no header of words, going by the direction in which they rise."""
    first = table.columns[0].tolist()
    if len(table.columns) > 1 and not any(is_number(cell) or is_missing(cell) for cell in first):
        rows = np.stack(table.numbers(range(1, len(table.columns))), axis=1)
        if rows.shape[1] < 2 or len(set(first)) < len(first) or not all(map(ascends, rows)):
            raise unclear("The table has no header, and its layout is unclear.")
        return _source(first, list(rows))

    matrix = np.stack(table.numbers(range(len(table.columns))), axis=1)
    top, rest = matrix[0], matrix[1:]
    whole, fractional = matrix == np.floor(matrix), matrix > np.floor(matrix)
    could_be_ids = top.size > 1 and whole[0].all() and np.unique(top).size == top.size
    if could_be_ids and rest.size and all(map(ascends, rest.T)):
        counts_up = top[0] in (0, 1) and (np.diff(top) == 1).all()
        if counts_up or fractional.any() or not all(map(ascends, matrix.T)):
            _check_columns_line_up(table)
            return _assumed(_source(top.tolist(), list(rest.T)), "the first row for unit ids")
        if len(rest) >= top.size:
            raise ValueError(
                f"{table.where(0)} may hold unit ids or the first spikes. Head each column with "
                "a name that has a letter in it, such as u1."
            )
    down, across = all(map(ascends, matrix.T)), all(map(ascends, matrix))
    if down and across and 1 not in matrix.shape:
        # Only the trains of a table with a line per unit can be much longer than it is tall.
        down, across = len(matrix) > 2 * top.size, top.size > 2 * len(matrix)
    if top.size == 1 or (down and len(matrix) > 1):
        _check_columns_line_up(table)
        trains, layout = list(matrix.T), "each column for a unit"
    elif across and (top.size > 3 or len(matrix) <= 3):
        trains, layout = list(matrix), "each line for a unit"
    else:
        raise unclear("The table has no header, and its layout is unclear.")
    starts_whole = whole[:, 0].all() and matrix[:, 0].any()
    if len(matrix) > 1 and max(matrix.shape) > 3 and starts_whole and fractional.any():
        raise unclear("The first column may hold ids or spike times.")
    return _assumed(_source(range(len(trains)), trains), f"{layout}, numbered from 0")


def _check_columns_line_up(table: Table) -> None:
    """Spaces do not say which cell of a short row is the blank one."""
    if table.separator == " " and (short := np.flatnonzero(table.columns[-1] == "")).size:
        raise ValueError(
            f"{table.where(short[0])} has too few cells, and spaces do not tell whose spikes they "
            "are. Fill the blanks with NaN, or save the table with tabs or commas."
        )


def _check_none_holds_ids(units: Sequence[Unit]) -> None:
    """Whole numbers beside fractional times belong to a long table with unknown headings."""
    whole = [unit for unit in units if not (unit.times > np.floor(unit.times)).any()]
    for unit in whole if len(whole) < len(units) else []:
        values = unit.times[unit.times > 0]
        if values.size >= 10 or np.unique(values).size < values.size:
            raise unclear(f"Column {unit.id!r} seems to hold ids, not spike times.")


def _assumed(source: Source, what: str) -> Source:
    source.findings.append(catalogue.UNHEADED_TABLE(layout=what))
    return source


def _source(names: Sequence[object], trains: Sequence[Array]) -> Source:
    units = [Unit(*pair) for pair in zip(plain_ids(names), map(strip_blanks, trains), strict=True)]
    for unit in units:
        if mostly_repeats(unit.times):
            raise unclear(
                f"The values of {unit.id!r} repeat as ids or counts do, not as spike times."
            )
    return Source(units, may_be_padded=True)
