import numpy as np
from numpy.testing import assert_allclose

from elephant_spikising.model.solvers.anderson import Anderson


def test_it_finds_a_fixed_point_that_plain_iteration_overshoots_or_creeps_to():
    slopes, target = np.array([[-1.5, 0.95, 0.3]]), np.array([[1.0, -2.0, 3.0]])
    anderson, point = Anderson(), np.zeros((1, 3))
    for _ in range(40):
        point = anderson.advance(point, target + slopes * (point - target), np.ones((1, 3)))
    assert_allclose(point, target, atol=1e-4)


def test_backtracking_shortens_the_last_step():
    anderson, start = Anderson(), np.ones((1, 2))
    step = anderson.advance(start, np.array([[3.0, -1.0]]), np.ones((1, 2))) - start
    first, second = ((anderson.backtrack() - start) / step for _ in range(2))
    assert 0 < second[0, 0] < first[0, 0] < 1
    assert_allclose(first[0, 0], first[0, 1])
