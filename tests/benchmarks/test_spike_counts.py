import numpy as np
import pytest

from elephant_spikising.benchmarks.spike_counts import _culture, _halved, _wiring


def test_the_culture_fires_as_a_branching_process_must_and_is_halved_both_ways():
    trains = _culture(0, 1.0, 600.0)
    rates = np.linalg.solve(np.eye(20) - 0.1 * _wiring(np.random.default_rng(0)), np.full(20, 3.0))
    assert [train.size / 600 for train in trains] == pytest.approx(rates, rel=0.12)
    halved = _halved(trains, 0)
    for name, stop in {"half_time": 300, "half_rate": 600}.items():
        assert sum(map(len, halved[name])) == pytest.approx(300 * rates.sum(), rel=0.1)
        assert float(halved[name][0].t_stop) == stop
