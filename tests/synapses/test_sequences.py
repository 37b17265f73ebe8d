import numpy as np
import pytest

from elephant_spikising.synapses.sequences import in_sequence

FORWARD = np.tri(8, k=-1, dtype=bool)


def test_latencies_that_add_up_mark_the_units_that_have_them():
    delays = 1.5e-3 * np.arange(10)
    assert (
        in_sequence(np.pad(FORWARD, (0, 2)), delays[:, None] - delays).tolist()
        == [True] * 8 + [False] * 2
    )


def test_feedforward_wiring_with_one_delay_is_no_sequence():
    assert not in_sequence(FORWARD, np.full((8, 8), 1.5e-3)).any()


@pytest.mark.parametrize("density", [0, 0.05, 0.3])
def test_random_wiring_is_no_sequence(density):
    rng = np.random.default_rng(0)
    excites = (rng.random((60, 60)) < density) & ~np.eye(60, dtype=bool)
    assert not in_sequence(excites, rng.uniform(0.5e-3, 8e-3, (60, 60))).any()
