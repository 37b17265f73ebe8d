"""A file as separate networks: one for each well of a plate, or else one in all."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from ..core import catalogue
from ..core.findings import from_annotations, to_annotation
from ..core.units import magnitude
from ..io.read import read_spiketrains
from ..io.window import check_gaps
from ..recording.windows import as_intervals


def read_network(
    path: Path, read_options: Mapping[str, Any], well: str | None, epochs: Any
) -> tuple[list[neo.SpikeTrain], pq.Quantity | None]:
    """One network's trains, and the epochs to analyse: those asked for, less any unobserved."""
    trains = read_spiketrains(path, **{**read_options, "well": well})
    intervals = None if epochs is None else as_intervals(epochs)
    if "observed" not in trains[0].annotations:
        return trains, None if intervals is None else intervals * pq.s

    observed = magnitude(trains[0].annotations["observed"], pq.s, "observed").reshape(-1, 2)
    # The reader advises leaving the gaps out, which is done here.
    kind, found = catalogue.GAPS_LEFT_OUT.kind, from_annotations([trains[0].annotations])
    _, gaps = check_gaps(observed, observed[0, 0], observed[-1, 1], catalogue.GAPS_LEFT_OUT)
    findings = to_annotation([finding for finding in found if finding.kind != kind] + gaps)
    if intervals is not None:
        pieces = np.concatenate([np.clip(observed, *interval) for interval in intervals])
        observed = pieces[pieces[:, 0] < pieces[:, 1]]
        if not observed.size:
            raise ValueError("The epochs lie outside the times in which the units were observed.")
    for train in trains:
        train.annotations.update(findings)
    return trains, observed * pq.s
