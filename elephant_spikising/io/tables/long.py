"""Long tables: a row per spike, with its unit and its time."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...core import catalogue
from ...core.findings import Finding, UnitId
from ...core.spikes import Array
from ...recording.labels import UNSORTED
from ..clock import named_clock
from ..grouping import Column, group_spikes
from ..padding import ascends
from ..source import Clock, Source, group_rows, listing
from .headings import find, time_clock
from .table import Table


def read_long(table: Table, ids: Sequence[int], time: int) -> Source:
    """Read the units that the columns `ids` name, with whatever the other columns say of them."""
    _check_no_stray_cells(table)
    (times,) = table.numbers([time])
    clock = _clock(table, ids, time)
    if (unnamed := _unnamed(table, ids, times)).any():
        times, columns = times[~unnamed], [column[~unnamed] for column in table.columns]
        cut = table.ends_mid_line and not unnamed[-1]
        table = replace(table, columns=columns, lines=table.lines[~unnamed], ends_mid_line=cut)
    named = [Column(table.headings[k] or k, x) for k, x in enumerate(table.columns)]
    others = [column for k, column in enumerate(named) if k not in (*ids, time)]
    timing = replace(named[time], values=times)
    grouped = group_spikes([named[k] for k in ids], timing, others, table.options)
    on_electrodes = "elec" in table.headings[ids[-1]].casefold()
    for unit, own in zip(grouped.units, grouped.rows, strict=True):
        _check_complete(table, unit.id, own, times, time)
        if on_electrodes and not (unit.annotations.get("quality") or grouped.within_channels):
            unit.annotations["quality"] = UNSORTED
        # A lone row with no time is how a long table lists a silent unit.
        if own.size == 1 and _is_blank(table.columns[time][own[0]]):
            unit.times = times[:0]
    findings = grouped.findings + _similar_ids(unit.id for unit in grouped.units)
    return Source(grouped.units, clock, may_be_padded=True, findings=findings)


def _similar_ids(unit_ids: Iterable[UnitId]) -> list[Finding]:
    spellings: dict[str, list[UnitId]] = {}
    for unit_id in unit_ids:
        spelling = unicodedata.normalize("NFKC", str(unit_id)).casefold()
        spellings.setdefault(re.sub(r"\s|\.(?!\d)", "", spelling), []).append(unit_id)
    alike = [unit_id for group in spellings.values() if len(group) > 1 for unit_id in group]
    return catalogue.SIMILAR_IDS.about(alike)


def _is_blank(cell: object) -> bool:
    return cell == "" or (isinstance(cell, float | np.floating) and bool(np.isnan(cell)))


def _clock(table: Table, ids: Sequence[int], time: int) -> Clock | None:
    """The unit in the heading of the times, or else in a column of its own."""
    clock, index = time_clock(table.headings[time]), find(table.headings, "time_unit")
    if clock or index is None or index in ids:
        return clock
    clocks = {named_clock(str(name)) for name in group_rows(table.columns[index])}
    if len(clocks) > 1 and any(clocks):
        raise ValueError(f"Column {table.headings[index]!r} mixes time units. Convert them to one.")
    return clocks.pop()


def _unnamed(table: Table, ids: Sequence[int], times: Array) -> Array:
    """The rows that lack an id, which may have no time either."""
    unnamed = np.zeros(len(times), bool)
    for labels in (table.columns[index] for index in ids):
        if labels.dtype.kind == "T":
            unnamed |= (labels == "") | (labels == "NaN") | (labels == "nan") | (labels == "NA")
        else:
            unnamed |= np.isnan(labels)
    if (orphans := np.flatnonzero(unnamed & ~np.isnan(times))).size:
        raise ValueError(
            f"{table.where(orphans[0])} has a time but no unit. Give every row its unit's id."
        )
    return unnamed


def _check_no_stray_cells(table: Table) -> None:
    last = max((index for index, heading in enumerate(table.headings) if heading), default=None)
    for column in [] if last is None else table.columns[last + 1 :]:
        if (stray := np.flatnonzero(column != "")).size and column[stray[0]][0].isdigit():
            raise ValueError(
                f"{table.where(stray[0])} has more cells than the header. If commas mark both "
                "decimals and cells, save the table with semicolons or tabs."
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
