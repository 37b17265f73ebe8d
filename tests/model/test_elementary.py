import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from elephant_spikising.model._elementary import decay, log1p


@numba.njit
def decays(values):
    return np.array([decay(value) for value in values])


@numba.njit
def logs(values):
    return np.array([log1p(value) for value in values])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_decay_is_right_to_a_few_units_in_the_last_place(dtype):
    x = np.append(np.linspace(-25, 25, 200_001), np.geomspace(1e-30, 1, 100)).astype(dtype)
    assert decays(x).dtype == dtype
    assert_allclose(decays(x), np.exp(-np.abs(x.astype(float))), rtol=4 * np.finfo(dtype).eps)


def test_decay_in_float32_stops_above_the_subnormals():
    assert_allclose(decays(np.array([26, -1e4, 1e30, np.inf], np.float32)), np.exp(-25), rtol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_log1p_is_right_to_a_few_units_in_the_last_place(dtype):
    small = np.geomspace(1e-30, 1, 50_000, endpoint=False)
    x = np.concatenate([[0], small, -small, np.linspace(-0.999, 3, 50_000), 1 / small]).astype(
        dtype
    )
    assert logs(x).dtype == dtype
    assert_allclose(logs(x), np.log1p(x.astype(float)), rtol=4 * np.finfo(dtype).eps)
