import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from scipy.stats import chi2, kstest

import elephant_spikising as es
from tests import reference
from tests.reference import network


def generate(parameters, duration, seed=0):
    return es.generate_spiketrains(
        parameters, t_stop=duration * pq.s, seed=seed, return_states=True
    )


def rescaled_intervals(train, states, parameters, unit):
    """The integrals of the intensity from spike to spike."""
    times, grid = train.magnitude, np.arange(len(states) + 1) / 100
    edges = np.union1d(grid, times)
    shape = reference.shape_of(parameters, unit)
    _, plain, recovered, _ = reference.exposures(times, edges, *shape)
    active = states.magnitude[np.searchsorted(grid, edges[:-1], side="right") - 1, unit]
    high, low = float(parameters.active_rate[unit]), float(parameters.inactive_rate[unit])
    total = np.append(0, np.cumsum(np.where(active, high * recovered, low * plain)))
    return np.diff(total[np.searchsorted(edges, times)], prepend=0)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"recovery": reference.bursty()},
        {"recovery_time": 0 * pq.ms, "refractory_period": 0 * pq.ms},
        {"recovery_time": 40 * pq.ms, "refractory_period": 14 * pq.ms, "inactive_rate": 50 * pq.Hz},
    ],
)
def test_trains_pass_time_rescaling_under_their_own_intensity_only(changes):
    parameters = network(**changes)
    trains, states = generate(parameters, 100)

    def p_value(model):
        each = [rescaled_intervals(t, states, model, unit) for unit, t in enumerate(trains)]
        return kstest(np.concatenate(each), "expon").pvalue

    assert p_value(parameters) > 0.001
    assert p_value(network(**changes, active_rate=1.5 * parameters.active_rate)) < 1e-6
    for train, period in zip(trains, parameters.refractory_period, strict=True):
        assert np.diff(train.magnitude).min() > float(period)


def test_states_follow_the_kinetic_ising_transitions():
    parameters = network()
    s = generate(parameters, 400)[1].magnitude
    patterns, which, counts = np.unique(s[:-1], axis=0, return_inverse=True, return_counts=True)
    p = expit(parameters.local_field + patterns @ parameters.coupling_matrix.T)
    seen = np.array([s[1:][which == k].sum(axis=0) for k in range(16)])
    expected = counts[:, None] * p
    assert chi2.sf(np.sum((seen - expected) ** 2 / (expected * (1 - p))), 64) > 0.001


def test_states_are_carried_through_a_long_simulation():
    # Each unit copies the other, so any lapse of memory would show.
    parameters = network(2, coupling_matrix=[[0, 100], [100, 0]], local_field=-50)
    for seed in range(4):
        s = generate(parameters, 170, seed)[1].magnitude
        assert_array_equal(s[1:], s[:-1, ::-1])


def test_the_first_state_is_uniform():
    s = generate(network(400, strength=0, local_field=-20), 0.02)[1].magnitude
    assert_allclose(s.mean(axis=1), [0.5, 0], atol=0.08)


def test_the_seed_alone_decides_the_trains():
    def times(seed):
        trains = es.generate_spiketrains(network(), t_stop=1 * pq.s, seed=seed)
        return np.concatenate([each.magnitude for each in trains]).tolist()

    assert times(1) == times(1) == times(np.random.default_rng(1)) != times(2)
    assert times(None) != times(None)


def test_a_stop_inside_a_bin_is_kept():
    trains = es.generate_spiketrains(network(local_field=20), t_stop=1005 * pq.ms, seed=0)
    assert all(float(each.t_stop) == pytest.approx(1.005) for each in trains)
    assert 1 < max(each.magnitude.max() for each in trains) < 1.005


def test_rates_of_zero_give_empty_trains():
    trains, _ = generate(network(active_rate=0 * pq.Hz, inactive_rate=0 * pq.Hz), 1)
    assert [len(each) for each in trains] == [0] * 4


@pytest.mark.parametrize(
    ("t_stop", "error", "words"),
    [
        (10, TypeError, "t_stop.*unit"),
        (10 * pq.Hz, ValueError, "t_stop must be a time"),
        (0 * pq.s, ValueError, "positive"),
        (54e6 * pq.s, ValueError, "max_bins"),
    ],
)
def test_a_bad_duration_is_refused(t_stop, error, words):
    with pytest.raises(error, match=words):
        es.generate_spiketrains(network(), t_stop=t_stop)


def test_a_result_in_place_of_its_parameters_gets_the_remedy():
    with pytest.raises(TypeError, match=r"connectivity\.parameters"):
        es.generate_spiketrains(reference.example()[2], t_stop=1 * pq.s)
