"""NumPy's files, read without trusting what their headers declare."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from .spikes import Array

# Deflate, the only compression that NumPy uses, packs no tighter than this.
_TIGHTEST = 1033


class Archive(Mapping[str, Array]):
    """The arrays of an ``.npz``. Nothing is unpickled, and damage raises an error."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._members = {x.filename.removesuffix(".npy"): x for x in archive.infolist()}

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def __getitem__(self, name: str) -> Array:
        self.describe(name)
        with self._archive.open(self._members[name]) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    def describe(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        """An array's shape and dtype. They must fill its entry, or its checksum goes unread."""
        member = self._members[name]
        with self._archive.open(member) as stream:
            shape, dtype = _header(stream)
            declared = stream.tell() + math.prod(shape) * dtype.itemsize
        if not dtype.hasobject and not (
            declared == member.file_size <= _TIGHTEST * member.compress_size
        ):
            raise ValueError(f"its shape, {shape}, does not match its data")
        return shape, dtype


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    old = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype
