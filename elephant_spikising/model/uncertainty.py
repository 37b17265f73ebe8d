"""Standard errors of the weights, from each unit's observed information."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cholesky
from scipy.linalg.lapack import dtrtri
from scipy.special import expit

from ..core.jit import kernel
from ..core.spikes import Array
from ..core.threads import Threads
from .curvature import Curvature, input_moments
from .e_steps.activity import Activity, Block, Fields, typical_field
from .mixture import information, mix_states
from .objective import total
from .priors import Prior, input_penalties
from .shared_input import own_columns
from .solvers.proximal import initial_matrix

# Exact matrices cost units**3 * bins multiplications, and units**3 numbers of memory. Past these
# limits the inputs' correlations are pooled over units, as in the solver.
_EXACT_WORK = 2e11
_EXACT_MEMORY = 5e7
# Unless the work is slight, they are also pooled if every unit sees the same spread in each
# input, to within this share.
_ALIKE = 0.1
# The precision of a prior so wide that it only keeps an undetermined weight's error finite.
_VAGUE = 1e-4


def standard_errors(activity: Activity, prior: Prior, threads: Threads) -> Array:
    """``[target, input]``, given the emissions; NaN for a unit's coupling to itself.

    A penalty counts as a Gaussian prior of its variance.
    """
    n_units, n_inputs = activity.model.weights.shape
    size = n_units * n_inputs**2
    affordable = size <= _EXACT_MEMORY and size * activity.bins.n_bins <= _EXACT_WORK
    if affordable and size * activity.bins.n_bins <= _EXACT_WORK / 100:
        matrix_of = _exact(activity, threads)
    else:
        matrix_of, unlikeness = _pooled(activity, threads)
        if affordable and unlikeness > _ALIKE:
            matrix_of = _exact(activity, threads)
    penalties = input_penalties(prior, np.zeros(n_units), n_inputs - n_units)
    precision = 2 * penalties.squared + _VAGUE + np.minimum(*penalties[:2]) ** 2 / 2
    precision = np.append(precision, _VAGUE)

    def of_unit(unit: int) -> Array:
        kept = np.delete(np.arange(n_inputs + 1), unit)
        variance = _variances(matrix_of(unit)[np.ix_(kept, kept)], precision[kept])
        return np.insert(np.sqrt(variance[:-1]), unit, np.nan)

    return np.array(list(threads.map(of_unit, range(n_units))))


def _terms(activity: Activity, block: Block) -> tuple[Fields, Array, Array]:
    """The fields of all units, their m, and m - p."""
    fields = activity.fields(block, activity.model, np.arange(activity.model.n_units))
    return fields, *mix_states(fields.mean_field, fields.observation, block.follows)[1:]


def _exact(activity: Activity, threads: Threads) -> Callable[[int], Array]:
    """Each unit's information about its weights and centred field."""
    n_units, n_inputs = activity.model.weights.shape
    # Centring keeps the float32 products from cancelling.
    centre = np.zeros(n_inputs + 1, activity.bins.dtype)
    centre[:n_units] = expit(typical_field(activity.bins, activity.model.emission))
    upper, columns = np.triu_indices(n_inputs + 1), activity.bins.population_inputs
    rows = max(128, 2**19 // len(upper[0]))

    def sums(block: Block) -> list[Array]:
        fields, m, residuals = _terms(activity, block)
        weights = information(m, residuals)
        inputs = np.ascontiguousarray(np.vstack([block.inputs, block.follows]).T - centre)
        packed = weights[:, :rows] @ _pair_products(inputs[:rows])
        for at in range(rows, len(inputs), rows):
            packed += weights[:, at : at + rows] @ _pair_products(inputs[at : at + rows])
        # The rows of the inputs that differ between units.
        values = own_columns(fields.departures, block.inputs, n_units)
        weighted = values * weights[:, None]
        own_rows = weighted @ inputs
        own_rows[..., columns] = weighted @ values.transpose(0, 2, 1)
        return [packed, own_rows]

    packed, own_rows = total(activity.map(sums, threads))

    def unpack(unit: int) -> Array:
        matrix = np.empty((n_inputs + 1, n_inputs + 1))
        matrix[upper] = matrix.T[upper] = packed[unit]
        matrix[columns], matrix[:, columns] = own_rows[unit], own_rows[unit].T
        return matrix

    return unpack


def _pooled(activity: Activity, threads: Threads) -> tuple[Callable[[int], Array], float]:
    """The same with pooled correlations, and how far the units differ in what they see."""
    n_units, n_inputs = activity.model.weights.shape

    def sums(block: Block) -> list[Array]:
        fields, m, residuals = _terms(activity, block)
        outer = np.einsum("ut,ut->u", residuals, residuals)[:, None, None]
        return [outer, *input_moments(block, fields, np.arange(n_units), m, residuals)]

    own, centre, spread, correlation = Curvature.of(*total(activity.map(sums, threads)))
    relative = spread / np.sqrt(own[:, :1, 0] + 1e-300)
    np.fill_diagonal(relative, np.nan)
    unlikeness = np.nanmax(np.abs(relative / (np.nanmedian(relative, axis=0) + 1e-300) - 1))

    def matrix(unit: int) -> Array:
        no_prior = np.zeros(n_inputs + 1)
        return initial_matrix(own[unit], centre[unit], spread[unit], correlation, no_prior)

    return matrix, float(unlikeness)


def _variances(matrix: Array, precision: Array) -> Array:
    """The diagonal of the inverse, with any direction of negative curvature counted as flat."""
    try:
        cholesky(matrix)
    except LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        matrix = (vectors * np.maximum(values, 0)) @ vectors.T
    inverse_root, _ = dtrtri(cholesky(matrix + np.diag(precision)))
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
