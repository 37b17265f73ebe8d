"""Opening a saved result of any format version."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from pathlib import Path

import numpy as np

from ..core.findings import Finding
from ..core.tree import decode
from ..model.priors import DalePrior, EmissionPrior, SparsePrior
from ..model.solvers.gradient import GradientSolver
from ..model.solvers.newton import NewtonSolver
from .connectivity import Connectivity
from .diagnostics import Diagnostics, Selection
from .migrations import MIGRATIONS
from .parameters import FlexibleRecovery, InputLags, Parameters, RationalRecovery
from .schema import FORMAT, RECORDS, VERSION
from .synapses import Synapses

_CLASSES = (
    Connectivity,
    DalePrior,
    Diagnostics,
    EmissionPrior,
    Finding,
    FlexibleRecovery,
    GradientSolver,
    InputLags,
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
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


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
                    for older in range(version, VERSION):
                        MIGRATIONS[older](header["content"], arrays)
                    content = decode(header["content"], arrays, RECORDS, _CLASSES)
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
