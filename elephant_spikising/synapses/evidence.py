"""The evidence in one side of one correlogram, for each thing that it could hold.

A side holds nothing, or one feature of four kinds. Given a baseline and a template, all that the
curve says about the feature's size is a score z and a sensitivity s: a size x predicts a score of
``s * x``. The integral over sizes is therefore a table, shared by all pairs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, softmax

from ..core.jit import kernel
from ..core.spikes import Array
from .shapes import Baselines, Shapes

EXCITATION, INHIBITION, PEAK, DIP = range(4)
# Along an axis of kinds: the work of synapses, that of unrecorded cells, and the negative kinds.
SYNAPSES, BUMPS, NEGATIVE = slice(EXCITATION, PEAK), slice(PEAK, None), slice(INHIBITION, None, 2)
SIGNS = np.array([1, -1, 1, -1])

# A size is the relative change in the square root of the count, at the top of the feature.
SIZES = np.geomspace(0.015, 125, 90)
# No template is exact. This share of a feature's energy counts as noise, or else the slightest
# misfit would decide between a kernel and a bump once counts are high.
MISFIT = 1 / 200
# The share of a feature that the best template is taken to catch.
_CAUGHT = 0.95

_Z_LIMIT, _Z_STEP, _N_Z = 16.0, 0.125, 257
_LOG_S_FIRST, _LOG_S_STEP, _N_S = -3.0, 0.1, 100
N_CELLS = _N_Z * _N_S
_FINE = 512
_GAIN = np.exp(0.5 * ((np.arange(int(_Z_LIMIT * _FINE) + 1) + 0.5) / _FINE) ** 2)


@cache
def size_likelihoods() -> tuple[Array, Array]:
    """``[cell, size]``: the likelihood of a positive size, over its maximum; the score expected."""
    z = np.linspace(-_Z_LIMIT, _Z_LIMIT, _N_Z)[None, :, None]
    expected = np.exp(_LOG_S_FIRST + _LOG_S_STEP * np.arange(_N_S))[:, None, None] * SIZES
    # Each size stands for the interval around it, however sharp the likelihood.
    half = np.sqrt(SIZES[1] / SIZES[0])
    low, high = expected / half - z, expected * half - z
    mass = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    likelihood = np.sqrt(2 * np.pi) * mass / (high - low)
    expected = np.clip(z, expected / half, expected * half)
    return likelihood.reshape(N_CELLS, -1), (likelihood * expected).reshape(N_CELLS, -1)


@dataclass(frozen=True, eq=False)
class Prior:
    """How probable each candidate is, in the form that `weigh` reads.

    Attributes
    ----------
    baselines
        ``[baseline]``.
    templates
        ``[template, sign]``: sums to 1 over the kernels and over the bumps.
    likelihood, score
        ``[is a bump, cell, sign]``: the likelihood averaged over sizes, and the score they expect.
    """

    baselines: Array
    templates: Array
    likelihood: Array
    score: Array

    @classmethod
    def tabulate(cls, baselines: Array, templates: Array, sizes: Array) -> Prior:
        """Integrate over ``sizes[kind, size]``."""

        def average(table: Array) -> Array:
            values = (table @ sizes.T).reshape(_N_S, _N_Z, 2, 2)
            values[..., 1] = values[:, ::-1, :, 1].copy()
            return np.ascontiguousarray(values.reshape(N_CELLS, 2, 2).transpose(1, 0, 2))

        likelihood, score = map(average, size_likelihoods())
        likelihood += 1e-200
        return cls(baselines, templates, likelihood, score / likelihood * [1, -1])


def size_counts(cells: Array, sizes: Array) -> Array:
    """``[kind, size]``: the features expected of each size, given those in ``[kind, cell]``."""
    cells = cells.reshape(4, _N_S, _N_Z).copy()
    cells[SIGNS < 0] = cells[SIGNS < 0, :, ::-1]
    likelihood = size_likelihoods()[0]
    return sizes * ((cells.reshape(4, -1) / (sizes @ likelihood.T + 1e-200)) @ likelihood)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What some sides hold.

    Attributes
    ----------
    log_factors
        ``[side, kind]``: the log Bayes factor against holding nothing.
    kinds, baselines
        ``[side, kind]`` and ``[side, baseline]``: posterior probabilities.
    templates, heights
        ``[side, sign, template]``: the posterior probability, and that times the mean height.
    """

    log_factors: Array
    kinds: Array
    baselines: Array
    templates: Array
    heights: Array


def weigh(
    curves: Array,
    log_heights: Array,
    doubts: Array,
    odds: Array,
    shapes: Shapes,
    baselines: Baselines,
    prior: Prior,
    weights: Array,
    cells: Array,
) -> Evidence:
    """Weigh the positive lags of ``curves[side, lag]``.

    ``log_heights[side, template]`` is the log height of a feature of size 1, and `doubts` the
    standard deviation that errors in what was taken off the curve add to its score.
    ``odds[side, kind]`` are the prior odds of each kind against nothing. The features expected in
    each cell of the table are added to ``cells[kind, cell]``; a side counts ``weights[side]``.
    """
    n_sides, (n_baselines, n_templates) = len(curves), baselines.information.shape
    curves = (curves - curves.mean(axis=1, keepdims=True)).astype(np.float32)
    residuals = curves @ baselines.precision
    log_fits = -0.5 * np.einsum("bsl,sl->sb", residuals, curves).astype(np.float64)
    log_baselines = np.log(prior.baselines) + baselines.log_scale
    # A baseline that the recording hardly uses is tried only where the curve itself calls for it.
    # Nor is one that is rougher than the curve's best and fits far worse, as no feature mends that.
    fits = softmax(log_fits + log_baselines, axis=1)
    smoother = baselines.log_scale >= baselines.log_scale[fits.argmax(axis=1), None]
    tried = ((prior.baselines > 0.01) & (smoother | (fits > 5e-4))) | (fits > 0.005)
    chosen, middle, n = residuals.transpose(1, 0, 2)[tried], curves.shape[1] // 2, shapes.n_kernels
    overlaps = np.empty((len(chosen), n_templates), dtype=np.float32)
    np.matmul(chosen[:, middle:], shapes.templates[:n, middle:].T, out=overlaps[:, :n])
    np.matmul(chosen, shapes.templates[n:].T, out=overlaps[:, n:])
    result = Evidence(
        np.zeros((n_sides, 4)),
        np.zeros((n_sides, 4)),
        np.zeros((n_sides, n_baselines)),
        np.zeros((n_sides, 2, n_templates), dtype=np.float32),
        np.zeros((n_sides, 2, n_templates), dtype=np.float32),
    )
    _weigh(
        overlaps,
        np.where(tried, np.cumsum(tried).reshape(tried.shape) - 1, -1),
        1 / baselines.information,
        np.log(baselines.information),
        log_fits,
        np.ascontiguousarray(log_heights, dtype=np.float32),
        np.ascontiguousarray(doubts, dtype=np.float32),
        odds,
        shapes.n_kernels,
        MISFIT,
        _GAIN,
        (log_baselines, prior.templates, prior.likelihood, prior.score),
        tuple(vars(result).values()),
        (
            *(
                np.zeros(n_baselines),
                np.zeros(n_baselines),
                np.zeros((n_baselines, 4)),
                np.zeros(4),
            ),
            np.empty((n_baselines, n_templates, 2)),
            *np.empty((2, n_templates), dtype=np.float32),
            np.empty((n_baselines, n_templates), dtype=np.uint32),
            np.empty(n_templates, dtype=np.uint32),
        ),
        weights,
        cells,
    )
    return result


@kernel
def _weigh(
    overlaps: Array,
    row_of: Array,
    errors: Array,
    log_information: Array,
    log_fits: Array,
    log_heights: Array,
    doubts: Array,
    odds: Array,
    n_kernels: int,
    misfit: float,
    gain: Array,
    prior: tuple[Array, ...],
    result: tuple[Array, ...],
    scratch: tuple[Array, ...],
    multiplicity: Array,
    cells: Array,
) -> None:
    # In plain loops, because array expressions take many times as long to compile.
    log_baselines, template_prior, likelihood, score = prior
    log_factors, kinds, baselines, templates, heights = result
    energy, weights, totals, by_kind, mass, roots, log_gains, cell, fine = scratch
    (n_sides, n_baselines), n_templates = row_of.shape, overlaps.shape[1]
    bounds = (0, n_kernels, n_templates)

    for side in range(n_sides):
        # The strongest feature sets the extra noise, even if a template misses a little of it.
        strongest, trust = -np.inf, 1.0
        for b in range(n_baselines):
            if row_of[side, b] >= 0:
                energy[b] = _largest_square(overlaps[row_of[side, b]], errors[b])
                fit = log_fits[side, b] + log_baselines[b] + energy[b] / 2 / _CAUGHT
                if fit > strongest:
                    strongest, trust = fit, 1 / (1 + misfit * energy[b])
        variance, log_root = np.float32(1 / trust), np.float32(np.log(trust) / 2 - _LOG_S_FIRST)
        for t in range(n_templates):
            roots[t] = 1 / np.sqrt(variance + doubts[side, t] * doubts[side, t])
            log_gains[t] = log_heights[side, t] + log_root
        for t in range(n_templates):
            # Most doubts are too slight to be worth a logarithm.
            if doubts[side, t] > 0.1:
                log_gains[t] += np.log(roots[t] * np.sqrt(variance))
        likeliest = best = -np.inf
        for b in range(n_baselines):
            weights[b] = -np.inf
            if row_of[side, b] >= 0:
                weights[b] = trust * log_fits[side, b] + log_baselines[b]
                likeliest = max(likeliest, weights[b])
                best = max(best, weights[b] + trust * energy[b] / 2)

        nothing = 0.0
        for kind in range(4):
            by_kind[kind] = 1e-300
        for b in range(n_baselines):
            # A baseline is skipped if even its best feature leaves it far behind.
            ahead = weights[b] + trust * energy[b] / 2 > best - 5
            weights[b] = np.exp(weights[b] - likeliest)
            nothing += weights[b]
            kept = ahead or weights[b] > 0.03
            if kept:
                row = overlaps[row_of[side, b]]
                _locate(row, errors[b], log_information[b], log_gains, roots, cell[b], fine)
            for family in range(2):
                table, up, down = likelihood[family], 0.0, 0.0
                for t in range(np.uint64(bounds[family]), np.uint64(bounds[family + 1] * kept)):
                    peak = weights[b] * gain[fine[t]]
                    mass[b, t, 0] = peak * template_prior[t, 0] * table[cell[b, t], 0]
                    mass[b, t, 1] = peak * template_prior[t, 1] * table[cell[b, t], 1]
                    up += mass[b, t, 0]
                    down += mass[b, t, 1]
                totals[b, 2 * family], totals[b, 2 * family + 1] = up, down
                by_kind[2 * family] += up
                by_kind[2 * family + 1] += down

        total = nothing
        for kind in range(4):
            total += by_kind[kind] * odds[side, kind]
        for b in range(n_baselines):
            baselines[side, b] = weights[b] / total
        for kind in range(4):
            family, sign, share = kind // 2, kind % 2, odds[side, kind] / total
            log_factors[side, kind] = np.log(by_kind[kind] / nothing)
            kinds[side, kind] = by_kind[kind] * share
            for b in range(n_baselines):
                baselines[side, b] += totals[b, kind] * share
                if kinds[side, kind] < 1e-3 or totals[b, kind] < 0.01 * by_kind[kind]:
                    continue
                for t in range(np.uint64(bounds[family]), np.uint64(bounds[family + 1])):
                    if mass[b, t, sign] > 1e-4 * totals[b, kind]:
                        part = mass[b, t, sign] * share
                        height = score[family, cell[b, t], sign] * errors[b, t] / roots[t]
                        # The table's first row also stands for all that is less sensitive.
                        below = log_information[b, t] + log_gains[t]
                        if below < 0:
                            height *= np.exp(below)
                        templates[side, sign, t] += part
                        heights[side, sign, t] += part * height
                        cells[kind, cell[b, t]] += part * multiplicity[side]


@kernel
def _largest_square(overlaps: Array, errors: Array) -> float:
    # In integers, because a maximum of floats does not vectorise.
    largest = np.int32(0)
    for t in range(overlaps.size):
        scaled = min(abs(overlaps[t] * errors[t]), np.float32(1e6)) * np.float32(1024)
        largest = max(largest, np.int32(scaled))
    return (largest / 1024) * (largest / 1024)


@kernel
def _locate(
    overlaps: Array,
    errors: Array,
    log_information: Array,
    log_gains: Array,
    roots: Array,
    cell: Array,
    fine: Array,
) -> None:
    """Find each template's cell in the table of sizes, and its place in the table of gains."""
    single = np.float32
    for t in range(overlaps.size):
        z = min(max(overlaps[t] * errors[t] * roots[t], single(-_Z_LIMIT)), single(_Z_LIMIT))
        log_s = log_information[t] + log_gains[t]
        row = min(max(log_s * single(1 / _LOG_S_STEP) + single(0.5), single(0)), single(_N_S - 1))
        column = (z + single(_Z_LIMIT)) * single(1 / _Z_STEP) + single(0.5)
        cell[t] = np.int32(row) * _N_Z + np.int32(column)
        fine[t] = np.int32(abs(z) * single(_FINE))
