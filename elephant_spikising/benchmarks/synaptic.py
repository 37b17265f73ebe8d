"""Synapse detection on networks that are simulated here: with synapses, and without any."""

from __future__ import annotations

from typing import Any

import neo
import numpy as np
import pandas as pd
import quantities as pq

from ..core.spikes import Array
from ._outcome import Outcome
from .ground_truth import Known, detect, score_known, tables_of
from .lif import LIF_VARIANTS, simulate_lif_network
from .point_processes import unconnected_trains, volley_trains

_SEEDS = {"paper": 5, "spread_delays": 3, "hidden_bursts": 3, "low_rates": 3}


def synapses(*, quick: bool = False) -> Outcome:
    """Score detect_synapses on the LIF networks, and count its calls among unconnected units."""
    variants = {"paper": 1} if quick else _SEEDS
    runs = pd.DataFrame(
        {"network": name, "seed": seed} | score_known(_lif(name, seed, quick))
        for name, n_seeds in variants.items()
        for seed in range(n_seeds)
    )
    means = runs.groupby("network", sort=False).mean().reset_index()

    size = (8, 100.0) if quick else (40, 600.0)
    nulls = pd.DataFrame(
        {"network": name, "seed": seed} | _false_calls(simulate(seed, *size), size[1])
        for name, simulate, n_seeds in (
            ("confounds", unconnected_trains, 20),
            ("volleys", volley_trains, 10),
        )
        for seed in range(1 if quick else n_seeds)
    )
    summary = nulls.groupby("network", sort=False).agg(
        seeds=("seed", "size"),
        seeds_with_a_call=("calls", np.count_nonzero),
        calls=("calls", "sum"),
        typed_fraction=("typed_fraction", "mean"),
    )
    tables = tables_of(means, "synapses", ["network"])
    tables["synapses_unconnected"] = summary.reset_index()
    return Outcome(tables, {"synapses_runs": runs, "synapses_unconnected_runs": nulls})


def _lif(variant: str, seed: int, quick: bool) -> Known:
    settings = {**LIF_VARIANTS[variant], **({"duration": 10 * pq.s} if quick else {})}
    network = simulate_lif_network(seed=seed, **settings)
    delay = network.delay_matrix.rescale(pq.s).magnitude
    return Known(network.spiketrains, network.weight_matrix, delay)


def _false_calls(trains: list[Array], duration: float) -> dict[str, Any]:
    found = detect([neo.SpikeTrain(train, duration, "s") for train in trains])
    return {
        "calls": np.count_nonzero(found.sign_matrix),
        "typed_fraction": np.mean(found.types != 0),
    }
