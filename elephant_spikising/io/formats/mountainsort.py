"""MountainSort's ``firings.mda``: a column per spike, of its channel, sample and unit."""

from __future__ import annotations

import json
import struct
from pathlib import Path

import numpy as np

from ...core.spikes import Array
from ..clock import samples_at
from ..files import Options, only, read_text
from ..recognition import reads
from ..source import Source, Unit, check_labels, group_rows

_TYPES = {-2: "u1", -3: "<f4", -4: "<i2", -5: "<i4", -6: "<u2", -7: "<f8", -8: "<u4"}


def _is_mda(start: bytes) -> bool:
    kind, size, n_axes = struct.unpack("<3i", start[:12].ljust(12))
    return kind in _TYPES and size == np.dtype(_TYPES[kind]).itemsize and 0 < abs(n_axes) <= 50


@reads("folder", lambda clues: any(clues.path.glob("firings*.mda")), rank=4)
@reads("file", lambda clues: _is_mda(clues.start))
def read_mountainsort(path: Path, options: Options) -> Source:
    """Read the firings, at the rate in a ``params.json`` beside them or one folder up."""
    if path.is_dir():
        path = only(sorted(path.glob("firings*.mda")), "MountainSort's")
    channels, samples, labels = _firings(path, options)
    check_labels(samples, labels)
    source = Source([], samples_at(_rate(path.parent)), start=0.0, clock_may_be_wrong=True)
    for name, rows in group_rows(labels).items():
        values, counts = np.unique(channels[rows], return_counts=True)
        # Channels count from 1, and 0 stands for none.
        channel = int(x) if 0 < (x := values[counts.argmax()]) < 2**31 else None
        source.units.append(Unit(name, samples[rows], {"channel_id": channel}))
    return source


def _firings(path: Path, options: Options) -> Array:
    with path.open("rb") as stream:
        start = stream.read(28).ljust(28, b"\0")
    kind, size, n_axes = struct.unpack("<3i", start[:12])
    form = "<2q" if n_axes < 0 else "<2i"  # A negative count marks lengths of 64 bits.
    (n_rows, n_spikes), offset = struct.unpack_from(form, start, 12), 12 + struct.calcsize(form)
    other = "This .mda does not hold firings. Name MountainSort's firings.mda."
    if not _is_mda(start) or abs(n_axes) != 2 or not 3 <= n_rows <= 16 or size < 4:
        raise ValueError(other)
    if n_spikes < 0 or offset + size * n_rows * n_spikes != path.stat().st_size:
        raise ValueError("The .mda file is truncated or damaged. Copy it again.")
    options.check_size(path.stat().st_size)
    rows = np.fromfile(path, _TYPES[kind], offset=offset).reshape(n_spikes, n_rows).T[:3]
    if not (np.isfinite(rows).all() and (rows[2] >= 0).all() and not (rows[::2] % 1).any()):
        raise ValueError(other)
    return rows


def _rate(folder: Path) -> object:
    for file in (folder / "params.json", folder.absolute().parent / "params.json"):
        try:
            return json.loads(read_text(file, Options()))["samplerate"]
        except (OSError, ValueError, LookupError, TypeError):
            continue
    return None
