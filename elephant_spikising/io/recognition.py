"""Which reader a file or folder needs. Each module of `formats` says what it recognises."""

from __future__ import annotations

import importlib
import pkgutil
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from .containers import is_hdf5, is_matlab, is_open_here, open_hdf5, variables_of
from .files import Options, damaged
from .isolation import isolated
from .source import Source

Container = Literal["folder", "matlab", "hdf5", "zip", "file"]
Reader = Callable[[Path, Options], Source]


@dataclass(frozen=True)
class Clues:
    """What a format is recognised by.

    Attributes
    ----------
    start
        The first bytes of a plain file.
    names
        What a folder or a zip archive holds; a MATLAB file's variables; or the entries and
        attributes at the top of an HDF5 file.
    """

    container: Container
    path: Path
    start: bytes = b""
    names: tuple[str, ...] = ()


_SPECIFIC: list[tuple[int, Container, Callable[[Clues], object], Reader]] = []
_GENERAL: dict[Container, Reader] = {}


def reads(
    container: Container, when: Callable[[Clues], object] | None = None, rank: int = 0
) -> Callable[[Reader], Reader]:
    """Declare a reader. One without a test gets whatever no other recognises in its container.

    Of several that recognise a folder, the one of the lowest `rank` gets it.
    """

    def register(reader: Reader) -> Reader:
        if when is None:
            _GENERAL[container] = reader
        else:
            _SPECIFIC.append((rank, container, when, reader))
        return reader

    return register


def read_source(path: Path, options: Options) -> Source:
    """Hand a file or folder to its reader."""
    start = _start(path)
    # Another process could not open what this one has open for writing.
    if is_matlab(start) or (is_hdf5(start) and not is_open_here(path)):
        return isolated(_read_here, path, options)
    return _read_here(path, options)


def _read_here(path: Path, options: Options) -> Source:
    package = importlib.import_module(".formats", __package__)
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
    clues = _look_at(path)
    ranked = sorted(_SPECIFIC, key=lambda entry: entry[0])
    matches = (read for _, where, when, read in ranked if where == clues.container and when(clues))
    return next(matches, _GENERAL[clues.container])(path, options)


def _start(path: Path) -> bytes:
    if path.is_dir():
        return b""
    if not path.is_file():
        raise ValueError("This is not a regular file. Save the data to one first.")
    with path.open("rb") as stream:
        start = stream.read(1024)
    if not start:
        raise ValueError("The file is empty.")
    return start


def _look_at(path: Path) -> Clues:
    start = _start(path)
    if not start:
        return Clues("folder", path, names=tuple(sorted(x.name for x in path.iterdir())))
    if is_hdf5(start):
        with open_hdf5(path) as file:
            container: Container = "matlab" if is_matlab(start) or "#refs#" in file else "hdf5"
            return Clues(container, path, names=(*file, *file.attrs))
    if is_matlab(start):
        return Clues("matlab", path, names=tuple(variables_of(path)))
    if start.startswith(b"PK\x03\x04"):
        with damaged("The file is truncated or damaged"), zipfile.ZipFile(path) as archive:
            return Clues("zip", path, names=tuple(archive.namelist()))
    return Clues("file", path, start)
