"""Experiments on the integrate-and-fire network, whose dynamics the model does not share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import quantities as pq

from ..core.spikes import Array
from ..model.priors import DalePrior
from ..model.solvers.gradient import GradientSolver
from ._figures import EXCITATORY, INHIBITORY, plot_roc, plot_sweep
from ._outcome import Outcome, new_figure, over_seeds
from ._paper import BINNED, OURS, TSPE, Seeds, grid, seed_range, timed_fit
from .lif import LIF_VARIANTS, LifNetwork, simulate_lif_network
from .peers import fit_binned_ising, run_tspe
from .scoring import score_connectivity, score_matrix

_RECIPE = "paper's recipe"
_FITS: dict[str, dict[str, Any]] = {
    OURS: {},
    _RECIPE: {
        "prior": DalePrior(l1_penalty=0.5, sign_penalty=2),
        "emission_prior": None,
        "solver": GradientSolver(
            learning_rate=4e-4,
            max_iterations=200,
            emission_warmup=100,
            emission_interval=5,
            tolerance=0,
        ),
    },
}
_SCORES = ["auc", "auc_excitatory", "auc_inhibitory", "average_precision", "type_accuracy"]
_QUICK_SECONDS = 20


def lif(*, quick: bool, seeds: Seeds = 5) -> Outcome:
    """The paper's integrate-and-fire network: finding its synapses and its cells' types."""
    rows = []
    for (seed,) in grid(seed_range(seeds, quick)):
        network = _network("paper", seed, _QUICK_SECONDS if quick else None)
        for matrix, row in _estimates(network, [OURS, _RECIPE, BINNED, TSPE]):
            rows.append({"seed": seed} | row)
            if len(rows) == 1:
                figure = _four_panels(network, matrix)
    runs = pd.DataFrame(rows)
    return Outcome(
        {"lif": over_seeds(runs, ["method"], _SCORES)}, {"lif_runs": runs}, {"lif": figure}
    )


def lif_sweeps(*, quick: bool, seeds: Seeds = 3) -> Outcome:
    """The same network, against the bin size and against the recording's length."""
    sizes = (5, 50) if quick else (1, 2, 5, 10, 20, 50)
    lengths = (5, _QUICK_SECONDS) if quick else (6, 25, 98, 392)
    standard = _QUICK_SECONDS if quick else 98
    by_size, by_length = [], []
    for (seed,) in grid(seed_range(seeds, quick)):
        network = _network("paper", seed, max(lengths))
        for size in sizes:
            estimates = _estimates(_first(network, standard), [OURS, BINNED, TSPE], size * pq.ms)
            by_size += [{"seed": seed, "bin_size_ms": size} | row for _, row in estimates]
        for length in lengths:
            estimates = _estimates(_first(network, length), [OURS, BINNED, TSPE])
            by_length += [{"seed": seed, "duration_s": length} | row for _, row in estimates]

    figure, axes = new_figure(1, 2, (8, 3.4))
    outcome = Outcome({}, {}, {"lif_sweeps": figure})
    for ax, rows, column, stem, label in [
        (axes[0], by_size, "bin_size_ms", "lif_bin_size", "bin size (ms)"),
        (axes[1], by_length, "duration_s", "lif_duration", "recording length (s)"),
    ]:
        runs = outcome.details[f"{stem}_runs"] = pd.DataFrame(rows)
        scores = ["auc", "type_accuracy", "converged"]
        outcome.tables[stem] = over_seeds(runs, [column, "method"], scores)
        plot_sweep(ax, runs, column, "auc")
        ax.set(xlabel=label, ylabel="AUC", ylim=(0.45, 1))
    return outcome


def lif_variants(*, quick: bool, seeds: Seeds = 3) -> Outcome:
    """Harder networks: spread delays, low rates, and unrecorded cells with shared bursts."""
    variants = ["hidden_bursts"] if quick else [name for name in LIF_VARIANTS if name != "paper"]
    rows = []
    for variant, seed in grid(variants, seed_range(seeds, quick)):
        network = _network(variant, seed, _QUICK_SECONDS if quick else None)
        rate = np.median([len(train) / float(train.t_stop) for train in network.spiketrains])
        case = {"seed": seed, "variant": variant, "median_rate_hz": rate}
        rows += [case | row for _, row in _estimates(network, [OURS, BINNED, TSPE])]
    runs = pd.DataFrame(rows)

    figure, axes = new_figure(1, len(variants), (3.3 * len(variants), 2.6))
    for ax, (variant, own) in zip(axes, runs.groupby("variant", sort=False), strict=True):
        for method, scores in own.groupby("method", sort=False)["average_precision"]:
            ax.plot([method] * len(scores), scores, "o", fillstyle="none")
        ax.set(title=variant, ylabel="average precision", ylim=(0, 1), xmargin=0.2)
    return Outcome(
        {"lif_variants": over_seeds(runs, ["variant", "method"], _SCORES)},
        {"lif_variants_runs": runs},
        {"lif_variants": figure},
    )


@cache
def _network(variant: str, seed: int, seconds: float | None) -> LifNetwork:
    duration = {"duration": seconds * pq.s} if seconds else {}
    return simulate_lif_network(seed=seed, **{**LIF_VARIANTS[variant], **duration})


def _first(network: LifNetwork, seconds: float) -> LifNetwork:
    trains = [train[train < seconds * pq.s] for train in network.spiketrains]
    return replace(network, spiketrains=[t.time_slice(0 * pq.s, seconds * pq.s) for t in trains])


def _estimates(
    network: LifNetwork, methods: list[str], bin_size: pq.Quantity | None = None
) -> Iterator[tuple[Array, dict[str, Any]]]:
    """Each method's matrix and row of scores, at its own default bin size unless one is given."""
    truth, types = network.weight_matrix, network.types
    size = {} if bin_size is None else {"bin_size": bin_size}
    for method in methods:
        if method in _FITS:
            connectivity, cost = timed_fit(network.spiketrains, **_FITS[method], **size)
            matrix = connectivity.coupling_matrix
            scores = score_connectivity(connectivity, truth, true_types=types)
            row = scores.loc["couplings"].to_dict() | cost
        else:
            matrix = (run_tspe if method == TSPE else fit_binned_ising)(network.spiketrains, **size)
            # The paper's rule, which leaves no unit undetermined, so that all are judged alike.
            guessed = np.where(matrix.sum(axis=0) > 0, 1, -1)
            row = score_matrix(matrix, truth, types=guessed, true_types=types)
        # Couplings are not conductances.
        yield matrix, {"method": method} | row | {"mse": np.nan}


def _four_panels(network: LifNetwork, couplings: Array) -> Any:
    figure, (inferred_ax, roc_ax, true_ax, sum_ax) = new_figure(2, 2, (8, 6.2))
    truth, excitatory = network.weight_matrix, network.types > 0
    for ax, matrix, title in [
        (inferred_ax, couplings, "inferred couplings, $J$"),
        (true_ax, truth, "true conductances, $W$ (nS)"),
    ]:
        limit = np.abs(matrix).max()
        figure.colorbar(ax.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit), ax=ax)
        ax.set(title=title, xlabel="source", ylabel="target")
    roc_ax.set_prop_cycle(color=["black", EXCITATORY, INHIBITORY])
    plot_roc(roc_ax, truth, couplings, "all")
    for name, cells, color in [
        ("excitatory", excitatory, EXCITATORY),
        ("inhibitory", ~excitatory, INHIBITORY),
    ]:
        plot_roc(roc_ax, truth, couplings, f"{name} sources", cells)
        sum_ax.bar(np.flatnonzero(cells), couplings.sum(axis=0)[cells], color=color, label=name)
    sum_ax.set(xlabel="source", ylabel="sum of outgoing couplings")
    sum_ax.legend(frameon=False, fontsize="small", title="true type")
    return figure
