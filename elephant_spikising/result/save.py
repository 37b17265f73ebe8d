"""The saved result: one ``.npz`` of plain arrays, with a JSON header that describes them."""

from __future__ import annotations

import json
import os

import numpy as np

from ..core.atomic import atomic_write
from ..core.spikes import Array
from ..core.tree import encode
from .schema import FORMAT, RECORDS, VERSION


def save_result(result: object, path: str | os.PathLike[str]) -> None:
    arrays: list[Array] = []
    header = {"format": FORMAT, "version": VERSION, "content": encode(result, arrays, RECORDS)}
    with atomic_write(path) as file:
        np.savez_compressed(file, *arrays, header=np.frombuffer(json.dumps(header).encode(), "u1"))
