"""Standard errors of the weights, from each unit's observed information."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cholesky
from scipy.linalg.lapack import dtrtri

from .._jit import kernel
from .._spikes import Array
from .._threads import Threads
from .latent import Activity, Block
from .objective import block_terms, evaluate, total
from .priors import CouplingPrior
from .proximal import initial_matrix
from .shared_input import others

# Exact matrices cost units**3 * bins multiplications, and units**3 numbers of memory. Past these
# limits the inputs' correlations are pooled over units, as in the solver.
_EXACT_WORK = 2e11
_EXACT_MEMORY = 5e7
# Unless the work is slight, they are also pooled if every unit sees the same spread in each
# input, to within this share.
_ALIKE = 0.1
# The precision of a prior so wide that it only keeps an undetermined weight's error finite.
_VAGUE = 1e-4


def standard_errors(activity: Activity, prior: CouplingPrior, threads: Threads) -> Array:
    """``[target, input]``, given the emissions; NaN for a unit's coupling to itself.

    The information about eta in a bin is ``p(1 - p) - m(1 - m)``: what the true state would
    give, less what is lost by not seeing it. A penalty counts as a Gaussian prior of its variance.
    """
    n_units, n_inputs = activity.model.weights.shape
    size = n_units * n_inputs**2
    affordable = size <= _EXACT_MEMORY and size * activity.bins.n_bins <= _EXACT_WORK
    information, unlikeness = _pooled(activity, threads)
    if affordable and (unlikeness > _ALIKE or size * activity.bins.n_bins <= _EXACT_WORK / 100):
        information = _exact(activity, threads)
    precision = 2 * prior.penalties(np.zeros(n_units), n_inputs - n_units).squared + _VAGUE
    precision[:n_units] += prior.l1**2 / 2
    precision = np.append(precision, _VAGUE)

    def of_unit(unit: int) -> Array:
        kept = np.delete(np.arange(n_inputs + 1), unit)
        variance = _variances(information(unit)[np.ix_(kept, kept)], precision[kept])
        return np.insert(np.sqrt(variance[:-1]), unit, np.nan)

    return np.array(list(threads.map(of_unit, range(n_units))))


def _exact(activity: Activity, threads: Threads) -> Callable[[int], Array]:
    """Each unit's information about its weights and centred field."""
    model, (n_units, n_inputs) = activity.model, activity.model.weights.shape
    # Centring keeps the float32 products from cancelling.
    centre = np.zeros(n_inputs, activity.bins.dtype)
    centre[:n_units] = activity.stored[0].mean(axis=0)
    upper = np.triu_indices(n_inputs + 1)
    rows = max(128, 2**19 // len(upper[0]))

    def sums(block: Block) -> list[Array]:
        terms = block_terms(activity, block, model, np.arange(n_units), True)
        weights, values = terms.information, terms.values
        inputs = np.column_stack([block.inputs - centre, block.follows])
        packed = weights[:, :rows] @ _pair_products(inputs[:rows])
        for at in range(rows, len(inputs), rows):
            packed += weights[:, at : at + rows] @ _pair_products(inputs[at : at + rows])
        # The rows of the inputs that differ between units.
        weighted = values * weights[:, None]
        own_rows = weighted @ inputs
        own_rows[..., terms.columns] = weighted @ values.transpose(0, 2, 1)
        return [packed, own_rows]

    packed, own_rows = total(activity.map(sums, threads))
    columns, _ = others(activity.bins, slice(0, 1), np.arange(0))

    def unpack(unit: int) -> Array:
        matrix = np.empty((n_inputs + 1, n_inputs + 1))
        matrix[upper] = matrix.T[upper] = packed[unit]
        matrix[columns], matrix[:, columns] = own_rows[unit], own_rows[unit].T
        return matrix

    return unpack


def _pooled(activity: Activity, threads: Threads) -> tuple[Callable[[int], Array], float]:
    """The same with pooled correlations, and how far the units differ in what they see."""
    model, zeros = activity.model, np.zeros(activity.model.weights.shape[1] + 1)
    curvature = evaluate(activity, model, np.arange(model.n_units), threads, True).curvature
    assert curvature is not None
    own, centre, spread, correlation = curvature
    relative = spread / np.sqrt(own[:, :1, 0] + 1e-300)
    np.fill_diagonal(relative, np.nan)
    unlikeness = np.nanmax(np.abs(relative / (np.nanmedian(relative, axis=0) + 1e-300) - 1))

    def matrix(unit: int) -> Array:
        field = own[unit, :1, :1].copy()
        return initial_matrix(field, centre[unit], spread[unit], correlation, zeros)

    return matrix, float(unlikeness)


def _variances(information: Array, precision: Array) -> Array:
    """The diagonal of the inverse, with any direction of negative curvature counted as flat."""
    try:
        cholesky(information)
    except LinAlgError:
        values, vectors = np.linalg.eigh(information)
        information = (vectors * np.maximum(values, 0)) @ vectors.T
    inverse_root, _ = dtrtri(cholesky(information + np.diag(precision)))
    return np.sum(inverse_root**2, axis=1)


@kernel
def _pair_products(inputs: Array) -> Array:
    """Per row, the upper triangle of its outer product with itself."""
    n_rows, size = inputs.shape
    products = np.empty((n_rows, size * (size + 1) // 2), inputs.dtype)
    for t in range(n_rows):
        at = 0
        for a in range(size):
            factor, rest, out = inputs[t, a], inputs[t, a:], products[t, at:]
            for b in range(size - a):
                out[b] = factor * rest[b]
            at += size - a
    return products
