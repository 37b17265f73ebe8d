"""Files of named arrays, one of times and one of ids: NumPy's, MATLAB's or plain HDF5."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...core.messages import phrase
from ..clock import SAMPLES
from ..files import Options, damaged
from ..recognition import open_hdf5, reads
from ..source import Clock, Source, Unit, listing, plain_ids, units_from_labels, vector
from ..tables.headings import find, time_clock

_RATES = ("sampling_rate", "sampling_frequency", "sample_rate", "fs")


@reads("zip")
def read_npz(path: Path, options: Options) -> Source:
    """Read a NumPy archive, never unpickling it."""
    with zipfile.ZipFile(path) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise ValueError(
                "This archive is neither .xlsx nor .npz. Unpack it, or save it as a table."
            )
        sizes = {x.filename.removesuffix(".npy"): x.file_size for x in archive.infolist()}
    with np.load(path, allow_pickle=False) as arrays:

        def load(name: str) -> Any:
            options.check_size(sizes[name])
            with damaged(f"{name!r} is damaged, or holds Python objects, which are never loaded"):
                return arrays[name]

        return _read_named(list(sizes), load, options)


@reads("file", lambda clues: clues.start.startswith(b"MATLAB 5.0 MAT-file"))
def read_mat(path: Path, options: Options) -> Source:
    """Read a MATLAB file of before version 7.3, which is HDF5."""
    from scipy.io import loadmat, whosmat

    with damaged("The MATLAB file is truncated or damaged"):
        shapes = {name: shape for name, shape, _ in whosmat(path, appendmat=False)}

    def load(name: str) -> Any:
        options.check_size(8 * math.prod(shapes[name]))
        with damaged("The MATLAB file is truncated or damaged"):
            return loadmat(path, appendmat=False, variable_names=[name])[name]

    return _read_named(list(shapes), load, options)


@reads("hdf5")
def read_datasets(path: Path, options: Options) -> Source:
    """Read the datasets at the top of an HDF5 file."""

    def load(name: str) -> Any:
        if not hasattr(file[name], "dtype"):
            return None
        options.check_size(file[name].nbytes)
        return file[name].asstr()[()] if file[name].dtype.kind == "S" else file[name][()]

    with open_hdf5(path) as file:
        return _read_named(list(file), load, options)


def _read_named(names: Sequence[str], load: Callable[[str], Any], options: Options) -> Source:
    if {"header", "arr_0"} <= set(names):
        raise ValueError("This is a saved result, not a recording. Open it with load_connectivity.")
    if "spike_indexes_seg1" in names:
        raise ValueError(
            phrase(
                "The sorting has several segments. Load it with SpikeInterface, and pass one to "
                "{to_spiketrains}."
            )
        )
    # SpikeInterface's archive lists the units in unit_ids, and each spike's in its labels.
    is_sorting = "spike_indexes_seg0" in names
    unclear = ValueError(
        phrase(
            "Found no flat arrays of spike times and ids among {names}. Name them with "
            "{columns=(ids, times)|--columns ids times}, or load the file yourself and pass the "
            "times to {to_spiketrains}.",
            names=listing(names) or "its contents",
        )
    )
    chosen: Sequence[Any]
    if options.columns or is_sorting:
        chosen = options.columns or ("spike_labels_seg0", "spike_indexes_seg0")
    else:
        chosen = [None if (k := find(names, x)) is None else names[k] for x in ("unit", "time")]
    if not all(name in names for name in chosen):
        raise unclear
    names_used = [str(name) for name in chosen]
    ids, times = (np.asarray(load(name)) for name in names_used)
    if times.dtype.kind not in "iuf" or not all(np.isscalar(x) for x in ids.ravel()[:1]):
        raise unclear
    source = Source(units_from_labels(vector(times, names_used[1]), vector(ids, names_used[0])))
    source.clock = SAMPLES if is_sorting else time_clock(names_used[1])
    if is_sorting and "unit_ids" in names:
        firing = {unit.id for unit in source.units}
        silent = [each for each in plain_ids(load("unit_ids")) if each not in firing]
        source.units += [Unit(unit_id, np.zeros(0)) for unit_id in silent]

    def scalar(name: str) -> float | None:
        value = np.asarray(load(name) if name in names else None)
        is_number = value.size == 1 and value.dtype.kind in "iuf" and np.isfinite(value).all()
        return float(value.item()) if is_number else None

    source.start, source.stop = scalar("t_start"), scalar("t_stop")
    # A rate beside whole numbers does not make them samples: they may be milliseconds.
    rate = next(filter(None, (scalar(name) for name in names if name.lower() in _RATES)), None)
    if source.clock == SAMPLES and rate and rate > 0:
        source.clock = Clock(SAMPLES.name, rate)
    return source
