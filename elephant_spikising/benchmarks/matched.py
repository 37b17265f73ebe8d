"""Experiments on spike trains drawn from the model itself, with Gaussian couplings."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import linregress

from ..core.spikes import Array
from ..model.solvers.gradient import GradientSolver
from ..model.solvers.newton import NewtonSolver
from ..result.parameters import Parameters
from ._figures import SYMBOLS, off_diagonal, plot_against_truth, plot_sweep
from ._outcome import Outcome, new_figure, over_seeds
from ._paper import (
    BINNED,
    EMISSIONS,
    LEARNED,
    OURS,
    TRUE_STATES,
    MatchedData,
    Seeds,
    gaussian_parameters,
    grid,
    seed_range,
    squared_errors,
)

_NO_PRIORS: dict[str, Any] = {"prior": None, "emission_prior": None}
_ERRORS = [f"{name}_mse" for name in LEARNED]


def gaussian(*, quick: bool, seeds: Seeds = 3) -> Outcome:
    """Gaussian couplings: the error against the recording's length and the couplings' scale."""
    n_units, lengths = (20, (1000, 4000)) if quick else (100, (3125, 12_500, 50_000))
    rows = []
    examples: dict[int, tuple[Array, Array]] = {}
    for seed, scale, n_bins in grid(seed_range(seeds, quick), (0.5, 1, 2), lengths):
        rng = np.random.default_rng(seed)
        data = MatchedData.draw(gaussian_parameters(n_units, scale, rng), n_bins, rng)
        connectivity, row = data.fit(**_NO_PRIORS)
        case = {"seed": seed, "g": scale, "bins": n_bins}
        rows.append(case | {"method": OURS} | row)
        if scale == 1:
            rows += [case | data.peer(method) for method in (TRUE_STATES, BINNED)]
            examples.setdefault(n_bins, (data.truth.coupling_matrix, connectivity.coupling_matrix))
    runs = pd.DataFrame(rows)
    ours = runs[runs["method"] == OURS]
    slopes = pd.DataFrame(
        {"seed": seed, "g": g, "slope": np.polyfit(np.log(own["bins"]), np.log(own["mse"]), 1)[0]}
        for (seed, g), own in ours.groupby(["seed", "g"])
    )

    figure, (ax, *others) = new_figure(1, 1 + len(lengths), (10, 2.8))
    ax.plot(lengths, ours["mse"].min() * 0.7 * lengths[-1] / np.array(lengths), "k:", label="$1/T$")
    plot_sweep(ax, ours, "bins", "mse", by="g", label="$g$ = {:g}")
    ax.set(yscale="log", xlabel="bins, $T$", ylabel="MSE of $J$")
    for ax, (n_bins, (truth, estimate)) in zip(others, examples.items(), strict=True):
        plot_against_truth(ax, truth, estimate, "$J$", markersize=1)
        ax.set(title=f"$g$ = 1, $T$ = {n_bins:,}", xlim=(-0.6, 0.6), ylim=(-0.6, 0.6))
    return Outcome(
        {
            "gaussian": over_seeds(runs, ["g", "bins", "method"], ["mse", "converged"]),
            "gaussian_slope": over_seeds(slopes, ["g"], ["slope"]),
        },
        {"gaussian_runs": runs},
        {"gaussian": figure},
    )


def _wrong_start(seed: int, quick: bool) -> tuple[MatchedData, Parameters]:
    """The paper's default data, and a start that is wrong in everything that is learned."""
    n_units, n_bins = (20, 4000) if quick else (100, 50_000)
    rng = np.random.default_rng(seed)
    data = MatchedData.draw(gaussian_parameters(n_units, 1, rng), n_bins, rng)
    start = gaussian_parameters(n_units, 1, rng, mean_field=0, rates=(5, 0.1), recovery_time=0.05)
    return data, start


def joint_learning(*, quick: bool, seeds: Seeds = 3) -> Outcome:
    """Learning the network and the emissions together, from a wrong start."""
    gradient = GradientSolver(max_iterations=60, emission_warmup=0, emission_interval=1)
    rows, histories = [], []
    for (seed,) in grid(seed_range(seeds, quick)):
        data, start = _wrong_start(seed, quick)
        first = {"iteration": 0} | squared_errors(start, data.truth)
        rows.append({"seed": seed, "fit": "start"} | first)
        # The paper's solver is slow, so it runs on the first seed only.
        for solver in [NewtonSolver()] if seed else [NewtonSolver(), gradient]:
            iterations, row = data.history(start, solver=solver, **_NO_PRIORS)
            errors = pd.concat([pd.DataFrame([first]), data.errors(iterations)])
            case = {"seed": seed, "fit": type(solver).__name__}
            histories.append(errors.assign(**case))
            rows.append(case | row | errors.iloc[-1].to_dict())
    runs, history = pd.DataFrame(rows), pd.concat(histories, ignore_index=True)

    figure, (objective_ax, *axes) = new_figure(1, 3, (10, 3))
    _plot_objectives(objective_ax, histories[:2])
    for ax, errors in zip(axes, histories, strict=False):
        for name in LEARNED:
            ax.semilogy(errors["iteration"], errors[f"{name}_mse"], label=SYMBOLS[name])
        ax.set(title=errors["fit"].iloc[0], xlabel="iteration", ylabel="MSE")
    axes[1].legend(frameon=False, fontsize="small", ncols=3)
    return Outcome(
        {"joint_learning": over_seeds(runs, ["fit"], [*_ERRORS, "iteration", "converged"])},
        {"joint_learning_runs": runs, "joint_learning_history": history},
        {"joint_learning": figure},
    )


def e_steps(*, quick: bool, seeds: Seeds = 3) -> Outcome:
    """The forward E-step against the forward-backward one: objective, errors and cost."""
    schemes = ("forward", "forward-backward")
    small, _ = _wrong_start(0, quick=True)
    for e_step in schemes:
        # So that neither scheme's cost includes compiling.
        small.fit(e_step=e_step, solver=NewtonSolver(max_iterations=2))
    rows, histories, estimates = [], [], []
    for (seed,) in grid(seed_range(seeds, quick)):
        data, start = _wrong_start(seed, quick)
        for e_step in schemes:
            iterations, row = data.history(start, e_step=e_step, **_NO_PRIORS)
            errors, case = data.errors(iterations), {"seed": seed, "fit": e_step}
            best = int(errors["objective"].argmax())
            rows.append(case | row | errors.iloc[best].to_dict())
            histories.append(errors.assign(**case))
            estimates.append((data.truth, iterations[best].parameters))
    runs = pd.DataFrame(rows).rename(columns={"iteration": "best_iteration"})
    forward = runs.groupby("seed")[["objective", "cpu_s"]].transform("first")
    runs["objective_gain"] = runs["objective"] - forward["objective"]
    runs["cpu_ratio"] = runs["cpu_s"] / forward["cpu_s"]

    figure, axes = new_figure(2, 3, (10, 5.2))
    _plot_objectives(axes[0], histories[:2])
    for column, name, size in [(1, "coupling_matrix", 1), (2, "local_field", 5)]:
        for errors, pair, marker in zip(histories, estimates, "o+", strict=False):
            axes[column].semilogy(
                errors["iteration"], errors[f"{name}_mse"], **_best_marked(errors)
            )
            truth, estimate = (getattr(parameters, name) for parameters in pair)
            style = {"marker": marker, "markersize": size}
            plot_against_truth(axes[3 + column], truth, estimate, SYMBOLS[name], **style)
        axes[column].set(xlabel="iteration", ylabel=f"MSE of {SYMBOLS[name]}")
    axes[3].bar(schemes, runs.groupby("fit")["cpu_ratio"].mean(), color=["C0", "C1"], width=0.5)
    axes[3].set(ylabel="relative CPU time")
    scores = ["objective_gain", *_ERRORS[:2], "best_iteration", "iterations", "cpu_ratio"]
    return Outcome(
        {"e_steps": over_seeds(runs, ["fit"], scores)},
        {"e_steps_runs": runs, "e_steps_history": pd.concat(histories)},
        {"e_steps": figure},
    )


def _best_marked(history: pd.DataFrame) -> dict[str, Any]:
    return {"marker": "o", "markevery": [history["objective"].argmax()]}


def _plot_objectives(ax: Any, histories: list[pd.DataFrame]) -> None:
    best = max(history["objective"].max() for history in histories)
    for history in histories:
        style = {"label": history["fit"].iloc[0], **_best_marked(history)}
        ax.plot(history["iteration"], history["objective"] - best, **style)
    ax.set(xlabel="iteration", ylabel="objective less the best (nats)", yscale="symlog")
    ax.set_ylim(top=1)
    ax.legend(frameon=False, fontsize="small")


def noisy_emissions(*, quick: bool, seeds: Seeds = 3) -> Outcome:
    """States that spikes show only dimly: the latent fit against a binned one."""
    n_units, n_bins = (10, 30_000) if quick else (30, 100_000)
    settings = {"mean_field": -1, "refractory_period": 0.05}
    figure, axes = new_figure(1, 2, (8, 3.4))
    panels = dict(zip([(3, 0.3), (1.5, 0.1)], axes, strict=True))
    rows = []
    for seed, rates in grid(seed_range(seeds, quick), panels):
        rng = np.random.default_rng(seed)
        truth = gaussian_parameters(n_units, 1.5, rng, rates=rates, **settings)
        data = MatchedData.draw(truth, n_bins, rng)
        matrices = {method: data.estimate(method) for method in (BINNED, TRUE_STATES)}
        scores = {method: data.score(method, matrix) for method, matrix in matrices.items()}
        for method, known in {"emissions known": EMISSIONS, "emissions learned": ()}.items():
            connectivity, scores[method] = data.fit(known, prior=None)
            matrices[method] = connectivity.coupling_matrix
        case = {"seed": seed, "rates": "{:g}, {:g}".format(*rates)}
        for method, matrix in matrices.items():
            line = linregress(off_diagonal(truth.coupling_matrix), off_diagonal(matrix))
            shape = {"method": method, "slope": line.slope, "correlation": line.rvalue}
            rows.append(case | shape | scores[method])
        for method in () if seed else ("emissions learned", BINNED):
            ax = panels[rates]
            plot_against_truth(ax, truth.coupling_matrix, matrices[method], "$J$", label=method)
            ax.set(title="{:g} and {:g} spikes per bin".format(*rates))
            ax.legend(frameon=False, fontsize="small", markerscale=4)
    runs = pd.DataFrame(rows)
    runs["gain"] = runs.groupby(["seed", "rates"])["mse"].transform("first") / runs["mse"]
    shown = ["mse", "gain", "slope", "correlation", "converged"]
    return Outcome(
        {"noisy_emissions": over_seeds(runs, ["rates", "method"], shown)},
        {"noisy_emissions_runs": runs},
        {"noisy_emissions": figure},
    )
