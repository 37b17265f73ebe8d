"""Experiments on spike trains drawn from the model, with sparse or Dale-consistent couplings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.spikes import Array
from ..model.priors import DalePrior, SparsePrior
from ..model.solvers.gradient import GradientSolver
from ._figures import EXCITATORY, INHIBITORY, plot_roc, plot_sweep
from ._outcome import Outcome, new_figure, over_seeds
from ._paper import (
    BINNED,
    EMISSIONS,
    OURS,
    TSPE,
    MatchedData,
    Seeds,
    grid,
    matched_parameters,
    seed_range,
)

_DALE_PRIOR = DalePrior(l1_penalty=25, sign_penalty=50)


def _laplace_sizes(n_units: int, rate: float, least: float, rng: np.random.Generator) -> Array:
    sizes = rng.exponential(1 / rate, (n_units, n_units))
    return np.where(sizes < least, 0, sizes)


def sparse(*, quick: bool, seeds: Seeds = 3) -> Outcome:
    """Sparse couplings under the Laplace prior: finding which are there."""
    n_units, lengths = (20, (5000, 20_000)) if quick else (100, (10_000, 20_000, 40_000, 80_000))
    figure, (roc_ax, mse_ax) = new_figure(1, 2, (8, 3.4))
    rows = []
    for seed, n_bins in grid(seed_range(seeds, quick), lengths):
        rng = np.random.default_rng(seed)
        sizes = _laplace_sizes(n_units, 20, 0.035, rng)
        truth = matched_parameters(sizes * rng.choice([-1, 1], sizes.shape), rng)
        data = MatchedData.draw(truth, n_bins, rng)
        connectivity, row = data.fit(EMISSIONS, prior=SparsePrior(20))
        case = {"seed": seed, "bins": n_bins}
        rows.append(case | {"method": OURS} | row)
        # The peers cost far more than the fit, so they run at only some lengths.
        peers = {lengths[0]: (BINNED, TSPE), lengths[-1]: (BINNED,)}.get(n_bins, ())
        rows += [case | data.peer(method) for method in peers]
        if not seed:
            label = f"$T$ = {n_bins:,}"
            plot_roc(roc_ax, truth.coupling_matrix, connectivity.coupling_matrix, label)
    runs = pd.DataFrame(rows)
    plot_sweep(mse_ax, runs, "bins", "mse")
    mse_ax.set(yscale="log", xlabel="bins, $T$", ylabel="MSE of $J$")
    return Outcome(
        {"sparse": over_seeds(runs, ["bins", "method"], ["auc", "mse"])},
        {"sparse_runs": runs},
        {"sparse": figure},
    )


def dale(*, quick: bool, seeds: Seeds = 3) -> Outcome:
    """Couplings that obey Dale's principle: finding each unit's type and each edge's sign."""
    n_units, lengths = (25, (5000, 50_000)) if quick else (100, (10_000, 50_000, 200_000))
    types = np.where(np.arange(n_units) < 0.8 * n_units, 1, -1)
    rows = []
    for seed, n_bins in grid(seed_range(seeds, quick), lengths):
        rng = np.random.default_rng(seed)
        truth = matched_parameters(_laplace_sizes(n_units, 50, 0.015, rng) * types, rng)
        data = MatchedData.draw(truth, n_bins, rng)
        case = {"seed": seed, "bins": n_bins}
        rows.append(case | {"method": OURS} | data.fit(EMISSIONS, prior=_DALE_PRIOR)[1])
        peers = {lengths[0]: (BINNED, TSPE), lengths[1]: (BINNED,)}.get(n_bins, ())
        rows += [case | data.peer(method) for method in peers]
        if (seed, n_bins) == (0, lengths[1]):
            history = _types_by_iteration(data, types, rng, quick)
    runs = pd.DataFrame(rows)

    figure, (type_ax, sign_ax) = new_figure(1, 2, (8, 3.4))
    for name, color in {"excitatory": EXCITATORY, "inhibitory": INHIBITORY, "wrong": "k"}.items():
        type_ax.plot(history["iteration"], history[name], color=color, label=name)
    for count in np.unique(types, return_counts=True)[1]:
        type_ax.axhline(count, color="0.7", linewidth=0.7, linestyle=":")
    type_ax.set(xlabel="iteration", ylabel="units")
    type_ax.legend(frameon=False, fontsize="small")
    plot_sweep(sign_ax, runs, "bins", "sign_accuracy")
    sign_ax.set(xlabel="bins, $T$", ylabel="true edges with the right sign")
    return Outcome(
        {"dale": over_seeds(runs, ["bins", "method"], ["type_accuracy", "sign_accuracy", "auc"])},
        {"dale_runs": runs, "dale_history": history},
        {"dale": figure},
    )


def _types_by_iteration(
    data: MatchedData, types: Array, rng: np.random.Generator, quick: bool
) -> pd.DataFrame:
    """The types under the paper's learning rate.

    The start is random, because from zero couplings the first step already gets them right.
    """
    random = rng.laplace(0, 1 / 50, (len(types), len(types))) * (1 - np.eye(len(types)))
    solver = GradientSolver(learning_rate=1e-6, max_iterations=150)
    if quick:
        solver = GradientSolver(learning_rate=5e-5, max_iterations=20)
    start = replace(data.truth, coupling_matrix=random, local_field=np.zeros(len(types)))
    iterations, _ = data.history(start, known=EMISSIONS, prior=_DALE_PRIOR, solver=solver)
    excitatory = np.array([random.sum(axis=0) > 0, *(each.dale_score > 0.5 for each in iterations)])
    return pd.DataFrame(
        {
            "iteration": range(len(excitatory)),
            "excitatory": excitatory.sum(axis=1),
            "inhibitory": (~excitatory).sum(axis=1),
            "wrong": (excitatory != (types > 0)).sum(axis=1),
        }
    )
