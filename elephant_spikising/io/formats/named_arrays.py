"""Arrays of a user's own, in NumPy's, MATLAB's or plain HDF5 files; and SpikeInterface's."""

from __future__ import annotations

import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.messages import phrase
from ..clock import samples_at
from ..containers import Branch, Leaf, open_tree
from ..files import Columns, Options
from ..nested.read import read_nested
from ..recognition import reads
from ..source import Source, Unit, plain_ids


@reads("zip")
def read_npz(path: Path, options: Options) -> Source:
    """Read a NumPy archive, never unpickling it."""
    with zipfile.ZipFile(path) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise ValueError(
                "This archive is neither .xlsx nor .npz. Unpack it, or save it as a table."
            )
    return read_arrays(path, options)


@reads("matlab")
@reads("hdf5")
def read_arrays(path: Path, options: Options) -> Source:
    """Read the spikes at any depth of a container."""
    with open_tree(path, options) as root:
        if "header" in root and "arr_0" in root:
            raise ValueError(
                "This is a saved result, not a recording. Open it with load_connectivity."
            )
        if "spike_indexes_seg0" in root and not options.columns:
            return _read_sorting(root, options)
        return read_nested(root, options)


def _read_sorting(root: Branch, options: Options) -> Source:
    """SpikeInterface's archive lists the units in unit_ids, and each spike's in its labels."""
    if "spike_indexes_seg1" in root:
        raise ValueError(
            phrase(
                "The sorting has several segments. Load it with SpikeInterface, and pass one to "
                "{to_spiketrains}."
            )
        )
    columns = Columns(("spike_labels_seg0",), "spike_indexes_seg0", exact=True)
    source = read_nested(root, replace(options, columns=columns))
    source.clock, source.findings = samples_at(root.value("sampling_frequency")), []
    if isinstance(listed := root.at("unit_ids"), Leaf):
        options.check_count(listed.size, "units")
        firing = {unit.id for unit in source.units}
        silent = [each for each in plain_ids(listed.load(options).ravel()) if each not in firing]
        source.units += [Unit(unit_id, np.zeros(0)) for unit_id in silent]
    return source
