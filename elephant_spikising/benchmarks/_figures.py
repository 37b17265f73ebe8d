"""Panels that several of the paper's figures share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..core.extras import require
from ..core.spikes import Array

EXCITATORY, INHIBITORY = "#b2182b", "#2166ac"
SYMBOLS = {
    "coupling_matrix": "$J$",
    "local_field": "$h$",
    "active_rate": r"$\lambda^+$",
    "inactive_rate": r"$\lambda^-$",
    "recovery_time": "$c$",
}


def off_diagonal(matrix: Array) -> Array:
    return matrix[~np.eye(len(matrix), dtype=bool)]


def plot_sweep(
    ax: Any, runs: pd.DataFrame, x: str, y: str, by: str = "method", label: str = "{}"
) -> None:
    """A line for each value of `by`: the mean over seeds, with bars for their range."""
    lines = runs.dropna(subset=y).groupby(by, sort=False)
    for (name, rows), marker in zip(lines, "osv^D", strict=False):
        points = rows.groupby(x)[y].agg(["mean", "min", "max"])
        mean, low, high = points.to_numpy().T
        ax.errorbar(
            points.index,
            mean,
            np.abs([mean - low, high - mean]),
            marker=marker,
            fillstyle="none",
            capsize=2,
            label=label.format(name),
        )
    ticks = sorted(runs[x].unique())
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{tick / 1000:g}k" if tick >= 1000 else f"{tick:g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.legend(frameon=False, fontsize="small")


def plot_against_truth(ax: Any, truth: Array, estimate: Array, symbol: str, **style: Any) -> None:
    if truth.ndim == 2:
        truth, estimate = off_diagonal(truth), off_diagonal(estimate)
    ax.plot(truth, estimate, **{"linestyle": "", "marker": ".", "markersize": 2} | style)
    ax.axline((truth[0], truth[0]), slope=1, color="black", linewidth=0.7)
    ax.set(xlabel=f"true {symbol}", ylabel=f"inferred {symbol}")


def plot_roc(ax: Any, truth: Array, estimate: Array, label: str, sources: Any = True) -> None:
    """How well the size of the estimate finds the true edges from these sources."""
    metrics = require("sklearn.metrics", "benchmarks")
    pairs = ~np.eye(len(truth), dtype=bool) & sources
    false_rate, true_rate, _ = metrics.roc_curve(truth[pairs] != 0, np.abs(estimate[pairs]))
    ax.plot(false_rate, true_rate, label=f"{label}: AUC {metrics.auc(false_rate, true_rate):.3f}")
    ax.plot([0, 1], [0, 1], color="0.7", linewidth=0.7, linestyle=":")
    ax.set(xlabel="false positive rate", ylabel="true positive rate")
    ax.legend(frameon=False, fontsize="small", loc="lower right")
