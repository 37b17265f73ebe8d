import pytest

from elephant_spikising import NewtonSolver
from elephant_spikising.model.restarts import _still_to_go


@pytest.mark.parametrize(("left", "expected"), [(1.0, 2), (0.02, 0), (99.0, 48), (200.0, 48)])
def test_the_iterations_left_follow_from_the_shrinking_so_far(left, expected):
    assert _still_to_go(100.0, left, 2, NewtonSolver(max_iterations=50)) == expected
