"""Opening users' files: size limits, compression, encodings and one-line errors."""

from __future__ import annotations

import codecs
import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..core.messages import phrase
from .source import Clock

MAX_BYTES = 2**30
GZIP_MAGIC = b"\x1f\x8b"


@dataclass(frozen=True)
class Options:
    """The options of `read_spiketrains` that a reader may need while it parses."""

    clock: Clock | None = None
    columns: tuple[str | int, str | int] | None = None
    decimal: str | None = None
    max_bytes: float = MAX_BYTES

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.columns is not None and not (
            isinstance(self.columns, tuple | list)
            and all(isinstance(column, str | int) for column in self.columns)
            and len(self.columns) == len(set(self.columns)) == 2
        ):
            raise TypeError(
                phrase(
                    "{--columns} must be two headings or positions, the units' and then the "
                    "times', such as ('cell', 'onset'), not {given!r}.",
                    given=self.columns,
                )
            )

    def check_size(self, n_bytes: float) -> None:
        """Refuse spike data past the limit, before it is loaded."""
        if n_bytes > self.max_bytes:
            raise ValueError(
                phrase(
                    "The data take {size:,.0f} bytes or more, past the limit of {limit:,.0f}. If "
                    "these are spike times and fit in memory, raise {--max-bytes}.",
                    size=n_bytes,
                    limit=self.max_bytes,
                )
            )


@contextmanager
def damaged(problem: str) -> Iterator[None]:
    """Turn whatever another library raises on a bad file into one line."""
    try:
        yield
    except (PermissionError, MemoryError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise ValueError(f"{problem} ({cause}).") from error


def read_text(path: Path, options: Options) -> str:
    """A text file, perhaps gzipped, with every kind of line end made a newline."""
    data = _read_bytes(path, options)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif len(data) > 3 and (data[1] == data[3] == 0) != (data[0] == data[2] == 0):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        content = data.decode(encoding)
    except UnicodeDecodeError:
        content = data.decode("cp1252", errors="replace")  # What Excel writes in the West.
    if "\0" in content:
        raise ValueError(
            phrase(
                "This is neither text nor a known format. Load it with its own library, and pass "
                "the times to {to_spiketrains}."
            )
        )
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return content.replace("\ufeff", "").rstrip("\x1a")


def _read_bytes(path: Path, options: Options) -> bytes:
    options.check_size(path.stat().st_size)
    data = path.read_bytes()
    if not data.startswith(GZIP_MAGIC):
        return data
    # The size that gzip records wraps at 4 GiB and covers only the last member, so count.
    pieces, size = [], 0
    with gzip.open(path) as stream:
        while True:
            with damaged("The gzip file is truncated or damaged"):
                pieces.append(stream.read(2**24))
            if not pieces[-1]:
                return b"".join(pieces)
            options.check_size(size := size + len(pieces[-1]))
