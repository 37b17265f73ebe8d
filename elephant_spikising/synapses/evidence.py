"""The evidence in one side of one correlogram, for each thing that it could hold.

A side holds nothing, or one feature of four kinds. Given a baseline and a template, all that the
curve says about the feature's size is a score z and a sensitivity s: a size x predicts a score of
``s * x``. The integral over sizes is therefore a table, shared by all pairs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..core.jit import inlined, kernel
from ..core.spikes import Array
from .shapes import Baselines, Selection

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

# A kind less probable than the first adds nothing to what is learned or drawn. Below the second,
# one baseline, drawn by its probability, stands for all in the posterior of shapes and sizes.
_NEGLIGIBLE, _FAINT = 1e-3, 0.05
# The coarse templates settle a side, unless they give a synapse this probability or Bayes factor.
_UNSETTLING, _UNSETTLING_FACTOR = 0.05, 20.0

_Z_LIMIT, _Z_STEP, _N_Z = 16.0, 0.125, 257
# The table has eight rows to an octave of sensitivity, so a float's leading bits give its row.
_LEAST_S, _N_S, _ROW_SHIFT = np.float32(2**-4), 112, 20
_FIRST_ROW = int(_LEAST_S.view(np.int32)) >> _ROW_SHIFT
N_CELLS = _N_Z * _N_S
_Z = np.linspace(-_Z_LIMIT, _Z_LIMIT, _N_Z)
# In this unit, single precision holds Bayes factors from e^-37 up to that of the greatest score.
_LOG_UNIT = 50.0


@cache
def size_likelihoods() -> Array:
    """``[cell, size]``: the likelihood of a positive size, over its maximum."""
    middles = (2 * (_FIRST_ROW + np.arange(_N_S)) + 1) << (_ROW_SHIFT - 1)
    expected = middles.astype(np.int32).view(np.float32)[:, None, None] * SIZES
    # Each size stands for the interval around it, however sharp the likelihood.
    half = np.sqrt(SIZES[1] / SIZES[0])
    low, high = expected / half - _Z[:, None], expected * half - _Z[:, None]
    side = np.where(low > 0, -1, 1)
    mass = side * (ndtr(side * high) - ndtr(side * low))
    likelihood = np.sqrt(2 * np.pi) * mass / (high - low)
    # Numbers near the least that a float holds are slow to multiply.
    return np.maximum(likelihood, 1e-200).reshape(N_CELLS, -1)


@dataclass(frozen=True, eq=False)
class Prior:
    """How probable each candidate is, in the form that `weigh` reads.

    Attributes
    ----------
    baselines
        ``[baseline]``.
    templates
        ``[sign, template]``: sums to 1 over the kernels and over the bumps.
    log_likelihood, score
        ``[kind, cell]``: the likelihood averaged over sizes, and the score that they expect.
    """

    baselines: Array
    templates: Array
    log_likelihood: Array
    score: Array

    @classmethod
    def tabulate(cls, baselines: Array, templates: Array, sizes: Array) -> Prior:
        """Integrate over ``sizes[kind, size]``."""
        logs = _mirrored(np.log(size_likelihoods() @ sizes.T).T)
        # Tweedie's formula for the posterior mean.
        score = np.gradient(logs + _Z**2 / 2, _Z_STEP, axis=2)
        tables = (each.reshape(4, -1).astype(np.float32) for each in (logs, score))
        return cls(baselines, templates, *tables)

    def over(self, selection: Selection) -> Prior:
        """With each template's probability given to the one that stands for it."""
        pooled = [np.bincount(selection.nearest, each) for each in self.templates]
        return replace(self, templates=np.array(pooled))


def _mirrored(cells: Array) -> Array:
    """``[kind, cell]`` as ``[kind, sensitivity, score]``, with the negative kinds' reversed."""
    table = cells.copy().reshape(4, _N_S, _N_Z)
    table[NEGATIVE] = table[NEGATIVE, :, ::-1]
    return table


def size_counts(cells: Array, sizes: Array) -> Array:
    """``[kind, size]``: the features expected of each size, given those in ``[kind, cell]``."""
    counts = np.zeros(sizes.shape)
    for kind, found in enumerate(_mirrored(cells).reshape(4, -1)):
        used = np.flatnonzero(found)
        likelihood = size_likelihoods()[used]
        counts[kind] = found[used] / (likelihood @ sizes[kind]) @ likelihood
    return sizes * counts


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
    unsettled
        ``[side]``: whether it must be weighed again with every template. It has then added nothing
        to `templates`, `heights` or the cells.
    """

    log_factors: Array
    kinds: Array
    baselines: Array
    templates: Array
    heights: Array
    unsettled: Array


class Sides(NamedTuple):
    """Curves whose positive lags are to be weighed, with each baseline fitted.

    Attributes
    ----------
    residuals, log_fits, tried
        ``[side, baseline]``: what it leaves, by lag; minus half its misfit; if it could matter.
    gains, doubts
        ``[side, lag]``: the height of a feature of size 1, and the error in what was taken off.
    odds
        ``[side, kind]``: the prior odds against nothing.
    weights
        ``[side]``: how many each stands for.
    """

    residuals: Array
    log_fits: Array
    tried: Array
    gains: Array
    doubts: Array
    odds: Array
    weights: Array

    def select(self, chosen: Array) -> Sides:
        return Sides(*(each[chosen] for each in self))


def fit_baselines(curves: Array, baselines: Baselines, prior: Prior) -> tuple[Array, Array, Array]:
    """The first three fields of `Sides`, for ``curves[side, lag]``."""
    curves = (curves - curves.mean(axis=1, keepdims=True)).astype(np.float32)
    stacked = baselines.precision.swapaxes(0, 1).reshape(curves.shape[1], -1)
    residuals = (curves @ stacked).reshape(len(curves), -1, curves.shape[1])
    log_fits = -0.5 * (residuals @ curves[..., None])[..., 0].astype(np.float64)
    fits = log_fits + np.log(prior.baselines) + baselines.log_scale
    fits = np.exp(fits - fits.max(axis=1, keepdims=True))
    fits /= fits.sum(axis=1, keepdims=True)
    # A baseline that the recording hardly uses is tried only where the curve itself calls for it.
    # Nor is one that is rougher than the curve's best and fits far worse, as no feature mends that.
    smoother = baselines.log_scale >= baselines.log_scale[fits.argmax(axis=1), None]
    tried = ((prior.baselines > 0.01) & (smoother | (fits > 5e-4))) | (fits > 0.005)
    return residuals, log_fits, tried


def weigh(
    sides: Sides, selection: Selection, baselines: Baselines, prior: Prior, cells: Array
) -> Evidence:
    """Weigh some sides, with a `prior` over the `selection`.

    The features expected in each cell of the table are added to ``cells[kind, cell]``.
    """
    (n_sides, n_baselines), n_templates = sides.tried.shape, selection.places.size
    result = Evidence(
        np.zeros((n_sides, 4)),
        np.zeros((n_sides, 4)),
        np.zeros((n_sides, n_baselines)),
        np.zeros((n_sides, 2, n_templates), dtype=np.float32),
        np.zeros((n_sides, 2, n_templates), dtype=np.float32),
        np.zeros(n_sides, dtype=bool),
    )
    _weigh(
        selection.overlaps(sides.residuals[sides.tried]),
        sides.tried,
        baselines.information.take(selection.places, axis=1),
        sides.log_fits,
        np.log(prior.baselines) + baselines.log_scale,
        sides.gains.take(selection.tops, axis=1),
        selection.overlaps(sides.doubts) / selection.lengths,
        sides.odds,
        selection.n_kernels,
        n_templates < selection.nearest.size,
        MISFIT,
        (np.log(prior.templates + 1e-100) - _LOG_UNIT).astype(np.float32),
        prior.log_likelihood,
        prior.score,
        *vars(result).values(),
        np.empty((n_baselines, 2, n_templates), dtype=np.float32),
        np.empty((n_baselines, n_templates), dtype=np.uint32),
        np.empty((2, n_templates), dtype=np.float32),
        np.empty((6, n_baselines)),
        sides.weights,
        cells,
    )
    return result


@kernel
def _weigh(
    overlaps: Array,
    tried: Array,
    information: Array,
    log_fits: Array,
    log_baselines: Array,
    gains: Array,
    doubts: Array,
    odds: Array,
    n_kernels: int,
    is_coarse: bool,
    misfit: float,
    log_templates: Array,
    log_likelihood: Array,
    score: Array,
    log_factors: Array,
    kinds: Array,
    baselines: Array,
    templates: Array,
    heights: Array,
    unsettled: Array,
    mass: Array,
    cell: Array,
    by_template: Array,
    by_baseline: Array,
    multiplicity: Array,
    cells: Array,
) -> None:
    # In plain loops, because array expressions take many times as long to compile.
    single, (n_sides, n_baselines), n_templates = np.float32, tried.shape, overlaps.shape[1]
    roots, halves = by_template[0], by_template[1]
    totals, energy, weights = by_baseline, by_baseline[4], by_baseline[5]
    # Unsigned, or every index would be checked for being negative, and no loop would vectorise.
    bounds = (np.uint64(0), np.uint64(n_kernels), np.uint64(n_templates))
    next_row = 0
    for side in range(n_sides):
        # The strongest feature sets the extra noise, even if a template misses a little of it.
        strongest, trust, row = -np.inf, 1.0, next_row
        for b in range(n_baselines):
            if tried[side, b]:
                # In integers, because a maximum of floats does not vectorise.
                largest = np.int32(0)
                for t in range(n_templates):
                    overlaps[row, t] /= information[b, t]
                    bits = single(abs(overlaps[row, t])).view(np.int32)
                    largest = bits if bits > largest else largest
                energy[b] = np.int32(largest).view(np.float32) ** 2.0
                fit = log_fits[side, b] + log_baselines[b] + energy[b] / 2 / _CAUGHT
                if fit > strongest:
                    strongest, trust = fit, 1 / (1 + misfit * energy[b])
                row += 1
        for t in range(n_templates):
            roots[t] = single(1) / np.sqrt(single(1 / trust) + doubts[side, t] * doubts[side, t])
        likeliest = best = -np.inf
        for b in range(n_baselines):
            if tried[side, b]:
                weights[b] = trust * log_fits[side, b] + log_baselines[b]
                likeliest = max(likeliest, weights[b])
                best = max(best, weights[b] + trust * energy[b] / 2)

        nothing = 0.0
        for b in range(n_baselines):
            for kind in range(4):
                totals[kind, b] = 0
            if not tried[side, b]:
                continue
            row, next_row = next_row, next_row + 1
            baselines[side, b] = weight = np.exp(weights[b] - likeliest)
            nothing += weight
            # A baseline is skipped if even its best feature leaves it far behind.
            if weight <= 0.03 and weights[b] + trust * energy[b] / 2 <= best - 5:
                continue
            for t in range(n_templates):
                z = min(max(overlaps[row, t] * roots[t], single(-_Z_LIMIT)), single(_Z_LIMIT))
                cell[b, t] = _cell(z, information[b, t] * gains[side, t] * roots[t])
                halves[t] = single(0.5) * z * z
            for kind in range(4):
                family, sign, found = kind >> 1, kind & 1, single(0)
                for t in range(bounds[family], bounds[family + 1]):
                    mass[b, sign, t] = log_likelihood[kind, cell[b, t]]
                for t in range(bounds[family], bounds[family + 1]):
                    part = _exp(mass[b, sign, t] + halves[t] + log_templates[sign, t])
                    mass[b, sign, t] = part
                    found += part
                totals[kind, b] = weight * np.exp(_LOG_UNIT) * found
                kinds[side, kind] += totals[kind, b]

        total = nothing
        for kind in range(4):
            total += kinds[side, kind] * odds[side, kind]
        for kind in range(2 * is_coarse):
            limit = min(_UNSETTLING * total / odds[side, kind], _UNSETTLING_FACTOR * nothing)
            unsettled[side] |= kinds[side, kind] > limit
        if unsettled[side]:
            continue
        for b in range(n_baselines):
            weights[b] = baselines[side, b] * np.exp(_LOG_UNIT)
            baselines[side, b] /= total
        for kind in range(4):
            family, sign, share = kind >> 1, kind & 1, odds[side, kind] / total
            whole = kinds[side, kind]
            log_factors[side, kind] = np.log((whole + 1e-300) / nothing)
            kinds[side, kind] = probability = whole * share
            draw = whole * ((0.5 + 0.618034 * side) % 1)
            for b in range(n_baselines):
                found, scale = totals[kind, b], weights[b] * share
                baselines[side, b] += found * share
                draw -= found
                if probability >= _FAINT:
                    if found < 0.01 * whole:
                        continue
                elif probability >= _NEGLIGIBLE and -found <= draw < 0:
                    scale *= whole / found
                else:
                    continue
                least = single(1e-4 * found / weights[b])
                for t in range(bounds[family], bounds[family + 1]):
                    if mass[b, sign, t] > least:
                        part = single(mass[b, sign, t] * scale)
                        # The table's first row also stands for all that is less sensitive.
                        error = min(
                            single(1) / (information[b, t] * roots[t]), gains[side, t] / _LEAST_S
                        )
                        templates[side, sign, t] += part
                        heights[side, sign, t] += part * error * score[kind, cell[b, t]]
                        cells[kind, cell[b, t]] += part * multiplicity[side]


@inlined
def _cell(z: np.float32, sensitivity: np.float32) -> np.int32:
    """The place of a score and a sensitivity in the table of sizes."""
    row = (np.float32(sensitivity).view(np.int32) >> _ROW_SHIFT) - _FIRST_ROW
    column = np.int32(z * np.float32(1 / _Z_STEP) + np.float32(_N_Z / 2))
    return np.int32(min(max(np.int32(row), np.int32(0)), np.int32(_N_S - 1)) * _N_Z + column)


@inlined
def _exp(x: np.float32) -> np.float32:
    """The exponential to one part in 10,000, and at least e^-87. NumPy's does not vectorise."""
    single = np.float32
    octaves = max(x, single(-87)) * single(1 / np.log(2)) + single(127)
    whole = np.int32(octaves)
    f = octaves - single(whole)
    rest = single(1) + f * (single(0.695121) + f * (single(0.227645) + f * single(0.077063)))
    return rest * np.int32(whole << 23).view(np.float32)
