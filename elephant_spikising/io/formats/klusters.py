"""Klusters, KlustaKwik and NeuroScope: a ``.res`` and a ``.clu`` file for each shank."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...core.spikes import Array
from ..clock import samples_at
from ..files import Options, damaged, decode_text, read_bytes, read_many
from ..recognition import Clues, reads
from ..source import Source, listing, units_from_labels

# Both name.res.1 and name.1.res are in use.
_NAME = re.compile(r"(?!\.)(.+?)(?:\.(\d+))??\.(res|clu)(?:\.(\d+))?(?:\.gz)?")
_LABELS = {0: "noise", 1: "mua"}

Shanks = dict[int, dict[str, Path]]


def _sessions(folder: Path) -> dict[str, Shanks]:
    found: dict[str, Shanks] = {}
    for path in sorted(folder.iterdir()):
        if name := _NAME.fullmatch(path.name):
            shank = int(name[4] or name[2] or 0)
            base = f"{name[1]}.{name[2]}" if name[2] and name[4] else name[1]
            found.setdefault(base, {}).setdefault(shank, {})[name[3]] = path
    return found


def _is_part(clues: Clues) -> bool:
    path = clues.path
    if path.suffix == ".xml":
        return path.stem in _sessions(path.parent)
    return _is_certain(path.name)


def _is_certain(file_name: str) -> bool:
    """A plain .res might be anyone's file of results."""
    name = _NAME.fullmatch(file_name)
    return name is not None and (name[3] == "clu" or bool(name[4]))


@reads("folder", lambda clues: any(map(_is_certain, clues.names)), rank=2)
@reads("file", _is_part)
def read_klusters(path: Path, options: Options) -> Source:
    """Read a session from its folder or its ``.xml``, or one shank from either of its files."""
    folder = path if path.is_dir() else path.parent
    base, shanks = _chosen(path, _sessions(folder))
    for files in shanks.values():
        for kind in {"res", "clu"} - files.keys():
            raise ValueError(
                f"Klusters' {next(iter(files.values())).name} has no .{kind} file beside it. "
                "Restore that, or name another shank's .clu file."
            )
    rate, sizes = _settings(folder / f"{base}.xml", options)
    source = Source([], samples_at(rate), start=0.0, clock_may_be_wrong=True)
    paths = [files[kind] for files in shanks.values() for kind in ("res", "clu")]
    numbers = map(_whole_numbers, paths, read_many(paths, options))
    for shank, files in shanks.items():
        samples, clusters = next(numbers), next(numbers)
        # A .clu starts with its number of clusters.
        if clusters.size != samples.size + 1 and (samples.size or clusters.size):
            raise ValueError(
                f"{files['res'].name} has {samples.size} spikes but {files['clu'].name} has "
                f"{max(clusters.size - 1, 0)}. Copy both again, from one run of the sorter."
            )
        for unit in units_from_labels(samples, clusters[1:]):
            unit.annotations = {"shank": shank, "quality": _LABELS.get(int(unit.id))}
            if 0 < sizes.get(shank, 0) <= 4:  # A tetrode, or less, is one electrode.
                unit.annotations["channel_id"] = shank
            unit.id = f"{shank}_{unit.id}"
            source.units.append(unit)
    return source


def _chosen(path: Path, sessions: dict[str, Shanks]) -> tuple[str, Shanks]:
    for base, shanks in sessions.items():
        if path.name == f"{base}.xml":
            return base, shanks
        for shank, files in shanks.items():
            if path in files.values():
                return base, {shank: files}
    if len(sessions) > 1:
        raise ValueError(
            f"The folder holds several Klusters sessions ({listing(sessions)}). Name the .xml "
            "file of one, or give each a folder."
        )
    return next(iter(sessions.items()))


def _settings(path: Path, options: Options) -> tuple[str | None, dict[int, int]]:
    """The sampling rate, and the number of channels of each shank."""
    if not path.exists():
        return None, {}
    with damaged(f"{path.name} is damaged. Restore it, or remove it and give the sampling rate"):
        tree = ElementTree.fromstring(read_bytes(path, options))
    groups = tree.findall("spikeDetection/channelGroups/group")
    sizes = {shank: len(group.findall("channels/channel")) for shank, group in enumerate(groups, 1)}
    return tree.findtext("acquisitionSystem/samplingRate"), sizes


def _whole_numbers(path: Path, data: bytes) -> Array:
    content = decode_text(data)
    if bad := re.search(r"[^\d\s]|\d[^\S\n]+\d|\d{19}", content, re.ASCII):
        line = content.count("\n", 0, bad.start()) + 1
        raise ValueError(f"{path.name}: line {line} is not one whole number. Copy the file again.")
    return np.fromstring(content, np.int64, sep=" ") if content.strip() else np.zeros(0, np.int64)
