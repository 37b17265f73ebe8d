"""Folders written by Kilosort, Phy and the sorters that export to Phy."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from ...core import catalogue
from ...core.findings import Finding, UnitId
from ...core.messages import phrase
from ...core.spikes import Array
from ...recording.labels import label_of
from ..annotations import annotate, describe
from ..clock import SAMPLES, samples_at
from ..files import Options, map_npy, read_npy, read_text
from ..recognition import reads
from ..source import Clock, Source, Unit, group_rows, units_from_labels, vector
from ..tables.clusters import Clusters, read_clusters
from ..tables.numerals import readings

_OWN_FILES = ("params.py", "spike_times.npy", "spike_clusters.npy")
_INFO = "cluster_info.tsv"
_GROUPS = ("cluster_group.tsv", "cluster_groups.csv", "cluster_group.csv")
# The tables of clusters, the best first, and the columns that are read from any of them.
_TABLES = (
    *(*_GROUPS, _INFO, "cluster_KSLabel.tsv"),
    *("cluster_si_unit_ids.tsv", "cluster_channel_group.tsv"),
)
_COLUMNS = ("group", "kslabel", "ch", "channel", "sh", "shank", "channel_group", "si_unit_id")


def is_phy(folder: Path) -> bool:
    """Whether a folder holds, or was meant to hold, a sorter's output."""
    names = ("spike_times.npy", "spike_clusters.npy", "spike_templates.npy")
    return any((folder / name).exists() for name in names)


@reads("folder", lambda clues: "spike_times.npy" in clues.names)
@reads("folder", lambda clues: is_phy(clues.path), rank=7)
@reads("file", lambda clues: clues.path.name in _OWN_FILES and is_phy(clues.path.parent))
def read_phy(path: Path, options: Options) -> Source:
    """Read the clusters, with their labels and their peak channels where the folder has them."""
    folder = path if path.is_dir() else path.parent
    samples = _per_spike(folder / "spike_times.npy", options)
    assigned = folder / "spike_clusters.npy"
    if not assigned.exists() and (folder / "spike_templates.npy").exists():
        assigned = folder / "spike_templates.npy"  # Before Phy first opens Kilosort 1 or 2 output.
    clusters = _per_spike(assigned, options)
    if samples.size != clusters.size:
        raise ValueError(
            f"spike_times.npy has {samples.size} spikes but {assigned.name} has {clusters.size}. "
            "They come from different runs of the sorter."
        )
    if samples.dtype == np.uint64:
        samples = samples.view(np.int64)  # A spike aligned to before the first sample wraps round.
    clock = _clock(folder, samples, options.clock)
    source = Source(units_from_labels(samples, clusters), clock, start=0.0, clock_may_be_wrong=True)

    tables = {
        name: read_clusters(folder / name, (*_COLUMNS, "n_spikes"), options)
        for name in _TABLES
        if (folder / name).exists()
    }
    source.findings += _drop_stale(tables, source.units)
    columns: dict[str, list[str]] = {}
    for table in tables.values():
        for name in table.keys() & set(_COLUMNS):
            cells = [table[name].get(unit.id, "") for unit in source.units]
            if any(map(label_of, cells)):
                columns.setdefault(name, cells)
    describe(source.units, {name: columns[name] for name in _COLUMNS if name in columns})
    try:
        _locate(source.units, folder, clusters, options)
    except (ValueError, IndexError, TypeError) as error:
        source.findings.append(catalogue.NO_POSITIONS(cause=error))
    return source


def _per_spike(path: Path, options: Options) -> Array:
    values = vector(read_npy(path, options), path.name)
    if values.dtype.kind not in "iuf":
        raise ValueError(f"{path.name} holds {values.dtype}, not numbers. Copy it again.")
    return values


def _clock(folder: Path, samples: Array, requested: Clock | None) -> Clock | None:
    if samples.dtype.kind == "f" and (samples % 1).any():
        return None  # A script has replaced the sample numbers with times.
    params = folder / "params.py"
    # The file is Python, but running it would run whatever it holds.
    pattern = r"(?m)^[ \t]*sample_rate[ \t]*=[ \t]*(?:[\w.]+\()?['\"]?([^#;)'\"\n]*)"
    values = re.findall(pattern, read_text(params, Options())) if params.exists() else []
    clock = samples_at(values[-1] if values else None)
    if clock == SAMPLES and requested is None:
        raise ValueError(
            phrase("No params.py gives sample_rate as a number. Give {--sampling-rate}.")
        )
    return clock


def _drop_stale(tables: dict[str, Clusters], units: list[Unit]) -> list[Finding]:
    """Sorting again leaves Phy's tables in place, though their ids now mean other clusters."""
    info, counts = tables.get(_INFO, {}), {unit.id: unit.times.size for unit in units}
    listed = info.get("n_spikes", {})
    wrong = [k for k, x in listed.items() if readings(x) and counts.get(k, 0) not in readings(x)]
    if not wrong:
        return []
    cause = f"cluster {wrong[0]} has {counts.get(wrong[0], 0)} spikes, not {listed[wrong[0]]}"

    def curated(name: str) -> dict[UnitId, str]:
        cells = tables.get(name, {}).get("group", {})
        return {key: label for key, cell in cells.items() if (label := label_of(cell))}

    # Phy saves both at once, so labels that are the same are as old.
    stale = [_INFO, *(x for x in _GROUPS if curated(x) and curated(x) == curated(_INFO))]
    for name in stale:
        del tables[name]
    return [catalogue.STALE_LABELS(files=" and ".join(stale), cause=cause)]


def _optional(folder: Path, *names: str) -> Array | None:
    return next((map_npy(folder / name) for name in names if (folder / name).exists()), None)


def _locate(units: list[Unit], folder: Path, clusters: Array, options: Options) -> None:
    """Note each cluster's peak channel, as Phy listed it or would, and where that lies."""
    if (positions := _optional(folder, "channel_positions.npy")) is None:
        return
    # The templates leave out dead channels; the map gives each row's number in the recording.
    mapped = _optional(folder, "channel_map.npy")
    numbers = list(range(len(positions))) if mapped is None else mapped.ravel().tolist()
    row_of = {number: row for row, number in enumerate(numbers)}
    rows = {unit.id: row_of.get(unit.annotations.get("channel_id", -1)) for unit in units}
    if None in rows.values():
        peaks = _peak_rows(folder, clusters, options)
        rows = {name: peaks.get(name) if row is None else row for name, row in rows.items()}
    placed = [(unit, row) for unit in units if (row := rows[unit.id]) is not None]
    places = [np.array(positions[row], dtype=np.float64) * pq.um for _, row in placed]
    for (unit, row), place in zip(placed, places, strict=True):
        unit.annotations.setdefault("channel_id", int(numbers[row]))
        unit.annotations["position"] = place
    for annotation, names in [
        ("shank", ("channel_shanks.npy", "channel_groups.npy")),
        ("probe", ("channel_probe.npy",)),
    ]:
        if (values := _optional(folder, *names)) is not None and values.size == len(positions):
            annotate([x for x, _ in placed], annotation, [values.flat[row] for _, row in placed])


def _peak_rows(folder: Path, clusters: Array, options: Options) -> dict[Any, int]:
    """The channel on which the template that found most of each cluster's spikes is largest."""
    templates = _optional(folder, "templates.npy")
    if templates is None or not (folder / "spike_templates.npy").exists():
        return {}
    template_of_spike = _per_spike(folder / "spike_templates.npy", options).astype(np.int64)
    if template_of_spike.size != clusters.size:
        raise ValueError("spike_templates.npy has another length than spike_times.npy.")
    if (strays := (template_of_spike < 0) | (template_of_spike >= len(templates))).any():
        stray = template_of_spike[strays][0]
        raise ValueError(f"a spike has template {stray}, but there are {len(templates)}.")
    # Sparse templates list their channels. Kilosort's templates_ind.npy only ever counts them.
    sparse, unwhitening = _optional(folder, "template_ind.npy"), _unwhitening(folder, options)
    rows = {}
    for cluster, spikes in group_rows(clusters).items():
        template = np.bincount(template_of_spike[spikes]).argmax()
        waveform = np.nan_to_num(np.array(templates[template], np.float64))
        channels = np.arange(waveform.shape[1]) if sparse is None else sparse[template]
        waveform, channels = waveform[:, channels >= 0], channels[channels >= 0].astype(np.int64)
        if unwhitening is not None:
            waveform = waveform @ unwhitening[np.ix_(channels, channels)]
        if (amplitudes := np.ptp(waveform, axis=0)).any():
            rows[cluster] = int(channels[amplitudes.argmax()])
    return rows


def _unwhitening(folder: Path, options: Options) -> Array | None:
    """Kilosort's templates are of the whitened signal, whose peak may be on another channel."""
    if (path := folder / "whitening_mat_inv.npy").exists():
        return read_npy(path, options)
    path = folder / "whitening_mat.npy"
    return np.linalg.pinv(read_npy(path, options)) if path.exists() else None
