from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import elephant_spikising as es
from tests import reference
from tests.released import readings

STORED = Path(readings.__file__).parent / "stored"


def with_a_silent_unit():
    return reference.fit([*reference.example()[1], reference.train([], "silent", 30)])


@pytest.mark.parametrize(
    "result", [with_a_silent_unit, lambda: es.load_connectivity(STORED / "v1.npz")]
)
def test_q_is_the_least_false_discovery_rate_at_which_a_pair_is_kept(result):
    table = result().couplings()
    assert table.query("not tested")[["z", "q_value"]].isna().all(axis=None)
    table = table.query("tested")
    assert_allclose(table["z"], table["coupling"] / table["standard_error"])
    p = 2 * norm.sf(table["z"].abs())
    rates = np.array([cut * len(p) / np.sum(p <= cut) for cut in p])
    assert_allclose(table["q_value"], [rates[p >= own].min() for own in p])
    assert table["q_value"].min() < 0.05 < table["q_value"].max()
