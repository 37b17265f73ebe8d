"""Which layout a table has."""

from __future__ import annotations

from ...core import catalogue
from ...core.messages import phrase
from ...core.spikes import Array
from ..clock import named_clock
from ..files import Columns
from ..grouping import Column
from ..padding import ascends
from ..source import Source, Unit, group_rows, listing
from .headings import find, matching, time_clock
from .long import read_long
from .numerals import is_missing, is_number
from .table import Table, without_margins
from .wide import read_unheaded, read_wide, unclear


def read_table(table: Table) -> Source:
    """Read a table by the columns given, by its headings, or else by what its columns hold."""
    if columns := table.options.columns:
        if not columns.units:
            raise unclear("A table needs a column of units as well as one of times.")
        ids = [_given(table, column) for column in columns.units]
        source = read_long(table, ids, _given(table, columns.time))
    else:
        source = _read_recognised(without_margins(table))
    source.clock = source.clock or table.title_clock()
    source.findings += table.findings
    return source


def _given(table: Table, column: str | int) -> int:
    if isinstance(column, int):
        found = [column] if 0 <= column < len(table.columns) else []
    else:
        found = [k for k, x in enumerate(table.headings) if x.casefold() == column.casefold()]
    if len(found) != 1:
        raise ValueError(
            phrase(
                "{--columns} names {column!r}, which is not one column of {headings}. Give "
                "headings, or positions from 0.",
                column=column,
                headings=listing(table.headings),
            )
        )
    return found[0]


def _read_recognised(table: Table) -> Source:
    # A column "unit" that says "ms" all the way down does not name the cells.
    headings = [
        "" if matching([heading], "time_unit") and _names_time_units(column) else heading
        for heading, column in zip(table.headings, table.columns, strict=True)
    ]
    if not headings:
        raise ValueError("There are no columns of spike times.")
    if len(headings) == 1 and matching(headings, "time"):
        (times,) = table.numbers([0])
        return Source([Unit(0, times)], time_clock(headings[0]), may_be_padded=True)
    unit, time = find(headings, "unit"), find(headings, "time")
    if unit is not None and time is not None:
        return read_long(table, [unit], time)
    if len(headings) == 2 and (source := _read_two_columns(table, unit, time)):
        return source
    _check_not_long(table, time)
    if not any(headings):
        return read_unheaded(table)
    has_words = any(map(_holds_words, table.columns))
    # Single letters may just be the names of units.
    telling = [index for index in (unit, time) if index is not None and len(headings[index]) > 1]
    if telling or has_words:
        raise unclear(f"Found no spike times with their units among {listing(table.headings)}.")
    return read_wide(table)


def _check_not_long(table: Table, time: int | None) -> None:
    """Refuse several columns of ids beside one of times, with the `columns` that reads them."""
    if not 2 < len(table.columns) < 6 or len(table.lines) < 4:
        return
    ids = [k for k, column in enumerate(table.columns) if _repeats_as_ids(column)]
    rest = [k for k in range(len(table.columns)) if k not in ids]
    if len(rest) == 1 and time is None:
        names = [heading or k for k, heading in enumerate(table.headings)]
        raise ValueError(
            phrase(
                "The layout is unclear: several columns repeat as ids or counts do. If together "
                "they name the unit, as a channel and a unit on it do, give {remedy}. If one "
                "counts trials, convert each trial with {to_spiketrains}.",
                remedy=Columns(tuple(names[k] for k in ids), names[rest[0]]).spelt(),
            )
        )


def _holds_words(column: Array) -> bool:
    cells = [cell for cell in map(str, column[:100]) if not is_missing(cell)]
    return 2 * sum(map(is_number, cells)) < len(cells)


def _names_time_units(column: Array) -> bool:
    return all(named_clock(str(cell)) for cell in column[:100])


def _read_two_columns(table: Table, unit: int | None, time: int | None) -> Source | None:
    """A long table with unknown headings, if one column repeats as ids do and the other not."""
    repeats = [_repeats_as_ids(column) for column in table.columns]
    if repeats.count(True) != 1:
        return None
    ids = repeats.index(True)
    if unit not in (None, ids) or time == ids:
        return None
    source = read_long(table, [ids], 1 - ids)
    if time is None and not all(ascends(each.times) for each in source.units):
        raise unclear(f"Column {2 - ids} is not in order, so may not hold times.")
    if time is not None and all(isinstance(x.id, int) and x.id < 2 for x in source.units):
        raise unclear(f"Column {ids + 1} may hold ids or binned spike counts.")
    source.findings.append(catalogue.GUESSED_COLUMNS(first=ids + 1, second=2 - ids))
    return source


def _repeats_as_ids(column: Array) -> bool:
    if Column(0, column).is_measured():
        return False
    rows = group_rows(column)
    names = [str(name) for name in rows]
    if any(map(is_missing, names)):
        return False
    if not any(map(is_number, names)):
        return len(rows) < column.size
    if not all(isinstance(name, int) for name in rows):
        return False
    n_rows = column.size
    for fill in (0, -1):  # Padding repeats too, but only at the end.
        if fill in rows and rows[fill][0] == column.size - rows[fill].size:
            n_rows -= rows.pop(fill).size
    return 0 < len(rows) <= 0.75 * n_rows
