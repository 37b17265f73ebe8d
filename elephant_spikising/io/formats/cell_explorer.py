"""The `spikes` struct of CellExplorer and buzcode, in ``spikes.cellinfo.mat``."""

from __future__ import annotations

from pathlib import Path

from ..annotations import annotate, describe
from ..containers import Branch, Leaf, open_tree
from ..files import Options, only
from ..nested.read import read_nested
from ..recognition import Clues, read_source, reads
from ..source import SECONDS, Source, Unit, plain_ids, vector

_ENDING = "spikes.cellinfo.mat"


def _files(folder: Path) -> list[Path]:
    return sorted(x for x in folder.glob(f"*{_ENDING}") if not x.name.startswith("."))


@reads("folder", lambda clues: _files(clues.path), rank=1)
def read_session(folder: Path, options: Options) -> Source:
    """Read a session's folder, in which this file comes after Klusters' in the work."""
    return read_source(only(_files(folder), "CellExplorer's"), options)


def _is_cell_explorer(clues: Clues) -> bool:
    if "spikes" not in clues.names or clues.path.name.endswith(_ENDING):
        return "spikes" in clues.names
    with open_tree(clues.path, Options()) as root:
        spikes = root["spikes"]
        return isinstance(spikes, Branch) and "UID" in spikes and "times" in spikes


@reads("matlab", _is_cell_explorer)
def read_cell_explorer(path: Path, options: Options) -> Source:
    """Read `times`, in seconds, under the ids in `UID`. The sorter's are in `cluID`."""
    with open_tree(path, options) as root:
        if options.columns:
            return read_nested(root, options)
        spikes, cells = root["spikes"], root.at("spikes", "times")
        if not (isinstance(spikes, Branch) and isinstance(cells, Branch)):
            raise ValueError("CellExplorer's spikes has no cell array `times`. Run its loadSpikes.")
        leaves = [leaf for leaf in cells.values() if isinstance(leaf, Leaf)]
        ids = spikes.column("UID", len(cells), options) if "UID" in spikes else list(cells)
        if ids is None or len(leaves) < len(cells):
            raise ValueError("CellExplorer's spikes needs one UID and one row of times per unit.")
        options.check_size(sum(leaf.nbytes for leaf in leaves))
        trains = (vector(leaf.load(options), "spikes.times") for leaf in leaves)
        units = [Unit(*pair) for pair in zip(plain_ids(ids), trains, strict=True)]
        # Of two fields for one annotation, the later is preferred.
        for name, annotation in [
            ("cluID", "unit_name"),
            ("shankID", "shank"),
            ("maxWaveformCh1", "channel_id"),
            ("maxWaveformCh", "channel_id"),
            ("region", "region"),
        ]:
            if values := spikes.column(name, len(units), options):
                if name == "maxWaveformCh1":
                    values = [x - 1 if isinstance(x, int | float) else None for x in values]
                annotate(units, annotation, values)
        if labels := spikes.column("labels", len(units), options):
            describe(units, {"label": labels})
    return Source(units, SECONDS, clock_may_be_wrong=True)
