"""The fit of all pairs together: weigh each side, learn the population, and repeat."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.progress import progress_bar
from ..core.spikes import Array
from ..core.threads import Threads
from .evidence import BUMPS, DIP, INHIBITION, N_CELLS, SYNAPSES, Evidence, Prior, weigh
from .paths import driven_counts, indirect_counts
from .population import FEW_PAIRS, Population, own_covariance
from .shapes import BASELINES, N_BASELINES, Shapes, kernels
from .thresholds import SAMPLE, THRESHOLDS, schedule
from .traits import Traits
from .whitening import smoothed, stabilise, whiten
from .wiring import DEFAULT_RATES, Wiring

_BLOCK = 64


def facing(curves: Array, sides: Array) -> Array:
    """Curves with those of side 1 reversed, so that each side lies at positive lags."""
    return np.where(sides[:, None] == 1, curves[:, ::-1], curves)


def joined(sides: Array) -> Array:
    """``[pair, side, lag]`` as one curve for each pair."""
    return sides[:, 0] + sides[:, 1, ::-1]


def in_counts(heights: Array, levels: Array) -> Array:
    """The extra counts that raise a stabilised curve by `heights`."""
    return np.maximum(np.sqrt(levels) + heights / 2, 0) ** 2 - levels


def _medians(values: Array, weights: Array) -> Array:
    """The median of `values` under each row of `weights`."""
    order = np.argsort(values, kind="stable")
    below = weights[:, order].cumsum(axis=1)
    return values[order[(below < below[:, -1:] / 2).sum(axis=1)]]


class Network:
    """The state of the fit. The source of side s of pair p is unit ``pairs[p, s]``.

    Attributes
    ----------
    counts, filters
        ``[pair, lag]``, reaching a filter's length past the window; and ``[unit, lag]``.
    curves, levels
        ``[pair, lag]``: the whitened correlograms, and the slowly varying counts against which
        a feature's size is measured.
    expected
        ``[pair, lag]``: what the rest of the network accounts for.
    kernels, bumps
        ``[pair, side, lag]``: the posterior mean of each side's feature, seen from its source.
    log_factors, odds, kinds
        ``[pair, side, kind]``: log Bayes factors, prior odds and posterior probabilities.
    times, area_spread
        ``[pair, side, sign]``: a synapse's median onset, peak and width, along a last axis; and
        the relative variance that doubt about its shape adds to its size.
    """

    def __init__(
        self,
        shapes: Shapes,
        pairs: Array,
        counts: Array,
        hidden: Array,
        filters: Array,
        spike_counts: Array,
        traits: Traits,
    ) -> None:
        self.shapes, self.pairs, self.counts, self.filters = shapes, pairs, counts, filters
        self.spike_counts = spike_counts
        n_pairs, margin = len(pairs), filters.shape[1] - 1
        self.window = slice(margin, counts.shape[1] - margin)
        self.curves = curves = np.empty((n_pairs, shapes.lags.size), dtype=np.float32)
        for start in range(0, n_pairs, 8 * _BLOCK):
            rows = slice(start, start + 8 * _BLOCK)
            curves[rows] = whiten(stabilise(counts[rows]), *filters[pairs[rows].T])
        levels = smoothed(counts[:, self.window], 10 / shapes.bin_size)
        self.levels = levels = np.maximum(levels, 0.5 / curves.shape[1])
        # Pairs with about as many counts, and the same lags missing, share their matrices.
        octaves = np.rint(np.log2(levels.mean(axis=1))).astype(int)
        self._keys, self.groups = np.unique([octaves, hidden], axis=1, return_inverse=True)
        self._set_baselines(np.zeros((curves.shape[1],) * 2))
        self.population, self._describes = Population.default(), False
        self.wiring = Wiring(pairs.ravel(), pairs[:, ::-1].ravel(), traits)
        self.odds = self.wiring.odds.reshape(-1, 2, 4)
        self.log_factors, self.kinds = np.zeros((2, n_pairs, 2, 4))
        self.times, self.area_spread = np.zeros((n_pairs, 2, 2, 3)), np.zeros((n_pairs, 2, 2))
        self.kernels, self.bumps = np.zeros((2, n_pairs, 2, curves.shape[1]), dtype=np.float32)
        self.baseline_weights = np.zeros((n_pairs, 2, N_BASELINES), dtype=np.float32)
        self.baseline_weights[..., BASELINES.index(((0.3, 30, np.inf), (0.1, 10, np.inf)))] = 1
        self.expected = np.zeros_like(curves)
        # The side with the sharper feature goes first, so that the other cannot claim its flank.
        sharp = smoothed(curves, 1 / shapes.bin_size) - smoothed(curves, 5 / shapes.bin_size)
        self.leading = (np.abs(sharp).argmax(axis=1) < curves.shape[1] // 2).astype(int)

    def fit(self, threads: Threads) -> None:
        """Run the rounds of EM."""
        rounds = schedule(len(self.pairs))
        with progress_bar("Detecting synapses", len(rounds), "round") as bar:
            for step in rounds:
                if step.predicts_network:
                    self._explain(threads)
                if step.learns_baselines:
                    self._learn_own_baselines()
                weights = np.ones(len(self.pairs)) if step.weighs_all else self._sample(step.number)
                self._describes = step is rounds[-1]
                self._learn(weights, threads)
                if step.learns_rates:
                    self._learn_wiring()
                if step.seeds_rates and len(self.pairs) > FEW_PAIRS:
                    self._seed_rates()
                bar.update()
        self._check_dips()

    def blocks(self, chosen: Array | bool = True) -> Iterator[Array]:
        """Indices of pairs, a few at a time and each time from one group."""
        for group in range(len(self.baselines)):
            rows = np.flatnonzero(chosen & (self.groups == group))
            yield from (rows[start : start + _BLOCK] for start in range(0, rows.size, _BLOCK))

    def residual(self, rows: Array, curves: Array, extra_noise: Array | None = None) -> Array:
        """What each pair's most probable baseline leaves of ``curves[pair, ..., lag]``."""
        # A side without a feature sees the other's misfit as roughness, so it counts less.
        weight = self.kinds[rows].sum(axis=2, keepdims=True) + 0.01
        best = (weight * self.baseline_weights[rows]).sum(axis=1).argmax(axis=1)
        precision = self.baselines[self.groups[rows[0]]].precision
        left = (curves - curves.mean(axis=-1, keepdims=True)).astype(np.float32)
        noisy = np.zeros(rows.size, dtype=bool) if extra_noise is None else extra_noise > 1
        for row in np.flatnonzero(noisy):
            level = self.levels[rows[row]].mean() / (1 + np.asarray(extra_noise)[row])
            left[row] = self.shapes.detrended(left[row], best[row], level)
        best[noisy] = -1
        for baseline in np.unique(best[~noisy]):
            part = left[best == baseline]
            product = part.reshape(-1, part.shape[-1]) @ precision[baseline]
            left[best == baseline] = product.reshape(part.shape)
        return left

    def _set_baselines(self, covariance: Array) -> None:
        shapes, octaves = self.shapes, np.unique(self._keys[0])
        whole = dict(zip(octaves, shapes.baselines(2.0**octaves, covariance), strict=True))
        bins = np.abs(np.arange(shapes.lags.size) - shapes.lags.size // 2)
        self.baselines = [
            whole[octave].without(bins < hidden, shapes.templates)
            for octave, hidden in self._keys.T
        ]

    def _learn_own_baselines(self) -> None:
        probable = self.kinds[..., SYNAPSES].sum(axis=2, keepdims=True) > THRESHOLDS.probable
        rows = slice(None, None, 1 + len(self.pairs) // 5000)
        rest = self.curves[rows] - self.expected[rows] - joined(self.kernels[rows] * probable[rows])
        self._set_baselines(own_covariance(rest, self.levels[rows].mean(axis=1), self.shapes))

    def _seed_rates(self) -> None:
        found = (self.kinds[..., :DIP] > THRESHOLDS.found).sum(axis=(0, 1))
        scarce = np.flatnonzero(found < THRESHOLDS.scarce)
        self.odds[..., scarce] = np.maximum(self.odds[..., scarce], THRESHOLDS.seed_odds)

    def _learn_wiring(self) -> None:
        self.wiring.learn(self.log_factors.reshape(-1, 4))

    def _check_dips(self) -> None:
        """Require of a brief dip at the foot of a peak of synchrony that it go below what follows.

        Otherwise it would rest on the guess that the peak is broader than it looks.
        """
        _, peak, width = self.times[..., INHIBITION, :].transpose(2, 0, 1)
        rows, sides = np.nonzero(peak + width / 2 < 1e3 * THRESHOLDS.foot)
        curves, lags = facing(self.curves[rows], sides), self.shapes.lags
        distance = (lags - peak[rows, sides, None]) / np.maximum(width[rows, sides, None], 1.5)

        def mean(window: Array) -> tuple[Array, Array]:
            n_bins = np.maximum(window.sum(axis=-1), 1)
            return (curves * window).sum(axis=1) / n_bins, 1 / n_bins

        def score(higher: tuple[Array, Array], lower: tuple[Array, Array]) -> Array:
            return (higher[0] - lower[0]) / np.sqrt(higher[1] + lower[1])

        after = mean((distance > 1) & (distance < 3.5))
        at_a_foot = score(mean(np.abs(lags) < 0.8), after) > THRESHOLDS.plain_peak
        depth = score(after, mean(np.abs(distance) <= 0.5)).clip(0)
        where = rows[at_a_foot], sides[at_a_foot], INHIBITION
        # The bound on a Bayes factor that a score gives, were the dip's size known beforehand.
        bumps = (np.exp(self.log_factors.clip(None, 300)) * self.odds)[..., BUMPS].sum(axis=2)
        most = depth[at_a_foot] ** 2 / 2 - 1 + np.log1p(bumps[where[:2]])
        self.log_factors[where] = np.minimum(self.log_factors[where], most)
        self.kinds[where] *= most > 1
        self._learn_wiring()

    def isolate(self, threads: Threads) -> None:
        """Refit the curves that hold anything as if each pair had been recorded alone.

        A probable synapse is taken as given. Its size then owes nothing to the other units.
        """
        sharp = np.abs(self.expected - smoothed(self.expected, 3 / self.shapes.bin_size))
        chosen = (self.kinds.sum(axis=2).max(axis=1) > 0.2) | (sharp.max(axis=1) > 1)
        given = self.kinds[..., SYNAPSES] > THRESHOLDS.probable
        self.odds = np.tile(DEFAULT_RATES, (chosen.size, 2, 1))
        self.odds[given.any(axis=2)] = 1e-100
        self.odds[..., SYNAPSES][given] = 1e6
        self.expected[chosen] = 0
        default = Population.default()
        generic = default.baselines * np.where(np.arange(N_BASELINES) < len(BASELINES), 1, 1e-100)
        self.kernels[chosen] = self.bumps[chosen] = 0
        prior = replace(self.population, baselines=generic, bumps=default.bumps).prior(self.shapes)
        # Where both sides hold a feature, each is weighed again once the other is known.
        for _ in range(2):
            list(
                threads.map(partial(self._weigh, prior, np.ones(chosen.size)), self.blocks(chosen))
            )
            chosen &= (self.kinds.sum(axis=2) > 0.1).all(axis=1)

    def _sample(self, turn: int) -> Array:
        """How many pairs each stands for in this round; most for none. Features are preferred."""
        interest = (
            self.kinds[..., SYNAPSES].sum(axis=(1, 2)) + self.kinds.sum(axis=(1, 2)) / 4 + 0.05
        )
        chance = np.minimum(interest * max(SAMPLE, interest.size / 30) / interest.sum(), 1)
        golden_steps = (np.arange(chance.size) * 0.7548776662 + turn * 0.6180339887) % 1
        return (golden_steps < chance) / chance

    def _learn(self, weights: Array, threads: Threads) -> None:
        prior = self.population.prior(self.shapes)
        templates, cells = np.zeros_like(prior.templates), np.zeros((4, N_CELLS))
        baselines = np.zeros(N_BASELINES)
        for found in threads.map(partial(self._weigh, prior, weights), self.blocks(weights > 0)):
            baselines += found[0]
            templates += found[1]
            cells += found[2]
        self.population = self.population.updated(self.shapes, baselines, templates, cells)

    def _weigh(self, prior: Prior, weights: Array, rows: Array) -> tuple[Array, Array, Array]:
        """The E-step of some pairs: their expected numbers of each baseline, template and cell."""
        shapes, n = self.shapes, self.shapes.n_kernels
        templates, cells = np.zeros_like(prior.templates), np.zeros((4, N_CELLS))
        curves = self.curves[rows] - self.expected[rows]
        log_heights = np.log(4 * self.levels[rows]) / 2
        for sides in (self.leading[rows], 1 - self.leading[rows]):
            opposite = (self.kernels[rows, 1 - sides] + self.bumps[rows, 1 - sides])[:, ::-1]
            echoes = facing(self._echoes(rows, 1 - sides), sides)
            unsure = THRESHOLDS.feature_doubt * np.abs(
                opposite - smoothed(opposite, 3 / shapes.bin_size)
            )
            unsure += THRESHOLDS.echo_doubt * np.sqrt(smoothed(echoes**2, 5 / shapes.bin_size))
            found = weigh(
                facing(curves, sides) - opposite - echoes,
                facing(log_heights, sides).take(shapes.tops, axis=1),
                unsure @ shapes.directions,
                self.odds[rows, sides],
                shapes,
                self.baselines[self.groups[rows[0]]],
                prior,
                weights[rows],
                cells,
            )
            self.log_factors[rows, sides], self.kinds[rows, sides] = found.log_factors, found.kinds
            self.baseline_weights[rows, sides] = found.baselines
            heights = found.heights.sum(axis=1)
            self.kernels[rows, sides] = heights[:, :n] @ shapes.templates[:n]
            self.bumps[rows, sides] = heights[:, n:] @ shapes.templates[n:]
            templates += np.tensordot(weights[rows].astype(np.float32), found.templates, 1).T
            if self._describes:
                self._describe(rows, sides, found)
        return weights[rows] @ self.baseline_weights[rows].mean(axis=1), templates, cells

    def _describe(self, rows: Array, sides: Array, found: Evidence) -> None:
        n = self.shapes.n_kernels
        self.times[rows, sides] = np.nan
        which, signs = np.nonzero(found.kinds[:, SYNAPSES] > 0.005)
        where = rows[which], sides[which], signs
        posterior = found.templates[which, signs, :n].astype(np.float64)
        for k, values in enumerate(kernels()[:3]):
            self.times[*where, k] = _medians(values, posterior)
        areas = found.heights[which, signs, :n] * self.shapes.templates[:n].sum(axis=1)
        squares = (areas**2 / (posterior + 1e-30)).sum(axis=1) * posterior.sum(axis=1)
        self.area_spread[where] = np.maximum(squares / areas.sum(axis=1) ** 2 - 1, 0)

    def _explain(self, threads: Threads) -> None:
        """Regress all curves on paths through the synapses found, on drives, and on one shape."""
        rows, sides = np.nonzero(self.kinds[..., SYNAPSES].sum(axis=2) > THRESHOLDS.makes_paths)
        excess = in_counts(self.kernels[rows, sides], facing(self.levels[rows], sides))
        indirect = indirect_counts(
            self.pairs[rows, sides],
            self.pairs[rows, 1 - sides],
            excess[:, excess.shape[1] // 2 :],
            self.spike_counts,
            self.pairs,
        )
        rest = self.counts.copy()
        rest[:, self.window] -= in_counts(joined(self.kernels), self.levels)
        driven = driven_counts(rest, self.pairs, self.spike_counts, self.shapes.bin_size / 1e3)
        del rest
        own = np.empty((len(self.pairs), 2, self.curves.shape[1]), dtype=np.float32)

        def regressors(rows: Array) -> Array:
            shared = np.sqrt(4 * self.levels[rows].mean(axis=1))[:, None, None] * self.shapes.shared
            return np.concatenate([own[rows], shared], axis=1)

        def normal_equations(rows: Array) -> Array:
            levels = self.levels[rows]
            own[rows, 0] = 2 * (np.sqrt(np.maximum(levels + indirect[rows], 0)) - np.sqrt(levels))
            own[rows, 1] = whiten(2 * np.sqrt(driven[rows]), *self.filters[self.pairs[rows].T])
            terms = regressors(rows)
            rest = self.curves[rows] - joined(self.kernels[rows] + self.bumps[rows])
            both = np.concatenate([terms, rest[:, None]], axis=1)
            both -= both.mean(axis=2, keepdims=True)
            products = self.residual(rows, terms) @ both.transpose(0, 2, 1)
            return products.sum(axis=0, dtype=np.float64)

        sums = np.sum(list(threads.map(normal_equations, self.blocks())), axis=0)
        energy, overlap = sums[:, :-1], sums[:, -1]
        energy[2:, 2:] /= max(1 - FEW_PAIRS / len(self.pairs), 1e-6)
        # A priori, paths count as they would in a linear network, give or take as much again.
        overlap[0] += 1
        weights = np.linalg.solve(energy + np.eye(overlap.size), overlap).astype(np.float32)
        weights[:2] = np.clip(weights[:2], 0, [2, 1.3])
        spread = THRESHOLDS.path_spread
        for rows in self.blocks():
            self.expected[rows] = expected = weights @ regressors(rows)
            # What is left of a strong path, known only roughly, would itself pass for a synapse.
            path = own[rows, 0]
            weighted = self.residual(rows, path)
            change = (weighted * (self.curves[rows] - expected)).sum(axis=1)
            change /= (weighted * path).sum(axis=1) + spread**-2
            self.expected[rows] += change.clip(-2 * spread, 2 * spread)[:, None] * path

    def _echoes(self, rows: Array, sides: Array) -> Array:
        """What the filters leave of a peak's echoes, because they act on the root of the counts."""
        echoes = np.zeros((rows.size, self.curves.shape[1]), dtype=np.float32)
        levels, peaks = self.levels[rows], facing(self.kernels[rows, sides], sides).clip(0)
        lost = peaks**2 / (4 * np.sqrt(levels))
        large = lost.max(axis=1) > 1
        if large.any():
            filters, margin = self.filters[self.pairs[rows[large]].T], self.window.start
            padded = np.pad(lost[large], ((0, 0), (margin, margin)))
            echoes[large] = lost[large] - whiten(padded, *filters / filters[..., :1])
        return echoes
