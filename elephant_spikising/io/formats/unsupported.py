"""Formats that are known but not read. Naming them keeps them from a general reader."""

from __future__ import annotations

import re
from pathlib import Path

from ...core.messages import phrase
from ..files import Options
from ..recognition import Clues, Container, reads
from ..source import Source
from .named_arrays import read_arrays

_LOAD = "Load it with {how}, and pass the spike trains to {to_spiketrains}."
_SORT = "Detect and sort its spikes first."

# The container; a pattern of a file's first bytes, or of the name of an entry; what it is; and
# the library that loads it, if it holds spikes.
_FORMATS: list[tuple[Container, str, str, str]] = [
    ("file", "PLEX", "a Plexon .plx file", "neo.io.PlexonIO"),
    ("file", "(?s).{0,16}PLEXON", "a Plexon .pl2 file", "neo.io.Plexon2IO"),
    ("file", "NEURALEV|BREVENTS", "a Blackrock .nev file", "neo.io.BlackrockIO"),
    ("file", "NEURALCD|NEURALSG|BRSMPGRP", "Blackrock's raw signal", ""),
    ("file", "#+ Neuralynx", "a Neuralynx file", "neo.io.NeuralynxIO"),
    ("file", "NEX5", "a NeuroExplorer .nex5 file", "NeuroExplorer's own reader"),
    ("file", "AxionBio", "Axion's binary file, not its _spike_list.csv", "AxionFileLoader"),
    ("file", "MCSSTRM", "an MC_Rack .mcd file", "Neuroshare"),
    ("file", "%%BEGINHEADER", "an MClust .t file", "SpikeInterface's read_mclust"),
    ("file", "PAR1", "a Parquet table", "pandas.read_parquet"),
    ("file", "\x93NUMPY", "a lone NumPy array", "numpy.load"),
    ("hdf5", "kwik_version", "a Klusta .kwik file", "SpikeInterface's read_klusta"),
    ("hdf5", "3B(Results|RecInfo|Data)|Well_[A-Z]\\d+", "a 3Brain file", "BrainWave's own tools"),
    ("hdf5", "mxw_version", "a MaxWell recording", ""),
    ("hdf5", "ID\\.Type(ID)?", "a Multi Channel Systems CMOS-MEA file", "McsPyDataTools"),
    ("matlab", "cluster_class", "a Wave_clus file", "SpikeInterface's read_waveclus"),
    ("matlab", "rez", "Kilosort's rez.mat, not its folder for Phy", "scipy.io.loadmat"),
    ("folder", "\\.zgroup|zarr\\.json", "a Zarr store", "SpikeInterface's load, or hdmf-zarr"),
    (
        "folder",
        "(numpysorting|spikeinterface)_info\\.json|si_folder\\.json",
        "a SpikeInterface folder",
        "spikeinterface.load",
    ),
    ("folder", ".+\\.(ntt|nse|nst)", "a Neuralynx folder", "neo.io.NeuralynxIO"),
    ("folder", ".+\\.(tsq|tev)", "a TDT block", "neo.io.TdtIO"),
    ("folder", "structure\\.oebin|Record Node \\d+", "an Open Ephys recording", ""),
]


def _refuse(container: Container, sign: str, what: str, how: str) -> None:
    def recognises(clues: Clues) -> bool:
        if container == "file":
            # Text may begin with the same letters.
            binary = b"\0" in clues.start[1::2] and b"\0" in clues.start[::2]
            marked = re.match(sign, clues.start.decode("latin-1"))
            return bool(marked) and (binary or not sign[-1].isupper())
        return any(re.fullmatch(sign, name) for name in clues.names)

    @reads(container, recognises, rank=8)
    def refuse(path: Path, options: Options) -> Source:
        if options.columns and container in ("hdf5", "matlab"):
            return read_arrays(path, options)
        message = "This is {what}, which is not read directly. " + (_LOAD if how else _SORT)
        raise ValueError(phrase(message, what=what, how=how))


for entry in _FORMATS:
    _refuse(*entry)
