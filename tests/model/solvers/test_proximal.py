import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import BFGS, minimize

from elephant_spikising.model.curvature import initial_matrix
from elephant_spikising.model.solvers.proximal import bfgs_update, newton_step


def positive_definite(rng, size):
    root = rng.normal(size=(size, size)) + 1
    return root @ root.T + np.eye(size)


def test_the_initial_matrix_is_the_centred_one_in_uncentred_coordinates():
    rng = np.random.default_rng(0)
    own, correlation = positive_definite(rng, 3), np.corrcoef(rng.normal(size=(4, 20)))
    centre, spread = rng.random(4), rng.random(4)
    centred = block_diag(correlation * np.outer(spread, spread), own)
    jacobian = np.eye(7)
    jacobian[4, :4] = centre  # b = h + J @ mu
    expected = jacobian.T @ centred @ jacobian
    assert_allclose(initial_matrix(own, centre, spread, correlation), expected)


@pytest.mark.parametrize("concave", [True, False])
def test_bfgs_matches_scipys_damped_update(concave):
    rng = np.random.default_rng(1)
    matrix, steps = positive_definite(rng, 6), rng.normal(size=(5, 6))
    changes = steps @ positive_definite(rng, 6) if concave else rng.normal(size=(5, 6))
    # A memory that is not yet full starts with zeros.
    steps[0] = changes[0] = 0
    expected = BFGS("damp_update", min_curvature=0.2, init_scale=matrix.copy())
    expected.initialize(6, "hess")
    for step, change in zip(steps[1:], changes[1:], strict=True):
        expected.update(step, change)
    bfgs_update(matrix, steps, changes)
    assert_allclose(matrix, expected.get_matrix(), atol=1e-9)
    assert np.linalg.eigvalsh(matrix)[0] > 0


@pytest.mark.parametrize("seed", range(8))
def test_the_step_maximises_the_model_as_scipy_does(seed):
    rng, size = np.random.default_rng(seed), 12
    matrix, gradient = 50 * positive_definite(rng, size), rng.normal(0, 40, size)
    up, down = rng.uniform(0, 40, (2, size)) * (np.arange(size) < 9)
    high = np.append(0, rng.uniform(0.05, 1, size - 1))
    at = rng.uniform(-high, high) * (rng.random(size) < 0.6)
    # The matrix comes back with its damping, and so is the one of the model that was solved.
    step, length = newton_step(matrix, gradient, at, up, down, -high, high)

    def cost(parts):
        move = parts[:size] - parts[size:] - at
        slope, price = matrix @ move - gradient, np.append(up, down)
        value = move @ matrix @ move / 2 - gradient @ move + price @ parts
        return value, np.append(slope, -slope) + price

    bounds, options = [(0, each) for each in np.tile(high, 2)], {"ftol": 1e-15, "gtol": 1e-10}
    best = minimize(cost, np.zeros(2 * size), jac=True, bounds=bounds, options=options).x
    expected = best[:size] - best[size:]
    assert_allclose(at + step, expected, atol=1e-4)
    assert ((at + step == 0) == (np.abs(expected) < 1e-8)).all()
    assert length == pytest.approx(np.sqrt(step @ matrix @ step))


@pytest.mark.parametrize("seed", range(3))
def test_a_step_in_many_parameters_is_within_a_percent_of_plain_proximal_descent(seed):
    rng, size = np.random.default_rng(seed), 200
    inputs = rng.normal(size=(600, size)) + rng.normal(size=(600, 1)) / 2
    inputs[:, -10:] = inputs[:, -10:].cumsum(axis=1)
    matrix, gradient = inputs.T @ inputs, inputs.T @ rng.normal(size=600)
    up, down = rng.uniform(0, 10, (2, size)) * (np.arange(size) < 170)
    at, high = rng.normal(0, 0.05, size), np.full(size, 50.0)
    step, length = newton_step(matrix, gradient, at, up, down, -high, high)
    best, rate = at, 1 / np.linalg.eigvalsh(matrix)[-1]
    for _ in range(20_000):
        best = best + rate * (gradient - matrix @ (best - at))
        best = best - np.clip(best, -rate * down, rate * up)
    error = at + step - best
    assert np.sqrt(error @ matrix @ error) < 0.01 * length
