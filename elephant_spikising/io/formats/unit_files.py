"""A folder with one text file of spike times per unit."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from os.path import commonprefix
from pathlib import Path

import numpy as np

from ...core import catalogue
from ...core.findings import Finding
from ...core.messages import phrase
from ...core.spikes import Array
from ..files import Options, decode_text, read_many
from ..markers import take_markers
from ..padding import strip_blanks
from ..recognition import reads
from ..source import Clock, Source, Unit, listing, plain_ids
from ..tables.cells import text_grid
from ..tables.headings import time_clock
from ..tables.numerals import is_missing, is_number
from ..tables.table import locate_table

_NOT_A_UNIT = re.compile(r"\..*|~\$.*|.*~|thumbs\.db|desktop\.ini|(readme|licen[cs]e)\b.*", re.I)


@reads("folder")
def read_unit_files(folder: Path, options: Options) -> Source:
    """Read every file of the folder as one unit, named by what sets its name apart."""
    # Kilosort 4 and SpikeInterface put their output one level down.
    if inner := min((found.parent.name for found in folder.glob("*/spike_times.npy")), default=""):
        raise ValueError(f"The sorter's output is in its folder {inner!r}. Name that instead.")
    entries = sorted(x for x in folder.iterdir() if not _NOT_A_UNIT.fullmatch(x.name))
    files = [entry for entry in entries if entry.is_file()]
    if not files:
        inner = f" Name one of its folders: {listing(x.name for x in entries)}." * bool(entries)
        raise ValueError(f"The folder has no files of spike times.{inner}")
    kind, count = Counter(map(_extension, files)).most_common(1)[0]
    findings = []
    if 2 * count > len(files) > count:
        others = [file.name for file in files if _extension(file) != kind]
        findings.append(catalogue.FILES_SKIPPED(files=listing(others)))
        files = [file for file in files if _extension(file) == kind]
    options.check_count(len(files), "units")

    trains, clocks = [], set()
    for file, data in zip(files, read_many(files, options), strict=True):
        try:
            times, clock, noted = _read_unit(decode_text(data), options)
        except ValueError as error:
            if len(files) == 1 and _extension(file) not in ("", ".txt"):
                raise ValueError(f"The folder holds one file. Name that file: {file}") from None
            raise ValueError(
                phrase(
                    "{file}: {error} A folder must be a sorter's output or hold one file per "
                    "unit; for any other recording, name its file.",
                    file=file.name,
                    error=error,
                )
            ) from None
        trains.append(times)
        clocks |= {clock} if clock else set()
        findings += [
            replace(x, message=phrase("{file}: {x}", file=file.name, x=x.message)) for x in noted
        ]
    if len(clocks) > 1:
        names = listing(sorted(clock.name for clock in clocks))
        raise ValueError(f"The files mix time units ({names}). Convert them to one.")
    units = [Unit(*pair) for pair in zip(plain_ids(_names(files)), trains, strict=True)]
    source = Source(units, next(iter(clocks), None), may_be_padded=True, findings=findings)
    take_markers(source)
    return source


def _extension(file: Path) -> str:
    """The extension, which the end of "2002.11.26 R2 a4a" is not."""
    found = re.search(r"(\.[a-z]{1,6})?(\.gz)?$", file.name, re.IGNORECASE)
    return found[0].lower() if found else ""


def _names(files: list[Path]) -> list[str]:
    stems = [file.name[: len(file.name) - len(_extension(file))] for file in files]
    if len(set(stems)) < len(stems):
        stems = [file.name for file in files]
    prefix = commonprefix(stems) if len(stems) > 1 else ""  # noqa: RUF071 (names, not paths)
    # Never cut inside a number: unit10 and unit11 are 10 and 11, not 0 and 1.
    prefix = prefix.rstrip("0123456789")
    if prefix in stems:
        prefix = re.sub(r"[^\W_]*[\W_]*$", "", prefix)
    return [stem[len(prefix) :] for stem in stems]


def _read_unit(content: str, options: Options) -> tuple[Array, Clock | None, list[Finding]]:
    grid = text_grid(content, options, one_column=True)
    if not grid.cells.size:
        return np.zeros(0), None, []
    lines = grid.cells[:, 0]
    if not re.search(r"\d", lines[0]) and all(is_missing(y) for x in lines[1:] for y in x.split()):
        return np.zeros(0), time_clock(lines[0]), []  # The header of a silent unit.
    if not any(map(is_number, lines[-20:])):
        grid = text_grid(content, options)  # All on one line, or with a separator after each.
    table = locate_table(grid, options)
    filled = [index for index, column in enumerate(table.columns) if (column != "").any()]
    if len(filled) > 1 and len(table.lines) > 1:
        raise ValueError("It has several columns, not one of spike times.")
    times = strip_blanks(np.concatenate(table.numbers(filled)))
    return times, time_clock(table.headings[filled[0]]) or table.title_clock(), table.findings
