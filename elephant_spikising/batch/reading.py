"""A file as separate networks: one for each well of a plate, or else one in all."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from .._units import magnitude
from ..findings import Finding, from_annotations, to_annotation
from ..io.read import read_spiketrains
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
    if intervals is not None:
        pieces = np.concatenate([np.clip(observed, *interval) for interval in intervals])
        observed = pieces[pieces[:, 0] < pieces[:, 1]]
        if not observed.size:
            raise ValueError("The epochs lie outside the times in which the units were observed.")
    findings = to_annotation(map(_gaps_left_out, from_annotations([trains[0].annotations])))
    for train in trains:
        train.annotations.update(findings)
    return trains, observed * pq.s


def _gaps_left_out(finding: Finding) -> Finding:
    """The reader advises leaving the gaps out, which has now been done."""
    if finding.kind != "observation_gaps":
        return finding
    seen = finding.message.partition("). ")[0]
    return replace(finding, message=f"{seen}). Only the observed intervals are analysed.")
