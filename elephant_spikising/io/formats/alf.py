"""The International Brain Laboratory's ALF folders: a file for each attribute of an object."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from ...core import catalogue
from ...core.spikes import Array
from ..annotations import annotate, describe
from ..files import Options, read_npy
from ..recognition import reads
from ..source import SECONDS, Source, Unit, listing, text, units_from_labels, vector
from ..tables.clusters import read_clusters
from ..tables.numerals import readings

_PROBE = re.compile(r"probe\d+[a-z]?")


def _is_named(name: str, dataset: str, extension: str = "npy") -> bool:
    """A name may have a namespace before it, and a UUID before its extension."""
    form = rf"(_[a-zA-Z0-9]+_)?{re.escape(dataset)}(\.[0-9a-f-]{{36}})?\.({extension})"
    return re.fullmatch(form, name) is not None


def _file(folder: Path, dataset: str, extension: str = "npy") -> Path | None:
    found = sorted(x for x in folder.iterdir() if _is_named(x.name, dataset, extension))
    if len(found) > 1 and extension == "npy":
        raise ValueError(f"Both {listing(x.name for x in found)} hold {dataset}. Keep one.")
    return found[0] if found else None


def _sortings(folder: Path) -> list[Path]:
    """The folder itself; or those of a session's probes, at any depth within each."""
    patterns = ["*spikes.times*", "#*#/*spikes.times*"]
    if _PROBE.fullmatch(folder.name):
        patterns.append("**/*spikes.times*")
    for pattern in (*patterns, "probe*/**/*spikes.times*", "alf/**/*spikes.times*"):
        if found := {x.parent for x in folder.glob(pattern) if _is_named(x.name, "spikes.times")}:
            return sorted(found)
    return []


@reads("folder", lambda clues: _sortings(clues.path), rank=3)
@reads("file", lambda x: any(_is_named(x.path.name, f"spikes.{y}") for y in ("times", "clusters")))
def read_alf(path: Path, options: Options) -> Source:
    """Read one probe, or all of a session's, whose times are on one clock."""
    folders = _sortings(path) if path.is_dir() else [path.parent]
    probes = [
        next(filter(_PROBE.fullmatch, reversed(x.absolute().parts[-3:])), "") for x in folders
    ]
    if len(set(probes)) < len(probes):
        names = listing(x.relative_to(path).as_posix() for x in folders)
        raise ValueError(f"A probe has several ALF sortings. Name one of the folders {names}.")
    source = Source([], SECONDS, clock_may_be_wrong=True)
    options.check_size(sum(y.stat().st_size for x in folders if (y := _file(x, "spikes.times"))))
    for folder, probe in zip(folders, probes, strict=True):
        times, clusters = (_array(folder, f"spikes.{x}", options) for x in ("times", "clusters"))
        if times is None or clusters is None or clusters.dtype.kind not in "iuf":
            raise ValueError("An ALF folder needs both spikes.times.npy and spikes.clusters.npy.")
        units = units_from_labels(
            vector(times, "spikes.times"), vector(clusters, "spikes.clusters")
        )
        _locate(units, folder, options)
        if metrics := _file(folder, "clusters.metrics", "csv|pqt"):
            try:
                describe(units, _labels(units, metrics, options))
            except (ImportError, ValueError, OSError) as error:
                cause = " ".join(str(error).split())[:160]
                cause = "Install pyarrow." if isinstance(error, ImportError) else cause
                source.findings.append(catalogue.LABELS_UNREAD(file=metrics.name, cause=cause))
        for unit in units:
            unit.annotations["probe"] = probe
            unit.id = f"{probe}_{unit.id}" if len(folders) > 1 else unit.id
        source.units += units
    return source


def _array(folder: Path, dataset: str, options: Options) -> Array | None:
    return read_npy(file, options) if (file := _file(folder, dataset)) else None


def _locate(units: list[Unit], folder: Path, options: Options) -> None:
    """A cluster's id is its row in `clusters`, and its channel is a row in `channels`."""

    def rows(dataset: str, indices: list[Any]) -> list[Any]:
        values = _array(folder, dataset, options)
        if values is None or not values.ndim or not indices:
            return []
        values = values[:, 0] if values.shape[1:] == (1,) else values
        if not all(isinstance(k, int | float) and k in range(len(values)) for k in indices):
            raise ValueError(
                f"{dataset} has too few rows, so it is from another sorting. Restore or remove it."
            )
        return list(values[np.array(indices, int)].tolist())

    clusters = [unit.id for unit in units]
    channels = rows("clusters.channels", clusters)
    annotate(units, "channel_id", rows("channels.rawInd", channels) or channels)
    regions = rows("clusters.acronym", clusters) or rows("channels.acronym", channels)
    regions = regions or rows("clusters.brainLocationAcronyms_ccf_2017", clusters)
    annotate(units, "region", regions or rows("channels.brainLocationIds_ccf_2017", channels))
    for unit, place in zip(units, rows("channels.localCoordinates", channels), strict=False):
        unit.annotations["position_on_probe"] = np.array(place, np.float64) * pq.um


def _labels(units: list[Unit], path: Path, options: Options) -> dict[str, list[Any]]:
    """IBL's `label` is the share of its tests that a cluster passes; a good one passes all."""
    wanted = ("label", "ks2_label")
    if path.suffix == ".pqt":
        import pandas as pd

        options.check_size(path.stat().st_size)
        frame = pd.read_parquet(path)
        frame = frame.set_index("cluster_id") if "cluster_id" in frame else frame
        table = {name: frame[name].to_dict() for name in wanted if name in frame}
    else:
        table = read_clusters(path, wanted, options)
    columns = {name: [text(cells.get(x.id)) for x in units] for name, cells in table.items()}
    for k, cell in enumerate(columns.get("label", [])):
        if shares := readings(cell):
            columns["label"][k] = "good" if min(shares) >= 1 else "mua"
    return columns
