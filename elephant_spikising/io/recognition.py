"""Which reader a file or folder needs. Each module of `formats` says what it recognises."""

from __future__ import annotations

import importlib
import pkgutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ..core.extras import require
from ..core.messages import phrase
from .files import Options, damaged
from .source import Source

Container = Literal["folder", "hdf5", "zip", "file"]
Reader = Callable[[Path, Options], Source]

_HDF5 = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Clues:
    """What a format is recognised by.

    Attributes
    ----------
    start
        The first bytes of a plain file.
    names
        What a zip archive holds; or the entries and attributes at the top of an HDF5 file.
    """

    container: Container
    path: Path
    start: bytes = b""
    names: tuple[str, ...] = ()


_SPECIFIC: list[tuple[Container, Callable[[Clues], object], Reader]] = []
_GENERAL: dict[Container, Reader] = {}


def reads(
    container: Container, when: Callable[[Clues], object] | None = None
) -> Callable[[Reader], Reader]:
    """Declare a reader. One without a test gets whatever no other recognises in its container."""

    def register(reader: Reader) -> Reader:
        if when is None:
            _GENERAL[container] = reader
        else:
            _SPECIFIC.append((container, when, reader))
        return reader

    return register


def read_source(path: Path, options: Options) -> Source:
    """Hand a file or folder to its reader."""
    package = importlib.import_module(".formats", __package__)
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
    clues = _look_at(path)
    matches = (read for where, when, read in _SPECIFIC if where == clues.container and when(clues))
    return next(matches, _GENERAL[clues.container])(path, options)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the path before the message of an error about its contents."""
    try:
        yield
    except ValueError as error:
        raise ValueError(phrase("{path}: {error}", path=path, error=error)) from error.__cause__


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """An HDF5 file, whose library's errors become one line."""
    h5py = require("h5py", "io")
    with damaged("The HDF5 file is truncated, damaged, or open for writing elsewhere"):
        file = h5py.File(path, "r")
    try:
        with file:
            yield file
    except (KeyError, OSError, RuntimeError, AttributeError, TypeError):
        with damaged("The HDF5 file is damaged or incomplete"):
            raise


def _look_at(path: Path) -> Clues:
    if path.is_dir():
        return Clues("folder", path)
    if not path.is_file():
        raise ValueError("This is not a regular file. Save the data to one first.")
    with path.open("rb") as stream:
        start = stream.read(512 + len(_HDF5))
    if not start:
        raise ValueError("The file is empty.")
    # MATLAB 7.3 puts a header of its own before the HDF5.
    if start.startswith(_HDF5) or start[512:] == _HDF5:
        with open_hdf5(path) as file:
            return Clues("hdf5", path, names=(*file, *file.attrs))
    if start.startswith(b"PK\x03\x04"):
        with damaged("The file is truncated or damaged"), zipfile.ZipFile(path) as archive:
            return Clues("zip", path, names=tuple(archive.namelist()))
    return Clues("file", path, start)
