"""NEST's spike recorders: ``.gdf`` files up to version 2, and ``.dat`` files since."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..clock import SAMPLES
from ..files import Columns, Options, decode_text, naming, read_many
from ..recognition import reads
from ..source import MILLISECONDS, Source, Unit, listing
from ..tables.cells import text_grid
from ..tables.layout import read_table
from ..tables.long import read_long
from ..tables.table import locate_table, without_margins

_SIGNATURE = b"# NEST version"
# What a spike recorder can write. Anything else was sampled by a multimeter.
_COLUMNS = {"sender", "time_ms", "time_step", "time_offset"}


def _is_nest(path: Path) -> bool:
    if re.search(r"\.gdf(\.gz)?$", path.name, re.IGNORECASE):
        return not path.name.startswith(".")
    if path.suffix != ".dat" or not path.is_file():
        return False
    with path.open("rb") as stream:
        return _SIGNATURE in stream.read(32)


@reads("folder", lambda clues: any(map(_is_nest, clues.path.iterdir())), rank=5)
@reads("file", lambda clues: _SIGNATURE in clues.start[:32] or _is_nest(clues.path))
def read_nest(path: Path, options: Options) -> Source:
    """Read one file, or a folder with one for each recorder and thread."""
    files = sorted(filter(_is_nest, path.iterdir())) if path.is_dir() else [path]
    units: dict[object, tuple[Unit, Path]] = {}
    clocks, findings = set(), []
    for file, data in zip(files, read_many(files, options), strict=True):
        with naming(file.name if path.is_dir() else "NEST"):
            part = _read_file(decode_text(data), options)
        clocks |= {part.clock} if part.units else set()
        findings += part.findings
        for unit in part.units:
            if (first := units.setdefault(unit.id, (unit, file))[1]) != file:
                raise ValueError(
                    f"Neuron {unit.id} is in both {first.name} and {file.name}, so they are not "
                    "parts of one run. Name one file, or give each run a folder."
                )
    if len(clocks) > 1:
        raise ValueError("Some files hold times and some hold steps. Name one of them.")
    source = Source(
        [unit for unit, _ in units.values()], next(iter(clocks), None), findings=findings
    )
    source.clock_may_be_wrong = True
    return source


def _read_file(content: str, options: Options) -> Source:
    if not re.search(r"(?m)^[^#\n]*\d", content):
        return Source([])  # None of this thread's neurons fired.
    table = locate_table(text_grid(content, options), options)
    if options.columns:
        return read_table(table)
    table = without_margins(table)
    names = [heading.lower().replace(" ", "_") for heading in table.headings]
    if "sender" in names and (sampled := [x for x in names if x not in _COLUMNS]):
        raise ValueError(
            f"This is a multimeter's record of {listing(sampled)}, not a spike recorder's. Name "
            "the file of spikes, or a folder with nothing else in it."
        )
    if "time_step" in names:
        if "time_offset" in names and np.any(table.numbers([names.index("time_offset")])[0]):
            raise ValueError("The times are steps with offsets. Record without time_in_steps.")
        columns = [names.index("sender"), names.index("time_step")]
        return replace(read_long(table.keep(columns), [0], 1), clock=SAMPLES)
    if any(names):
        return read_table(table)
    if len(names) != 2:
        raise Columns.choice("Expected a sender and a time on each line", [Columns((0,), 1)])
    source = read_long(table, [0], 1)
    if not all(isinstance(unit.id, int) for unit in source.units):
        raise Columns.choice("The first column does not hold senders", [Columns((1,), 0)])
    # NEST always writes milliseconds with decimals, and steps without.
    in_steps = table.columns[1].dtype.kind == "T" and np.strings.isdigit(table.columns[1]).all()
    clock = None if in_steps else MILLISECONDS
    return replace(source, clock=clock, findings=source.findings + table.findings)
