"""MEA-NAP's MATLAB files, with each electrode's spikes by several methods of detection."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...recording.labels import UNSORTED
from ..clock import SAMPLES, named_clock, samples_at
from ..containers import Branch, Leaf, open_tree
from ..files import Columns, Options
from ..nested.read import read_nested
from ..recognition import Clues, reads
from ..source import SECONDS, Source, Unit, plain_ids, text, vector


def _is_mea_nap(clues: Clues) -> bool:
    has_settings = "Params" in clues.names or "spikeDetectionResult" in clues.names
    return has_settings and "spikeTimes" in clues.names


@reads("matlab", _is_mea_nap)
def read_mea_nap(path: Path, options: Options) -> Source:
    """Read the spikes of the method that the file names, or that `columns` does."""
    with open_tree(path, options) as root:
        cells = root["spikeTimes"]
        structs = (
            [x for x in cells.values() if isinstance(x, Branch)]
            if isinstance(cells, Branch)
            else []
        )
        methods = list(dict.fromkeys(str(name) for struct in structs for name in struct))
        if not methods or not isinstance(cells, Branch):
            return read_nested(root, options)

        def setting(name: str) -> object:
            own = root.value("spikeDetectionResult", "params", name)
            return root.value("Params", name) if own is None else own

        method = text(setting("SpikesMethod")).replace(".", "p")
        if options.columns:
            method = str(options.columns.time).rpartition("/")[2]
        elif len(methods) == 1:
            method = methods[0]
        if method not in methods:
            choices = [Columns((), f"spikeTimes/{name}") for name in methods]
            raise Columns.choice("The MEA-NAP file has spikes by several methods", choices)
        leaves = [cells.at(key, method) for key in cells]
        options.check_size(sum(getattr(leaf, "nbytes", 0) for leaf in leaves))
        trains = [
            vector(leaf.load(options), method)
            if isinstance(leaf, Leaf) and leaf.size
            else np.zeros(0)
            for leaf in leaves
        ]
        ids = root.column("channels", len(cells), options)
        if ids is None and isinstance(info := root.at("Info"), Branch):
            ids = info.column("channels", len(cells), options)
        clock = named_clock(text(setting("unit"))) or SECONDS
        clock = samples_at(setting("fs")) if clock == SAMPLES else clock
        duration = root.value("Info", "duration_s") or setting("duration")
    units = [
        Unit(name, times, {"channel_id": name, "quality": UNSORTED})
        for name, times in zip(plain_ids(ids or cells), trains, strict=True)
    ]
    source = Source(units, clock, clock_may_be_wrong=True)
    if isinstance(duration, int | float) and clock.per_second:
        source.suggest_window(0, duration * clock.per_second)
    return source
