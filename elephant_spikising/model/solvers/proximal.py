"""One unit's quasi-Newton step: a quadratic model, with kinks at zero and bounds."""

from __future__ import annotations

import numpy as np

from ...core.jit import kernel
from ...core.spikes import Array

# Far from the optimum, no parameter is sent much further than this in one step.
_REACH = 2.0
_MAX_ROUNDS = 12
# A step is found once a further sweep adds this share to its gain. With many parameters exactness
# is dear, and a step that is right to a percent converges as fast.
_EXACT, _NEARLY = 1e-6, 1e-5
# Room for a unit's own parameters and the weights of shared input. It affects only the speed.
_CORNER = 36
_MANY = 2 * _CORNER


@kernel
def bfgs_update(matrix: Array, steps: Array, changes: Array) -> None:
    """Make `matrix` agree with how the gradient fell along past steps, oldest first.

    Powell's damping keeps it positive definite where the objective is not concave.
    """
    images = steps @ matrix
    factors, signed = (
        np.zeros((2 * len(steps), len(matrix))),
        np.zeros((2 * len(steps), len(matrix))),
    )
    for k in range(len(steps)):
        image = images[k] + (factors @ steps[k]) @ signed
        expected, observed = steps[k] @ image, steps[k] @ changes[k]
        if not expected > 1e-12:
            continue
        blend = 1.0 if observed >= 0.2 * expected else 0.8 * expected / (expected - observed)
        observed = blend * observed + (1 - blend) * expected
        for a in range(len(matrix)):
            change = blend * changes[k, a] + (1 - blend) * image[a]
            factors[2 * k, a], signed[2 * k, a] = change, change / observed
            factors[2 * k + 1, a], signed[2 * k + 1, a] = image[a], -image[a] / expected
    _subtract(matrix.ravel(), -1.0, (factors.T @ signed).ravel())


@kernel
def newton_step(
    matrix: Array, gradient: Array, at: Array, up: Array, down: Array, low: Array, high: Array
) -> tuple[Array, float]:
    """The step that maximises the model, and its length in standard errors.

    The model is ``gradient @ d - d @ matrix @ d / 2``, less `up` times each positive parameter
    and `down` times the size of each negative one. `matrix` is overwritten.
    """
    for a in range(len(at)):
        rising = gradient[a] - (up[a] if at[a] >= 0 else -down[a]) if at[a] < high[a] else 0.0
        falling = (up[a] if at[a] > 0 else -down[a]) - gradient[a] if at[a] > low[a] else 0.0
        # This damping bounds the step, and vanishes at the optimum.
        matrix[a, a] = matrix[a, a] * (1 + 1e-9) + max(rising, falling, 0.0) / _REACH + 1e-9

    point, slope = at.copy(), gradient.copy()
    for _ in range(_MAX_ROUNDS):
        for _ in range(3):
            moved = _sweep(matrix, slope, point, up, down, low, high)
        if moved <= (_EXACT if len(at) < _MANY else _NEARLY) * ((point - at) @ (gradient - slope)):
            break
        _solve_on_support(matrix, slope, point, up, down, low, high)
    return point - at, np.sqrt(max((point - at) @ (gradient - slope), 0.0))


@kernel
def _sweep(
    matrix: Array, slope: Array, point: Array, up: Array, down: Array, low: Array, high: Array
) -> float:
    """Coordinate ascent, which finds the parameters that are zero or at a bound."""
    moved = 0.0
    for a in range(len(point)):
        pull = point[a] * matrix[a, a] + slope[a]
        best = (max(pull - up[a], 0.0) + min(pull + down[a], 0.0)) / matrix[a, a]
        best = min(max(best, low[a]), high[a])
        change, point[a] = best - point[a], best
        if change != 0:
            moved += change * change * matrix[a, a]
            _subtract(slope, change, matrix[a])
    return moved


@kernel
def _solve(matrix: Array, right: Array) -> Array:
    """Solve a positive definite system, by conjugate gradients if it is large.

    Most ridges run along the last parameters, the covariates' weights and the unit's own. So that
    corner of the matrix is inverted exactly, and the rest is scaled by its diagonal.
    """
    if len(right) < _MANY:
        return np.linalg.solve(matrix, right)
    split = len(right) - _CORNER
    corner, scale = np.linalg.inv(matrix[split:, split:].copy()), 1 / np.diag(matrix)
    solution, direction, left = np.zeros(len(right)), np.zeros(len(right)), right.copy()
    size, gained = 1.0, 0.0
    for _ in range(len(right)):
        guess = scale * left
        guess[split:] = corner @ left[split:]
        before, size = size, left @ guess
        if size <= _NEARLY * gained:
            break
        direction = guess + size / before * direction
        image = matrix @ direction
        length = size / (direction @ image)
        solution += length * direction
        left -= length * image
        gained += length * size
    return solution


@kernel
def _solve_on_support(
    matrix: Array, slope: Array, point: Array, up: Array, down: Array, low: Array, high: Array
) -> None:
    """Move the other parameters together, along ridges that single coordinates only creep up."""
    free = np.flatnonzero((low < point) & (point < high) & ((point != 0) | (up + down == 0)))
    if not len(free):
        return
    block, net = np.empty((len(free), len(free))), np.empty(len(free))
    for k, a in enumerate(free):
        net[k] = slope[a] - (up[a] if point[a] > 0 else -down[a])
        for column in range(len(free)):
            block[k, column] = matrix[a, np.uint64(free[column])]
    direction, step = _solve(block, net), np.empty(len(free))
    for halving in range(12):
        for k, a in enumerate(free):
            kinked = up[a] + down[a] > 0
            floor = 0.0 if kinked and point[a] > 0 else low[a]
            ceiling = 0.0 if kinked and point[a] < 0 else high[a]
            step[k] = min(max(point[a] + direction[k] / 2**halving, floor), ceiling) - point[a]
        if step @ (net - block @ step / 2) > 0:
            for k, a in enumerate(free):
                point[a] += step[k]
                _subtract(slope, step[k], matrix[a])
            return


@kernel
def _subtract(values: Array, factor: float, row: Array) -> None:
    for k in range(len(values)):
        values[k] -= factor * row[k]
