"""A folder of results, with a record of what they were made from."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.atomic import atomic_write, remove_partial_files
from ..core.messages import phrase
from ..core.spikes import Array
from ..core.tree import encode
from ..io.export import TABLES
from ..result.schema import RECORDS
from .errors import InputChangedError, OutputExistsError
from .lock import locked

RESULT, REPORT, RECORD = "result.npz", "report.html", "provenance.json"
OUTPUTS = (RESULT, *TABLES, REPORT)
# New files are made in the first of these folders, which is renamed once all are on disk.
_DRAFT, _READY = ".spikising-draft", ".spikising-ready"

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

    Nothing in it is touched until every new file is on disk. From then on only renaming is left,
    which the next run finishes if this one is cut off. At no time do two results' files mix.
    """

    path: Path
    origin: Mapping[str, str]

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out, and settle whatever an interrupted one left."""
        with locked(self.path):
            shutil.rmtree(self.path / _DRAFT, ignore_errors=True)
            remove_partial_files(self.path)
            self._put_in_place()
            yield

    def claim(self, overwrite: bool) -> set[str]:
        """The outputs that are already right. Any others are refused, unless `overwrite`."""
        present = {name for name in OUTPUTS if (self.path / name).exists()}
        record = self._record()
        right: set[str] = set()
        refusal = OutputExistsError
        if record is None:
            foreign = present | ({RECORD} if (self.path / RECORD).exists() else set())
            reason = f"already holds {', '.join(sorted(foreign))}"
        elif other := [why for k, why in _DIFFERENCES.items() if record[k] != self.origin[k]]:
            foreign = present
            # Another version may hash the same spikes and settings differently.
            other = other[-1:] if record["version"] != self.origin["version"] else other
            refusal = InputChangedError if _DIFFERENCES["input"] in other else refusal
            reason = f"holds a result made {' and '.join(other)}"
        else:
            right = {x for x in present if _hash(self.path / x) == record["files"].get(x)}
            foreign = present - right
            reason = f"holds {', '.join(sorted(foreign))}, changed since it was written"
        if foreign and not overwrite:
            advice = "{path} {reason}. Choose another folder, or give {--overwrite}."
            raise refusal(phrase(advice, path=self.path, reason=reason))
        return right

    def check_writable(self) -> None:
        """Find out before the long work whether its result could be kept."""
        nearest = next(each for each in (self.path, *self.path.parents) if each.exists())
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            message = f"Cannot write in {nearest}: {error.strerror}. Choose another folder."
            raise OSError(message) from error

    @contextmanager
    def storing(self, kept: set[str], overwrite: bool) -> Iterator[Path]:
        """A folder for new files. They then replace the outputs, of which those `kept` remain."""
        draft = self.path / _DRAFT
        try:
            draft.mkdir()
            yield draft
            for name in kept:
                (draft / name).unlink(missing_ok=True)
            files = [*(self.path / name for name in kept), *draft.iterdir()]
            content = {**self.origin, "files": {file.name: _hash(file) for file in files}}
            with atomic_write(draft / RECORD) as record:
                record.write(json.dumps(content, indent=1, sort_keys=True).encode())
            self.claim(overwrite)  # A fit is long, and files may have come meanwhile.
            os.replace(draft, self.path / _READY)
        except OSError as error:
            if error.errno is None:
                raise
            raise OSError(
                f"Cannot write in {self.path}: {error.strerror}. What was there is unchanged. "
                "Free some space or choose another folder, and run it again."
            ) from error
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        self._put_in_place()

    def _put_in_place(self) -> None:
        """Move a complete set of new files in. It can be begun again after any step."""
        ready = self.path / _READY
        if (ready / RECORD).exists():
            listed = json.loads((ready / RECORD).read_bytes())["files"]
            for name in OUTPUTS:
                if name != RESULT and (name not in listed or (ready / name).exists()):
                    (self.path / name).unlink(missing_ok=True)
            for name in (*OUTPUTS, RECORD):
                if (ready / name).exists():
                    os.replace(ready / name, self.path / name)
        shutil.rmtree(ready, ignore_errors=True)

    def _record(self) -> dict[str, Any] | None:
        try:
            record = json.loads((self.path / RECORD).read_bytes())
            return {key: record[key] for key in _DIFFERENCES} | {"files": dict(record["files"])}
        except (FileNotFoundError, NotADirectoryError, ValueError, TypeError, KeyError):
            return None


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
