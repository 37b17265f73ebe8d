"""How well each model, and a Poisson GLM, predict held-out spikes of a real recording."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Annotated, Any

import neo
import numpy as np
import pandas as pd
import quantities as pq

from ..core.findings import DataWarning
from ..core.threads import use_threads
from ..core.units import magnitude
from ..couplings.cross_validation import BIN_SIZES, cross_validate
from ..couplings.folds import make_folds, pool_folds
from ..io.read import read_spiketrains
from ..recording import prepare_recording
from ..recording.covariates import Covariates
from ..result.parameters import FlexibleRecovery, RationalRecovery
from ._outcome import Outcome
from .glm import PENALTIES, glm_log_likelihoods

_MODELS = {
    (False, False): "paper's model",
    (True, False): "flexible recovery",
    (False, True): "shared input",
    (True, True): "both",
}


def held_out(
    *,
    quick: bool,
    path: Annotated[Path, "a recording that read_spiketrains opens"],
    units: Annotated[int, "the most units to use, evenly spaced through the file"] = 8,
    seconds: Annotated[float, "the most time to use, from the start"] = 300.0,
    max_bins: Annotated[int, "leave out bin sizes that make more bins than this"] = 31_000,
    folds: Annotated[int, "the number of folds"] = 3,
    well: Annotated[str | None, "the well of a plate"] = None,
    labels: Annotated[str | None, "a curation label, such as good"] = None,
    sampling_rate: Annotated[float | None, "in Hz, if the times are sample numbers"] = None,
) -> Outcome:
    """A real recording: held-out scores of the paper's model, its extensions and a Poisson GLM."""
    rate = None if sampling_rate is None else sampling_rate * pq.Hz
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        trains = read_spiketrains(path, well=well, labels=labels, sampling_rate=rate)
        trains, epoch = _subset(trains, *((4, 30) if quick else (units, seconds)))
        recording = prepare_recording(trains, epoch)
        sizes = BIN_SIZES[recording.spikes.duration / max_bins * pq.s <= BIN_SIZES]
        sizes = BIN_SIZES[1:2] if quick else sizes
        ours = cross_validate(
            trains,
            bin_size=sizes,
            recovery=[RationalRecovery(), FlexibleRecovery()],
            shared_input=[False, True],
            n_folds=folds,
            epochs=epoch,
            n_jobs=1,
        )
    flexible = [isinstance(each, FlexibleRecovery) for each in ours.pop("recovery")]
    ours["model"] = [_MODELS[key] for key in zip(flexible, ours.pop("shared_input"), strict=True)]

    parts = make_folds(recording, Covariates(), folds, magnitude(sizes, pq.s, "bin_size"))
    with use_threads(1):
        gains = [
            glm_log_likelihoods(part.training.spikes, part.held_out.spikes) - part.baseline
            for part in parts
        ]
    theirs = pd.DataFrame(
        {"model": "Poisson GLM", "penalty": penalty} | pool_folds(nats, [p.n_spikes for p in parts])
        for penalty, nats in zip(PENALTIES, np.transpose(gains), strict=True)
    )

    runs = pd.concat([ours.drop(columns="prior"), theirs], ignore_index=True)
    runs["finite"] = [np.isfinite(scores).all() for scores in runs["fold_scores"]]
    best = runs.sort_values("bits_per_spike", ascending=False).drop_duplicates("model")
    columns = ["model", "bin_size_ms", "penalty", "bits_per_spike", "standard_error"]
    used = {
        "units": recording.spikes.n_units,
        "seconds": recording.spikes.duration,
        "spikes": recording.spikes.counts.sum(),
        "all_folds_finite": runs["finite"].all(),
        "all_converged": ours["converged"].all(),
    }
    return Outcome(
        {"held_out_data": pd.DataFrame([used]), "held_out": best[columns]}, {"held_out_runs": runs}
    )


def _subset(
    trains: list[neo.SpikeTrain], n_units: int, seconds: float
) -> tuple[list[neo.SpikeTrain], Any]:
    kept = np.unique(np.linspace(0, len(trains) - 1, n_units).round().astype(int))
    start, stop = magnitude([trains[0].t_start, trains[0].t_stop], pq.s, "window").ravel()
    return [trains[unit] for unit in kept], [[start, min(start + seconds, stop)]] * pq.s
