from dataclasses import FrozenInstanceError

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

import elephant_spikising as es
from tests.reference import network


def test_values_are_kept_per_unit_in_seconds_and_hertz():
    parameters = network(3, active_rate=0.2 * pq.kHz, recovery_time=[1 * pq.ms, 2 * pq.s, 0 * pq.s])
    assert parameters.active_rate.dimensionality == pq.Hz.dimensionality
    assert_allclose(parameters.active_rate.magnitude, [200] * 3)
    assert_allclose(parameters.recovery_time.magnitude, [1e-3, 2, 0])
    assert "3 units, 10 ms bins" in repr(parameters)
    assert "active_rate 200 Hz" in repr(parameters)


def test_parameters_are_compared_by_value():
    assert network() == network()
    assert network() != network(local_field=0)
    assert network() != network(recovery=es.FlexibleRecovery())


def test_parameters_are_frozen_and_apart_from_the_callers_arrays():
    couplings = np.zeros((4, 4))
    parameters = network(coupling_matrix=couplings)
    couplings[0, 1] = 1
    assert not parameters.coupling_matrix.any()
    with pytest.raises(FrozenInstanceError):
        parameters.local_field = 0
    for values in (parameters.coupling_matrix, parameters.active_rate.magnitude):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 1


@pytest.mark.parametrize(
    ("name", "value", "error", "words"),
    [
        ("coupling_matrix", np.zeros((4, 3)), ValueError, "square"),
        ("coupling_matrix", np.zeros((0, 0)), ValueError, "square"),
        ("coupling_matrix", np.eye(4), ValueError, "fill_diagonal"),
        ("coupling_matrix", np.diag([np.nan] * 3, 1), ValueError, "finite"),
        ("local_field", [0, 0], ValueError, "4 units"),
        ("local_field", np.inf, ValueError, "finite"),
        ("active_rate", 10, TypeError, r"pq\.Hz"),
        ("active_rate", 10 * pq.ms, ValueError, "rate"),
        ("inactive_rate", -1 * pq.Hz, ValueError, "negative"),
        ("recovery_time", np.nan * pq.ms, ValueError, "finite"),
        ("refractory_period", [1 * pq.ms, 1, 1, 1], TypeError, r"pq\.ms"),
        ("bin_size", 0.01, TypeError, r"pq\.ms"),
        ("bin_size", 0 * pq.ms, ValueError, "positive"),
        ("bin_size", [1, 2] * pq.ms, ValueError, "one"),
        ("recovery", "rational", TypeError, "RationalRecovery"),
    ],
)
def test_a_bad_value_is_named_with_its_remedy(name, value, error, words):
    with pytest.raises(error, match=f"{name}.*{words}"):
        network(**{name: value})


@pytest.mark.parametrize(
    ("knots", "gains", "words"),
    [
        ([3, 2], None, "knots"),
        ([0, 2], None, "knots"),
        ([2, np.inf], None, "knots"),
        ([2, 3], [1, 1, 1], "gains"),
        ([2, 3], [1, 0], "gains"),
        ([2, 3], np.ones((3, 2)), "4 units"),
    ],
)
def test_a_bad_flexible_recovery_is_refused(knots, gains, words):
    with pytest.raises(ValueError, match=words):
        network(recovery=es.FlexibleRecovery(knots * pq.ms, gains))
