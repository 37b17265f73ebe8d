import logging

import neo
import numpy as np
import pytest
import quantities as pq
from scipy.special import logit

from elephant_spikising.benchmarks import fit_binned_ising, run_tspe
from elephant_spikising.benchmarks.peers import fit_kinetic_ising


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("peer", [run_tspe, fit_binned_ising])
def test_rows_are_targets_and_silent_units_are_zero(peer, caplog):
    rng = np.random.default_rng(0)
    source, other = np.sort(rng.uniform(0, 59, (2, 600))).round(3)
    times = [source, np.sort(np.r_[other, source[::2] + 0.008]), []]
    matrix = peer([neo.SpikeTrain(train, 60, units="s") for train in times])
    assert matrix[1, 0] > 3 * abs(matrix[0, 1])
    assert np.count_nonzero(matrix) == 2
    assert not caplog.records
    assert logging.root.manager.disable == logging.NOTSET


def test_a_lone_coupling_is_the_log_odds_ratio():
    rng = np.random.default_rng(0)
    source = rng.random(50_000) < 0.3
    target = rng.random(50_000) < np.where(np.roll(source, 1), 0.1, 0.4)
    ratio = logit(target[1:][source[:-1]].mean()) - logit(target[1:][~source[:-1]].mean())
    assert fit_kinetic_ising(np.c_[source, target])[1, 0] == pytest.approx(ratio, rel=2e-3)


def test_a_bare_bin_size_is_refused():
    with pytest.raises(TypeError, match="bin_size must be a time"):
        fit_binned_ising([neo.SpikeTrain([1] * pq.s, 2)], bin_size=10)
