"""The saved result: one ``.npz`` of plain arrays, with a JSON header that describes them."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from pathlib import Path

import numpy as np

from .._atomic import atomic_write
from .._spikes import Array
from .._tree import decode, encode
from ..connectivity import Connectivity
from ..diagnostics import Diagnostics, Selection
from ..findings import Finding
from ..model.gradient import GradientSolver
from ..model.newton import NewtonSolver
from ..model.priors import DalePrior, EmissionPrior, SparsePrior
from ..parameters import FlexibleRecovery, Parameters, RationalRecovery
from ..synaptic_evidence import Synapses

FORMAT = "elephant-spikising connectivity"
# The names and fields of the classes below are the format. A new field with a default needs only
# a new version; any other change needs a migration here too.
VERSION = 1
_CLASSES = (
    Connectivity,
    DalePrior,
    Diagnostics,
    EmissionPrior,
    Finding,
    FlexibleRecovery,
    GradientSolver,
    NewtonSolver,
    Parameters,
    RationalRecovery,
    Selection,
    SparsePrior,
    Synapses,
)

# What zipfile, NumPy and the classes above raise on a file that is not what it should be.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def save_connectivity(connectivity: Connectivity, path: str | os.PathLike[str]) -> None:
    arrays: list[Array] = []
    header = {"format": FORMAT, "version": VERSION, "content": encode(connectivity, arrays)}
    with atomic_write(path) as file:
        np.savez_compressed(file, *arrays, header=np.frombuffer(json.dumps(header).encode(), "u1"))


def load_connectivity(path: str | os.PathLike[str]) -> Connectivity:
    """Open a result written by `Connectivity.save`, in this or any earlier release.

    Nothing in the file is executed or unpickled.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Connectivity
    """
    with open(Path(path).expanduser(), "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].tobytes())
                version = header["version"]
                if version <= VERSION:
                    content = decode(header["content"], arrays, _CLASSES)
                    if header["format"] != FORMAT or not isinstance(content, Connectivity):
                        raise TypeError(type(content))
                    return content
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is not a saved Connectivity, or is damaged. If it holds spike times, "
                "open it with read_spiketrains."
            ) from error
    raise ValueError(
        f"{path} has format version {version}, and this release reads up to {VERSION}. Upgrade "
        "elephant-spikising."
    )
