"""The cheap selection behind `infer_connectivity`: one split, and one setting at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import chain, groupby
from typing import Any

import numpy as np
import quantities as pq

from ..core.threads import Threads
from ..core.units import magnitude
from ..model.binning import count_bins
from ..model.priors import DalePrior, EmissionPrior
from ..model.solvers.newton import NewtonSolver
from ..recording import Recording
from ..recording.covariates import Covariates
from ..result.diagnostics import Selection
from ..screening.shared_input import DRIFTING_SHARE, SharedInput
from .cross_validation import BIN_SIZES
from .estimator import TooFewSpikesError, check_fit
from .folds import Fold, Score, cut_into_blocks, score_all, score_row, split, start_key
from .limits import MAX_BINS
from .settings import Settings

# The paper's prior for its LIF network, and the same with 4 and 16 times the sparsity penalty.
_PRIORS = tuple(DalePrior(l1_penalty=l1) for l1 in (0.5, 2.0, 8.0))
# Choices are made on blocks spread over the recording that sum to about this many unit-seconds,
# but on no less than this many seconds.
_BUDGET, _LEAST_TIME = 16_000, 100.0
# Stopping two standard errors short costs a unit about two nats, far less than settings differ by.
_QUICK = NewtonSolver(tolerance=2.0, max_iterations=15)
# With more units, even coarse bins are dear: once one predicts clearly worse, no coarser is tried.
_MANY_UNITS = 50
# A tolerance is for all of a unit's couplings together. This leaves each of many under 0.03
# standard errors short, in the root mean square.
_FOR_MANY = NewtonSolver(tolerance=0.2)
# Under shared input, free emissions turn each state into a slow trace of the population, and the
# couplings into its echo. They predict better, but settle slowly, in one of several optima.
_FIRM = EmissionPrior(spike_fraction=1)
# The share by which a score must exceed that of the paper's setting.
_CLEAR = 0.05
# The field's variance is left out only if that raises the score by this share, which is more than
# quick fits differ by anyway.
_SLIGHT = 0.01
# Bins this fine are tried if the finest of the others won, and if they make at most this many
# unit-bins: as many as 100 units in 40 minutes of 5 ms bins.
_FINE, _MOST_FINE_CELLS = 2 * pq.ms, 5e7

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
    """Fill in what the user left open: the bin size, shared input, the prior, and the variance."""
    settings = Settings(**given)
    reasons = [f"{name} was given." for name in given]
    sizes = [size for size in BIN_SIZES if _suits(recording, size, max_bins)]
    options: dict[str, Sequence[Any]] = {
        # States that persist need bins that are shorter than their lives.
        "bin_size": sizes[:1] if settings.persistent else sizes,
        "shared_input": (True, False),
        "prior": _PRIORS,
        "field_variance": (True, False),
    }
    options = {name: values for name, values in options.items() if name not in given}
    # With persistent states, the correction makes the couplings too large.
    if settings.persistent or not settings.solver._extends:
        options.pop("field_variance", None)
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
    free = settings.emission_prior
    if settings.shared_input and "emission_prior" not in given:
        settings = replace(settings, emission_prior=_FIRM)

    scorer, many = _Scorer(threads, executor), recording.spikes.n_units > _MANY_UNITS
    try:
        fold = _quick_fold(recording, covariates, options.get("bin_size", [settings.bin_size]))
        waiting, why = list(options), {}
        while waiting:
            name = waiting.pop(0)
            in_turn = many and name == "bin_size"
            rows = scorer.rows(fold, settings, name, options[name][: 2 if in_turn else None])
            while len(rows) < len(options[name]) and _beats(rows[-1], rows[-2], -_CLEAR):
                rows = scorer.rows(fold, settings, name, options[name][: len(rows) + 1])
            best = _winner(name, options[name][: len(rows)], rows)
            settings = replace(settings, **{name: options[name][best]})
            why[name] = _reason(name, rows, best, fold)
            if name == "shared_input" and not settings.shared_input:
                # The bin size was chosen for another model.
                settings = replace(settings, emission_prior=free)
                waiting = [each for each in options if each != name]
        reasons += why.values()
        # Last, because every fit in such bins is dear.
        if "bin_size" in options and _may_refine(recording, settings, max_bins):
            rows = scorer.rows(fold, settings, "bin_size", [_FINE, settings.bin_size])
            if _beats(rows[0], rows[1], _CLEAR):
                settings = replace(settings, bin_size=_FINE)
                reasons.append(_reason("finer", rows, 0, fold))
    except TooFewSpikesError:
        reasons.append("There is too little data to hold any out, so defaults fill in the rest.")
    if settings.emission_prior != free:
        reasons.append(
            "With shared input, a firm prior keeps the emissions near their start values."
        )
    if many and "solver" not in given:
        settings = replace(settings, solver=_FOR_MANY)
    check_fit(recording, settings, max_bins)
    return settings, Selection(tuple(reasons), tuple(scorer.known.values()))


def _may_refine(recording: Recording, settings: Settings, max_bins: int | None) -> bool:
    n_cells = recording.spikes.n_units * count_bins(recording.spikes, float(_FINE.simplified)).sum()
    affordable = n_cells <= _MOST_FINE_CELLS and _suits(recording, _FINE, max_bins)
    return bool(settings.bin_size == BIN_SIZES[0] and affordable)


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


class _Scorer:
    """Scores candidates once each, and starts each fit from the last one that is like it."""

    def __init__(self, threads: Threads, executor: Executor | None) -> None:
        self.known: dict[tuple[Any, ...], Row] = {}
        self._latest: dict[tuple[Any, ...], Score] = {}
        self._threads, self._executor = threads, executor

    def rows(self, fold: Fold, settings: Settings, name: str, values: Sequence[Any]) -> list[Row]:
        """Those of the settings with each of these values for one option."""
        rough = replace(settings, solver=_QUICK, e_step="forward")
        candidates = [replace(rough, **{name: value}) for value in values]
        keys = [((start_key(x), x.emission_prior), x.prior, x.field_variance) for x in candidates]
        new = {key: x for key, x in zip(keys, candidates, strict=True) if key not in self.known}
        for key, each in new.items():
            earlier = self._latest.get(key[:2]) or self._latest.get(key[:1])
            new[key] = earlier.continued(each) if earlier else each
        # Fits that start from each other share a task.
        groups = [list(group) for _, group in groupby(new, key=lambda key: key[0])]
        tasks = [(fold, [new[key] for key in group]) for group in groups]
        results = score_all(tasks, self._threads, self._executor)
        for key, score in zip(chain(*groups), chain(*results), strict=True):
            self.known[key] = score_row(new[key], [score.nats], [fold.n_spikes], score.converged)
            self._latest[key[:1]] = self._latest[key[:2]] = score
        return [self.known[key] for key in keys]


def _beats(row: Row, other: Row, margin: float) -> bool:
    score, usual = row["bits_per_spike"], other["bits_per_spike"]
    return bool(score - usual >= margin * abs(usual))


def _winner(name: str, values: Sequence[Any], rows: Sequence[Row]) -> int:
    """The best candidate; but the paper's bin size and prior stay unless clearly beaten.

    A slight gain in prediction often comes from a cell's own regularity or from dropping weak
    couplings, and neither gives a better network.
    """
    best = int(np.argmax([row["bits_per_spike"] for row in rows]))
    usual = True if name == "field_variance" else getattr(Settings(), name)
    for index, value in enumerate(values):
        if name != "shared_input" and value == usual:
            return best if _beats(rows[best], rows[index], _margin(name)) else index
    return best


def _margin(name: str) -> float:
    return _SLIGHT if name == "field_variance" else _CLEAR


def _reason(name: str, rows: Sequence[Row], best: int, fold: Fold) -> str:
    if name in ("bin_size", "finer"):
        subject = "The bin size" if name == "bin_size" else "With those choices, the bin size"
        labels = [f"{row['bin_size_ms']:g} ms" for row in rows]
    elif name == "prior":
        subject, labels = "The sparsity penalty", [f"{row['prior'].l1_penalty:g}" for row in rows]
    elif name == "field_variance":
        subject, labels = "The variance of the field", ["allowed for", "left out"]
    else:
        subject, labels = "The units fire together or drift. Shared input", ["modelled", "left out"]
    scores = (
        f"{label}: {row['bits_per_spike']:.3f}" for label, row in zip(labels, rows, strict=True)
    )
    top = rows[best]["bits_per_spike"] == max(row["bits_per_spike"] for row in rows)
    verdict = "best predicted" if top else f"no other beat by {_margin(name):.0%} on"
    return (
        f"{subject} is {labels[best]}, which {verdict} {fold.held_out.spikes.duration:.3g} s of "
        f"held-out time (in bits per spike, {'; '.join(scores)})."
    )
