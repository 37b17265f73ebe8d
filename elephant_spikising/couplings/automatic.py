"""The cheap selection behind `infer_connectivity`: one split, and one setting at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import quantities as pq

from ..core.threads import Threads
from ..core.units import magnitude
from ..model.binning import count_bins
from ..model.priors import DalePrior
from ..model.solvers.newton import NewtonSolver
from ..recording import Recording
from ..recording.covariates import Covariates
from ..result.diagnostics import Selection
from ..screening.shared_input import DRIFTING_SHARE, SharedInput
from .cross_validation import BIN_SIZES
from .estimator import TooFewSpikesError, check_fit
from .folds import Fold, cut_into_blocks, score_all, score_row, split
from .limits import MAX_BINS
from .settings import Settings

# The paper's prior for its LIF network, and the same with 4 and 16 times the sparsity penalty.
_PRIORS = tuple(DalePrior(l1_penalty=l1) for l1 in (0.5, 2.0, 8.0))
# Choices are made on blocks spread over the recording that sum to about this many unit-seconds,
# but on no less than this many seconds.
_BUDGET, _LEAST_TIME = 16_000, 100.0
# Stopping two standard errors short costs a unit about two nats, far less than settings differ by.
_QUICK = NewtonSolver(tolerance=2.0, max_iterations=15)
# The share by which a score must exceed that of the paper's setting.
_CLEAR = 0.05

Row = dict[str, Any]


def choose_settings(
    recording: Recording,
    shared: SharedInput,
    covariates: Covariates,
    given: Mapping[str, Any],
    threads: Threads,
    executor: Executor | None,
    max_bins: int | None,
) -> tuple[Settings, Selection]:
    """Fill in what the user left open: the bin size, then shared input, then the prior."""
    settings = Settings(**given)
    reasons = [f"{name} was given." for name in given]
    sizes = [size for size in BIN_SIZES if _suits(recording, size, max_bins)]
    options: dict[str, Sequence[Any]] = {
        "bin_size": [settings.bin_size] if "bin_size" in given else sizes,
        "shared_input": (True, False),
        "prior": _PRIORS,
    }
    # Slow synapses also make the population's past a good predictor, and modelling it would
    # take their couplings away. So shared input is a candidate only where units show it.
    if "shared_input" not in given and shared.is_present:
        settings = replace(settings, shared_input=True)
    elif "shared_input" not in given:
        reasons.append(
            "Shared input is not modelled: the units do not fire together, and no more than "
            f"{DRIFTING_SHARE:.0%} of them drift."
        )
        del options["shared_input"]

    rows: dict[tuple[Any, ...], Row] = {}
    try:
        fold = _quick_fold(recording, covariates, options["bin_size"])
        for name in [name for name in options if name not in given]:
            rough = replace(settings, solver=_QUICK, e_step="forward")
            candidates = [replace(rough, **{name: value}) for value in options[name]]
            scored = _score(fold, candidates, rows, threads, executor)
            best = _winner(name, options[name], scored)
            settings = replace(settings, **{name: options[name][best]})
            reasons.append(_reason(name, scored, best, fold))
    except TooFewSpikesError:
        reasons.append("There is too little data to hold any out, so defaults fill in the rest.")
    check_fit(recording, settings, max_bins)
    return settings, Selection(tuple(reasons), tuple(rows.values()))


def _suits(recording: Recording, bin_size: pq.Quantity, max_bins: int | None) -> bool:
    """Whether bins of this size are neither too many, nor too long for short epochs."""
    n_bins = count_bins(recording.spikes, float(bin_size.rescale(pq.s)))
    short = bin_size > Settings().bin_size and np.median(n_bins) < 4
    return not short and n_bins.sum() <= (max_bins or MAX_BINS)


def _quick_fold(recording: Recording, covariates: Covariates, bin_sizes: Sequence[Any]) -> Fold:
    """One split that holds out a quarter, of a part of the recording if it is long."""
    spikes = recording.spikes
    share = min(max(_BUDGET / spikes.n_units, _LEAST_TIME) / spikes.duration, 1)
    blocks = cut_into_blocks(recording, round(32 / share), magnitude(bin_sizes, pq.s, "bin_size"))
    kept = np.linspace(0, len(blocks) - 1, max(round(share * len(blocks)), min(4, len(blocks))))
    return split(recording, covariates, blocks[np.rint(kept).astype(int)], 4)[1]


def _score(
    fold: Fold,
    candidates: Sequence[Settings],
    known: dict[tuple[Any, ...], Row],
    threads: Threads,
    executor: Executor | None,
) -> list[Row]:
    """The candidates' rows. Those not yet `known` are fitted, and added to it."""
    keys = [(each.bin_seconds, each.shared_input, each.prior) for each in candidates]
    new = {key: each for key, each in zip(keys, candidates, strict=True) if key not in known}
    # Fits that differ only in the prior share a task, because one starts from the other.
    groups = [list(group) for _, group in groupby(new, key=lambda key: key[:2])]
    tasks = [(fold, [new[key] for key in group]) for group in groups]
    for group, results in zip(groups, score_all(tasks, threads, executor), strict=True):
        for key, nats, converged in zip(group, *results, strict=True):
            known[key] = score_row(new[key], [nats], [fold.n_spikes], converged)
    return [known[key] for key in keys]


def _winner(name: str, values: Sequence[Any], rows: Sequence[Row]) -> int:
    """The best candidate; but the paper's bin size and prior stay unless clearly beaten.

    A slight gain in prediction often comes from a cell's own regularity or from dropping weak
    couplings, and neither gives a better network.
    """
    scores = [row["bits_per_spike"] for row in rows]
    best, usual = int(np.argmax(scores)), getattr(Settings(), name)
    for index, value in enumerate(values):
        close = scores[best] - scores[index] < _CLEAR * abs(scores[index])
        if name != "shared_input" and value == usual and close:
            return index
    return best


def _reason(name: str, rows: Sequence[Row], best: int, fold: Fold) -> str:
    if name == "bin_size":
        subject, labels = "The bin size", [f"{row['bin_size_ms']:g} ms" for row in rows]
    elif name == "prior":
        subject, labels = "The sparsity penalty", [f"{row['prior'].l1_penalty:g}" for row in rows]
    else:
        subject, labels = "The units fire together or drift. Shared input", ["modelled", "left out"]
    scores = (
        f"{label}: {row['bits_per_spike']:.3f}" for label, row in zip(labels, rows, strict=True)
    )
    top = rows[best]["bits_per_spike"] == max(row["bits_per_spike"] for row in rows)
    verdict = "best predicted" if top else f"no other beat by {_CLEAR:.0%} on"
    return (
        f"{subject} is {labels[best]}, which {verdict} {fold.held_out.spikes.duration:.3g} s of "
        f"held-out time (in bits per spike, {'; '.join(scores)})."
    )
