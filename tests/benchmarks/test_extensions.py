import numpy as np
import pytest

from elephant_spikising.benchmarks import extensions
from tests.examples import driven_pair


@pytest.mark.parametrize("name", ["field_variance", "persistence"])
def test_matched_couplings_come_out_at_about_their_size(name):
    table = getattr(extensions, name)(quick=True).tables[name]
    assert table["slope"].between(0.6, 1.4).all()
    assert (table["converged"] == 1).all()


def test_a_planted_synapse_ranks_first(tmp_path):
    trains, truth = driven_pair(0), np.zeros((3, 3))
    truth[1, 0] = 1
    ids = np.repeat(range(3), [len(each) for each in trains])
    arrays = {"times": np.concatenate(trains), "ids": ids, "t_start": 0, "t_stop": 40}
    np.savez(tmp_path / "a.npz", truth=truth, **arrays)
    table = extensions.coupling_ranks(tmp_path / "a.npz", quick=True).tables["coupling_ranks"]
    assert table["z_average_precision"].item() == 1
