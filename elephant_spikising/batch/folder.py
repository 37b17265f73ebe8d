"""A folder of results, with a record of what they were made from."""

from __future__ import annotations

import hashlib
import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.atomic import atomic_write
from ..core.messages import phrase
from ..core.spikes import Array
from ..core.tree import encode
from ..io.export import COUPLINGS, EDGES, UNITS
from ..result.schema import RECORDS
from .errors import OutputExistsError

RESULT, REPORT, RECORD = "result.npz", "report.html", "provenance.json"
TABLES = (EDGES, COUPLINGS, UNITS)
OUTPUTS = (RESULT, *TABLES, REPORT)

_DIFFERENCES = {
    "input": "from other spikes",
    "settings": "with other settings",
    "version": "by another version",
}


def digest(value: Any) -> str:
    """A hash of nested values, units included. It is the same in every process."""
    arrays: list[Array] = []
    tree = encode(value, arrays, RECORDS)
    total = hashlib.sha256(json.dumps(tree, sort_keys=True, default=repr).encode())
    for array in arrays:
        total.update(f"{array.dtype.str}{array.shape}".encode())
        total.update(np.ascontiguousarray(array).tobytes())
    return total.hexdigest()


@dataclass(frozen=True)
class ResultFolder:
    """The folder for the result that has this `origin`, whose keys are those of `_DIFFERENCES`.

    A file is entered in the record, with its hash, before it is put in place. Wherever a run is
    cut off, each file present is therefore whole and accounted for.
    """

    path: Path
    origin: Mapping[str, str]

    def claim(self, overwrite: bool) -> set[str]:
        """The outputs that are already right. Any others are refused, unless `overwrite`."""
        present = {name for name in OUTPUTS if (self.path / name).exists()}
        record = self._record()
        right: set[str] = set()
        if record is None:
            foreign = present | ({RECORD} if (self.path / RECORD).exists() else set())
            reason = f"already holds {', '.join(sorted(foreign))}"
        elif other := [why for k, why in _DIFFERENCES.items() if record[k] != self.origin[k]]:
            foreign = present
            # Another version may hash the same spikes and settings differently.
            other = other[-1:] if record["version"] != self.origin["version"] else other
            reason = f"holds a result made {' and '.join(other)}"
        else:
            right = {x for x in present if _hash(self.path / x) == record["files"].get(x)}
            foreign = present - right
            reason = f"holds {', '.join(sorted(foreign))}, changed since it was written"
        if foreign and not overwrite:
            advice = "{path} {reason}. Choose another folder, or give {--overwrite}."
            raise OutputExistsError(phrase(advice, path=self.path, reason=reason))
        return right

    def check_writable(self) -> None:
        """Find out before the long work whether its result could be kept."""
        nearest = next(each for each in (self.path, *self.path.parents) if each.exists())
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            message = f"Cannot write in {nearest}: {error.strerror}. Choose another folder."
            raise OSError(message) from error

    def store(self, files: Sequence[Path], kept: set[str]) -> None:
        """Copy finished files in. Of the outputs there, only those `kept` remain."""
        self.path.mkdir(parents=True, exist_ok=True)
        # Only now, so that a failed analysis costs nothing that was there.
        for name in set(OUTPUTS) - kept:
            (self.path / name).unlink(missing_ok=True)
        hashes = {file.name: _hash(file) for file in (*(self.path / x for x in kept), *files)}
        with atomic_write(self.path / RECORD) as record:
            content = {**self.origin, "files": hashes}
            record.write(json.dumps(content, indent=1, sort_keys=True).encode())
        for file in files:
            with file.open("rb") as source, atomic_write(self.path / file.name) as copy:
                shutil.copyfileobj(source, copy)

    def _record(self) -> dict[str, Any] | None:
        try:
            record = json.loads((self.path / RECORD).read_bytes())
            return {key: record[key] for key in _DIFFERENCES} | {"files": dict(record["files"])}
        except (FileNotFoundError, NotADirectoryError, ValueError, TypeError, KeyError):
            return None


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
