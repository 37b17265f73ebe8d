"""The M-step's objective, with its gradient and an estimate of its curvature.

An E-step fixes each unit's inputs (and the reaction term). Given those, the paper's objective at
its best m is ``sum(log(p * L1 + (1 - p) * L0))`` for each unit apart, and has the paper's
gradient. Maximising it in that form reaches the fixed points of plain EM without its crawl.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._spikes import Array
from .._threads import Threads
from .latent import Activity, Block, split_weights, start_field
from .likelihood import FIELD, score_block
from .shared_input import others
from .state import Model


class Curvature(NamedTuple):
    """Each unit's information matrix, at the cost of a few gradients.

    The inputs' means and variances are weighted for each unit, but all units share one
    correlation matrix: exact matrices would cost a further factor of the number of units.
    """

    own: Array  # [unit, own parameter, own parameter]
    centre: Array  # [unit, input]
    spread: Array  # [unit, input]
    correlation: Array  # [input, input]


class Evaluation(NamedTuple):
    value: Array  # [unit]
    gradient: Array  # [unit, weights and then own parameters]
    curvature: Curvature | None


class Terms(NamedTuple):
    """What `score_block` returns, then the inputs that differ between units and their values."""

    value: Array
    own_gradient: Array
    residuals: Array
    outer: Array
    information: Array
    columns: slice
    values: Array

    def weigh(self, weights: Array, inputs: Array, squared: bool = False) -> Array:
        """Each unit's inputs, or their squares, summed over bins with its own weights."""
        sums = weights @ (inputs**2 if squared else inputs)
        values = self.values**2 if squared else self.values
        sums[:, self.columns] = (values @ weights[..., None])[..., 0]
        return sums


def mean_field_of(
    activity: Activity, block: Block, model: Model, units: Array
) -> tuple[Array, slice, Array]:
    """These units' eta as ``[unit, bin]``, with what `others` gave for them."""
    bins = activity.bins
    columns, values = others(bins, block.span, units)
    common, own = split_weights(model.weights[units], columns, values)
    mean_field = common @ block.inputs.T
    mean_field += own + model.local_field[units, None].astype(bins.dtype)
    mean_field[:, bins.first[block.span]] = start_field(bins, activity.model)[units, None]
    return mean_field, columns, values


def block_terms(
    activity: Activity, block: Block, model: Model, units: Array, curvature: bool
) -> Terms:
    """`score_block` for these units, under the parameters of `model`."""
    bins = activity.bins
    mean_field, columns, values = mean_field_of(activity, block, model, units)
    reaction = mean_field[:0] if block.reaction is None else block.reaction.T[units].copy()
    scores = score_block(
        bins.placement,
        block.span.start,
        bins.width[block.span],
        block.follows,
        model.emission,
        units,
        mean_field,
        reaction,
        curvature,
    )
    return Terms._make([*scores, columns, values])


def evaluate(
    activity: Activity, model: Model, units: Array, threads: Threads, curvature: bool = False
) -> Evaluation:
    """The log-likelihood of some units' spikes, given the inputs that `activity` holds."""
    share = (1 / np.maximum(activity.bins.counts[units], 1)).astype(activity.bins.dtype)

    def sums(block: Block) -> list[Array]:
        terms, inputs = block_terms(activity, block, model, units, curvature), block.inputs
        slopes = [terms.value, terms.weigh(terms.residuals, inputs), terms.own_gradient]
        if not curvature:
            return slopes
        weights = np.abs(terms.information)
        root = np.sqrt(share @ weights)[:, None]
        scaled = np.hstack([root * inputs, root])
        moments = [terms.weigh(weights, inputs, squared) for squared in (False, True)]
        return [*slopes, terms.outer, weights.sum(axis=1), *moments, scaled.T @ scaled]

    value, of_weights, of_own, *rest = total(activity.map(sums, threads))
    return Evaluation(value, np.hstack([of_weights, of_own]), _curvature(*rest) if rest else None)


def free_energy(activity: Activity, value: Array) -> float:
    """The paper's F_nMF from the units' values at the E-step's own model, with time in seconds."""
    bins = activity.bins
    reacted = 0.0
    if activity.reaction is not None:
        reacted = np.sum(activity.states() * activity.reaction, dtype=np.float64)
    return float(value.sum() - reacted - bins.counts.sum() * np.log(bins.size))


def total(parts: Iterable[list[Array]]) -> list[Array]:
    """Add up the blocks' arrays, in float64."""
    parts = iter(parts)
    sums = [np.array(part, dtype=np.float64) for part in next(parts)]
    for each in parts:
        for accumulated, part in zip(sums, each, strict=True):
            accumulated += part
    return sums


def _curvature(outer: Array, mass: Array, first: Array, second: Array, pooled: Array) -> Curvature:
    mass = np.maximum(mass, 1e-300)[:, None]
    centre = first / mass
    # The floors lie above the rounding error of the float32 moments.
    variance = np.maximum(second / mass - centre**2, 1e-5 * second / mass)
    spread = np.sqrt(variance * outer[:, FIELD, FIELD, None])
    mean = pooled[-1, :-1] / np.sqrt(max(pooled[-1, -1], 1e-300))
    covariance = pooled[:-1, :-1] - np.outer(mean, mean)
    covariance += np.diag(1e-4 * np.diag(pooled)[:-1] + 1e-300)
    scale = np.sqrt(np.diag(covariance))
    return Curvature(outer, centre, spread, covariance / scale / scale[:, None])
