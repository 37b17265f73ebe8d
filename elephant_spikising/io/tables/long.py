"""Long tables: a row per spike, with its unit and its time."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ...core import catalogue
from ...core.findings import Finding, UnitId
from ...core.messages import phrase
from ...core.spikes import Array
from ..clock import named_clock
from ..padding import ascends
from ..source import UNSORTED, Clock, Source, Unit, group_rows, listing
from .headings import find, time_clock
from .numerals import is_missing
from .table import Table


def read_long(table: Table, unit: int, time: int) -> Source:
    """Read the units, with their channels, wells and labels where columns give them."""
    _check_no_stray_cells(table)
    (times,) = table.numbers([time])
    source = Source([], _clock(table, unit, time), may_be_padded=True)
    columns = {
        annotation: index
        for annotation, role in [
            ("well", "well"),
            ("channel_id", "channel"),
            ("quality", "quality"),
        ]
        if (index := find(table.headings, role)) not in (None, unit, time) and index is not None
    }
    rows = _rows_by_unit(table, unit, times, columns, source.findings)
    _check_one_clock(table, times, unit)
    on_electrodes = "elec" in table.headings[unit].casefold()
    disputed = []
    for unit_id, own in rows.items():
        _check_complete(table, unit_id, own, times, time)
        annotations: dict[str, UnitId] = {"quality": UNSORTED} if on_electrodes else {}
        for annotation, index in columns.items():
            values = _distinct(table.columns[index][own], annotation)
            if len(values) == 1:
                annotations[annotation] = values.pop()
            elif values:
                disputed.append(unit_id)
        # A lone row with no time is how a long table lists a silent unit.
        silent = own.size == 1 and _is_blank(table.columns[time][own[0]])
        source.units.append(Unit(unit_id, times[own[:0] if silent else own], annotations))

    source.findings += catalogue.MIXED_LABELS.about(disputed)
    source.findings += _similar_ids(rows)
    return source


def _distinct(cells: Array, annotation: str) -> set[UnitId]:
    values = {value for value in group_rows(cells) if not is_missing(str(value))}
    if annotation == "quality":  # A numeric "group" is a shank or a tetrode.
        return {value.lower() for value in values if isinstance(value, str)}
    return set(map(str, values)) if annotation == "well" else values


def _similar_ids(unit_ids: Iterable[UnitId]) -> list[Finding]:
    spellings: dict[str, list[UnitId]] = {}
    for unit_id in unit_ids:
        spellings.setdefault("".join(str(unit_id).casefold().split()), []).append(unit_id)
    alike = [unit_id for group in spellings.values() if len(group) > 1 for unit_id in group]
    return catalogue.SIMILAR_IDS.about(alike)


def _is_blank(cell: object) -> bool:
    return cell == "" or (isinstance(cell, float | np.floating) and bool(np.isnan(cell)))


def _clock(table: Table, unit: int, time: int) -> Clock | None:
    """The unit in the heading of the times, or else in a column of its own."""
    clock, index = time_clock(table.headings[time]), find(table.headings, "time_unit")
    if clock or index is None or index == unit:
        return clock
    clocks = {named_clock(str(name)) for name in group_rows(table.columns[index])}
    if len(clocks) > 1 and any(clocks):
        raise ValueError(f"Column {table.headings[index]!r} mixes time units. Convert them to one.")
    return clocks.pop()


def _rows_by_unit(
    table: Table, unit: int, times: Array, columns: dict[str, int], findings: list[Finding]
) -> dict[UnitId, Array]:
    labels = table.columns[unit]
    if labels.dtype.kind == "T":
        unnamed = (labels == "") | (labels == "NaN") | (labels == "nan") | (labels == "NA")
    else:
        unnamed = np.isnan(labels)
    if (orphans := np.flatnonzero(unnamed & ~np.isnan(times))).size:
        raise ValueError(
            f"{table.where(orphans[0])} has a time but no unit. Give every row its unit's id."
        )
    named = np.flatnonzero(~unnamed)
    rows = {unit_id: named[own] for unit_id, own in group_rows(labels[named]).items()}

    # Many systems number units anew on each channel, and channels anew in each well.
    for annotation in ("channel_id", "well"):
        if annotation not in columns:
            continue
        column = table.columns[columns[annotation]]
        parts = {unit_id: group_rows(column[own]) for unit_id, own in rows.items()}
        if any(len(part) > 1 for part in parts.values()):
            rows = {
                f"{place}_{unit_id}": rows[unit_id][own]
                for unit_id, part in parts.items()
                for place, own in part.items()
            }
            heading = table.headings[columns[annotation]]
            findings.append(catalogue.JOINED_IDS(heading=heading, example=next(iter(rows))))
    return rows


def _check_no_stray_cells(table: Table) -> None:
    last = max((index for index, heading in enumerate(table.headings) if heading), default=None)
    for column in [] if last is None else table.columns[last + 1 :]:
        if (stray := np.flatnonzero(column != "")).size and column[stray[0]][0].isdigit():
            raise ValueError(
                f"{table.where(stray[0])} has more cells than the header. If commas mark both "
                "decimals and cells, save the table with semicolons or tabs."
            )


def _check_one_clock(table: Table, times: Array, unit: int) -> None:
    """Refuse times that start again in each trial: merged, the trials would seem synchronous."""
    index = find(table.headings, "trial")
    if index is None or index == unit:
        return
    trials = [times[own] for own in group_rows(table.columns[index]).values()]
    spans = sorted((np.nanmin(x), np.nanmax(x)) for x in trials if not np.isnan(x).all())
    if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        raise ValueError(
            phrase(
                "The times of different values of {heading!r} overlap, so they are not one "
                "recording. Convert each with {to_spiketrains}, and pass them as Elephant Trials.",
                heading=table.headings[index],
            )
        )


def _check_complete(table: Table, unit_id: UnitId, own: Array, times: Array, time: int) -> None:
    missing = own[~np.isfinite(times[own])]
    at_cut = table.ends_mid_line and own[-1] == times.size - 1
    if missing.size and (own.size > 1 or at_cut or not _is_blank(table.columns[time][own[0]])):
        raise ValueError(
            f"{table.where(missing[0])}: unit {unit_id!r} has a NaN, infinite or missing spike "
            "time. Remove such rows, and check that the table is complete."
        )
    if at_cut and own.size > 5 and ascends(times[own[:-1]]) and not ascends(times[own]):
        raise ValueError(
            f"{table.where(own[-1])} seems cut short: {listing([table.columns[time][-1]])} is out "
            "of order and no line end follows. Copy the file again, or remove that line."
        )
