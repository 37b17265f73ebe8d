import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from elephant_spikising.model.recursion import Network, filter_states


def check(couplings, bias, field, follows, previous, dtype, error):
    """Compare the lanes with one bin after another, and return the latter's states."""
    m, eta = [previous], bias.copy()
    for t in range(len(follows)):
        eta[:, t] += follows[t] * couplings @ m[-1]
        m.append(expit(eta[:, t] + field[:, t]))
    arrays = [each.astype(dtype) for each in (couplings, bias, field, follows)]
    states = np.full((len(m), len(previous)), np.nan, dtype)
    filter_states(Network(arrays[0], arrays[0][:0], None), *arrays[1:], lambda: previous, states)
    assert_allclose(states, m, atol=error)
    assert_allclose(arrays[1], eta, atol=10 * error)
    return np.transpose(m)


PRECISIONS = pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-13), (np.float32, 5e-6)])


@PRECISIONS
@pytest.mark.parametrize("n_bins", [1, 2, 31, 32, 33, 1000, 4160])
@pytest.mark.parametrize("n_units", [1, 3, 21])
def test_lanes_equal_the_plain_recursion(n_units, n_bins, dtype, error):
    rng = np.random.default_rng([n_units, n_bins])
    couplings = rng.normal(0, 2 / np.sqrt(n_units), (n_units, n_units))
    bias, field = rng.normal(-1, 2, (2, n_units, n_bins))
    check(couplings, bias, field, rng.random(n_bins) > 0.02, rng.random(n_units), dtype, error)


@PRECISIONS
def test_a_network_that_never_forgets_its_start(dtype, error):
    couplings, bias = np.full((4, 4), 3.0), np.full((4, 1000), -6.0)
    on, off = (
        check(couplings, bias, 0 * bias, np.ones(1000), np.full(4, start), dtype, error)
        for start in (1.0, 0.0)
    )
    assert on.min() > 0.99
    assert off.max() < 0.01
