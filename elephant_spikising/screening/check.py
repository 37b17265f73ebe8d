"""The findings about a recording, without a fit."""

from __future__ import annotations

from typing import Any

from ..core.findings import Finding
from ..recording.prepare import prepare_recording
from .screen import screen


def check_spiketrains(spiketrains: Any, *, epochs: Any = None) -> list[Finding]:
    """List what an analysis would notice about these spike trains.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, neo.Segment, neo.Block or elephant.trials.Trials
        One train per unit; a block's segments are trials.
    epochs : neo.Epoch or start and stop pairs, optional
        The times to analyse.

    Returns
    -------
    list of Finding
        Empty if nothing is amiss. Flaws that no analysis can pass over raise an error instead.
    """
    recording = prepare_recording(spiketrains, epochs)
    return [*recording.findings, *screen(recording).findings]
