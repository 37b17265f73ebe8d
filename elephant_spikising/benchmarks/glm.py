"""A coupled Poisson GLM with spike history, scored on the folds and in the units of our models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.extras import require
from ..core.spikes import Array, Spikes

STEP = 1e-3
# A unit sees spikes counted between these lags, in steps: its own finely, the others' coarsely.
OWN_LAGS = (0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024)
OTHER_LAGS = (0, 4, 16, 64, 256, 1024)
# Precisions of a Gaussian prior on the weights.
PENALTIES = (1000.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.1)
# Training keeps every step with a spike, and a weighted sample of about this many more for each.
_EMPTY_STEPS = 20


def glm_log_likelihoods(
    training: Spikes, held_out: Spikes, penalties: Sequence[float] = PENALTIES
) -> Array:
    """For each penalty, the held-out log-likelihood in nats, with time in seconds.

    The intensity is constant within a step and depends on earlier steps only, so this is the
    likelihood of the exact spike times, as that of `cross_validate` is.
    """
    linear_model = require("sklearn.linear_model", "benchmarks")
    seen, new, rng = Steps(training), Steps(held_out), np.random.default_rng(0)
    nats = np.zeros(len(penalties))
    for unit, counts in enumerate(seen.counts):
        rows, weights = seen.sample(unit, rng)
        inputs, new_inputs = seen.history(unit, rows), new.history(unit, np.arange(new.size))
        exposure = weights * seen.width[rows]
        regression = linear_model.PoissonRegressor(
            solver="newton-cholesky", tol=1e-3 / exposure.sum(), warm_start=True
        )
        for k, penalty in enumerate(penalties):
            # A unit that was silent in training gets the baseline's half a spike.
            log_rate = np.full(new.size, np.log(0.5 / training.duration))
            if counts.any():
                regression.set_params(alpha=penalty / exposure.sum())
                regression.fit(inputs, counts[rows] / seen.width[rows], sample_weight=exposure)
                log_rate = new_inputs @ regression.coef_ + regression.intercept_
            nats[k] += new.counts[unit] @ log_rate - new.width @ np.exp(log_rate)
    return nats


class Steps:
    """Spike counts as ``[unit, step]``, epoch after epoch; an epoch's last step may be short."""

    def __init__(self, spikes: Spikes) -> None:
        starts = [np.arange(start, stop - 1e-9, STEP) for start, stop in spikes.epochs]
        sizes, edges = [len(each) for each in starts], np.concatenate(starts)
        self.size = len(edges)
        self.width = np.minimum(np.repeat(spikes.epochs[:, 1], sizes) - edges, STEP)
        # Times on a grid lie on the edges, where rounding must not decide the step.
        steps = (np.searchsorted(edges, train + 1e-9) - 1 for train in spikes.trains)
        self.counts = np.array([np.bincount(each, minlength=self.size) for each in steps], np.int16)
        self._before = np.pad(np.cumsum(self.counts, axis=1, dtype=np.int32), ((0, 0), (1, 0)))
        self._first = np.repeat(np.cumsum([0, *sizes[:-1]]), sizes)

    def history(self, unit: int, rows: Array) -> Array:
        """``[row, input]``: log(1 + count), which keeps a burst from making the rate explode."""
        others = np.delete(self._before, unit, axis=0)
        windows = [(self._before[[unit]], OWN_LAGS), (others, OTHER_LAGS)]
        counts = [self._between(before, lags, rows) for before, lags in windows]
        return np.log1p(np.vstack(counts).T, dtype=np.float64, order="C")

    def sample(self, unit: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Steps to train on, more of them where the units are busy, and the weight of each."""
        everyone = self._before.sum(axis=0, keepdims=True)
        recent = self._between(everyone, (0, 64), np.arange(self.size))[0]
        wanted = _EMPTY_STEPS * max(int(self.counts[unit].sum()), 250)
        chance = wanted * (1 / self.size + recent / max(recent.sum(), 1)) / 2
        chance = np.where(self.counts[unit] > 0, 1, np.minimum(chance, 1))
        rows = np.flatnonzero(rng.random(self.size) < chance)
        return rows, 1 / chance[rows]

    def _between(self, before: Array, lags: Sequence[int], rows: Array) -> Array:
        totals = [before[:, np.maximum(rows - lag, self._first[rows])] for lag in lags]
        return -np.diff(totals, axis=0).reshape(-1, len(rows))
