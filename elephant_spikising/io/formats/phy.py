"""Folders written by Kilosort, Phy and the sorters that export to Phy."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from ...core import catalogue
from ...core.messages import phrase
from ...core.spikes import Array
from ..clock import SAMPLES
from ..files import Options, damaged, read_text
from ..recognition import reads
from ..source import Clock, Source, group_rows, text, units_from_labels, vector

_OWN_FILES = ("params.py", "spike_times.npy", "spike_clusters.npy")
# Where labels may be, best first: Phy's curation comes before Kilosort's own guess.
_LABEL_COLUMNS = [
    (name, column)
    for column in ("group", "kslabel")
    for name in (
        "cluster_group.tsv",
        "cluster_groups.csv",
        "cluster_group.csv",
        "cluster_info.tsv",
        "cluster_KSLabel.tsv",
    )
]


def is_phy(folder: Path) -> bool:
    """Whether a folder holds, or was meant to hold, a sorter's output."""
    names = ("spike_times.npy", "spike_clusters.npy", "spike_templates.npy")
    return any((folder / name).exists() for name in names)


@reads("folder", lambda clues: is_phy(clues.path))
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
    source = Source(units_from_labels(samples, clusters), SAMPLES, start=0.0)
    _set_clock(source, folder, samples, options.clock)

    labels = _labels(folder, options)
    try:
        places = _places(folder, clusters, options)
    except (ValueError, IndexError) as error:
        places = {}
        source.findings.append(catalogue.NO_POSITIONS(cause=error))
    channels = _column(folder / "cluster_info.tsv", ("ch", "channel"), options)
    for unit in source.units:
        unit.annotations["quality"] = labels.get(str(unit.id))
        if channels.get(str(unit.id), "").isdecimal():
            unit.annotations["channel_id"] = int(channels[str(unit.id)])
        unit.annotations |= places.get(unit.id, {})
    return source


def _per_spike(path: Path, options: Options) -> Array:
    options.check_size(path.stat().st_size if path.exists() else 0)
    return np.array(vector(_load(path), path.name))


def _load(path: Path) -> Array:
    if not path.exists():
        raise FileNotFoundError(f"{path.parent}: this sorter's folder has no {path.name}.")
    with damaged(f"{path.name} is truncated, or no NumPy array of numbers"):
        return np.lib.format.open_memmap(path, mode="r")


def _set_clock(source: Source, folder: Path, samples: Array, requested: Clock | None) -> None:
    if samples.dtype.kind == "f" and (samples % 1).any():
        source.clock = None  # A script has replaced the sample numbers with times.
        return
    params = folder / "params.py"
    # The file is Python, but running it would run whatever it holds.
    pattern = r"(?m)^[ \t]*sample_rate[ \t]*=[ \t]*(?:[\w.]+\()?['\"]?([^#;)'\"\n]*)"
    values = re.findall(pattern, read_text(params, Options())) if params.exists() else []
    try:
        rate = float(values[-1])
    except (IndexError, ValueError):
        rate = math.nan
    if not 0 < rate < math.inf:
        if requested is None:
            raise ValueError(
                phrase("No params.py gives sample_rate as a number. Give {--sampling-rate}.")
            )
    elif requested is None or requested.name != SAMPLES.name:
        source.clock = Clock(SAMPLES.name, rate)
    elif not math.isclose(requested.per_second or 0, rate):
        source.findings.append(catalogue.SAMPLING_RATE(given=requested.per_second, stated=rate))


def _labels(folder: Path, options: Options) -> dict[str, str]:
    for name, column in _LABEL_COLUMNS:
        cells = _column(folder / name, (column,), options)
        # To Phy, "unsorted" means that nobody has looked at the cluster yet.
        blank = ("", "unsorted", "nan", "none")
        if labels := {key: x.lower() for key, x in cells.items() if x.lower() not in blank}:
            return labels
    return {}


def _column(path: Path, names: tuple[str, ...], options: Options) -> dict[str, str]:
    """A column of a table of clusters, by cluster id; empty if there is no such column."""
    if not path.exists():
        return {}
    try:
        lines = [line for line in read_text(path, options).split("\n") if line.strip(' \t,;"')]
    except ValueError:
        lines = []
    for first, line in enumerate(lines):  # noqa: B007
        separator = next((mark for mark in "\t;," if mark in line), None)
        header = [cell.strip(' "').lower().replace(" ", "_") for cell in line.split(separator)]
        if key := next((name for name in ("cluster_id", "id") if name in header), None):
            break
    else:
        raise ValueError(f"{path.name} has no column headed cluster_id. Restore or remove it.")
    name = next((name for name in names if name in header), None)
    cells: dict[str, str] = {}
    for line in lines[first + 1 :] if name else []:
        row = dict(zip(header, (text(x).strip('"') for x in line.split(separator)), strict=False))
        cluster = re.fullmatch(r"0*(\d+)([.,]0+)?", row.get(key, ""))
        value = row.get(name or "", "")
        if not cluster or cells.setdefault(cluster[1], value) != value:
            raise ValueError(f"{path.name}: the row {line[:40]!r} needs a cluster id of its own.")
    return cells


def _places(folder: Path, clusters: Array, options: Options) -> dict[Any, dict[str, Any]]:
    """Each cluster's peak channel, from the template that found most of its spikes."""
    needed = ("templates.npy", "spike_templates.npy", "channel_positions.npy")
    if not all((folder / name).exists() for name in needed):
        return {}
    templates, positions = _load(folder / needed[0]), _load(folder / needed[2])
    template_of_spike = _per_spike(folder / needed[1], options).astype(np.int64)
    if template_of_spike.size != clusters.size:
        raise ValueError("spike_templates.npy has another length than spike_times.npy.")
    # Sparse templates list their channels. Kilosort's templates_ind.npy only ever counts them.
    sparse = _load(path) if (path := folder / "template_ind.npy").exists() else None
    # The templates leave out dead channels; the map gives each row's number in the recording.
    numbers = _load(path).ravel() if (path := folder / "channel_map.npy").exists() else None
    places = {}
    for cluster, spikes in group_rows(clusters).items():
        template = np.bincount(template_of_spike[spikes]).argmax()
        amplitudes = np.nan_to_num(np.ptp(templates[template], axis=0))
        if sparse is not None:
            amplitudes[sparse[template] < 0] = 0
        if amplitudes.any():
            row = int(
                amplitudes.argmax() if sparse is None else sparse[template, amplitudes.argmax()]
            )
            places[cluster] = {
                "channel_id": row if numbers is None else int(numbers[row]),
                "position": np.array(positions[row], dtype=np.float64) * pq.um,
            }
    return places
