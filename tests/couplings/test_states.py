from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.special import expit, softmax

import elephant_spikising as es
from tests import reference
from tests.reference import example, network, quietly, sample, train

EPOCHS = [(0.0, 10.24), (10.24, 10.26), (11.003, 22.5)]


def exposures(trains, period=1.0, c=4.0, **options):
    return quietly(
        es.compute_exposures,
        trains,
        bin_size=10 * pq.ms,
        refractory_period=period * pq.ms,
        recovery_time=c * pq.ms,
        **options,
    )


def rows(found):
    times = found.exposure.rescale("s"), found.recovered_exposure.rescale("s")
    return np.array([found.spike_counts, *times, found.log_recovery])


@pytest.mark.parametrize(("period", "c"), [(1, 4), (0, 4), (2, 0), (0, 0), (2.4, 500), (1, 0.01)])
def test_exposures_match_adaptive_quadrature(period, c):
    times = np.array([13.0, 15.5, 19.2, 29.9, 61.0, 68.0])

    def rho(t, c):
        delta = t - times[times < t].max(initial=-1e30) - period
        return delta / (delta + c) if delta > 0 else 0.0

    found = exposures([train(times / 1e3, t_stop=0.09)], period, c)
    for k, (a, b) in enumerate(pairwise(range(0, 100, 10))):
        inside, kinks = times[(times >= a) & (times < b)], [*times, *(times + period)]
        plain, recovered = (quad(rho, a, b, (x,), points=kinks, limit=200)[0] for x in (0, c))
        expected = len(inside), plain / 1e3, recovered / 1e3, sum(np.log(rho(t, c)) for t in inside)
        assert_allclose(rows(found)[:, k, 0], expected, atol=1e-10)


def test_a_refractory_period_can_span_several_bins():
    found = exposures([train([0.005], t_stop=0.05)], period=27, c=0)
    assert_allclose(found.exposure.rescale("ms").magnitude.ravel(), [5, 0, 0, 8, 10], atol=1e-9)


def test_exposures_carry_history_over_blocks_but_not_over_epochs():
    parameters, trains, _ = example()
    shape = reference.emissions_of(parameters, but=("active_rate", "inactive_rate"))
    found = es.compute_exposures(trains, bin_size=10 * pq.ms, epochs=EPOCHS * pq.s, **shape)
    expected = np.hstack([reference.all_exposures(trains, parameters, each) for each in EPOCHS])
    assert_allclose(rows(found), expected, atol=1e-7)
    starts = found.bin_starts.magnitude
    assert_allclose(starts[[0, 1024, 1025, 1026, -1]], [0, 10.24, 10.25, 11.003, 22.483])
    assert found.unit_ids == tuple("abcd")


def test_history_outlasts_whole_blocks_of_silence():
    times = np.array([0.5, 35.001])
    found = exposures([train(times, t_stop=40)], c=9000)
    expected = reference.exposures(times, np.arange(4001) / 100, 1e-3, 9.0)
    assert_allclose(rows(found)[..., 0], expected, atol=1e-10)


@pytest.mark.parametrize("recovery", [es.RationalRecovery(), reference.bursty()])
def test_forward_states_follow_the_causal_recursion(recovery):
    parameters, trains = network(recovery=recovery), example()[1]
    found = reference.states(trains, parameters, epochs=EPOCHS * pq.s)
    for m, epoch in zip(found, EPOCHS, strict=True):
        assert_allclose(m, reference.forward(trains, parameters, epoch), atol=1e-7)


@pytest.mark.parametrize("strength", [0.8, 5.0])
def test_forward_backward_states_are_stationary(strength):
    parameters, trains = network(strength=strength), example()[1]
    options = {"epochs": EPOCHS * pq.s, "e_step": "forward-backward"}
    for m, epoch in zip(reference.states(trains, parameters, **options), EPOCHS, strict=True):
        inactive, active = reference.likelihoods(trains, parameters, epoch)
        field = reference.mean_field(m, parameters) + reference.reaction(m, parameters)
        assert_allclose(m, expit(field + active - inactive), atol=1e-6)
        causal = reference.forward(trains, parameters, epoch)
        assert reference.free_energy(trains, parameters, m, epoch) > reference.free_energy(
            trains, parameters, causal, epoch
        )


def test_states_approach_the_enumerated_posterior_as_couplings_weaken():
    paths = np.array(list(product([0, 1], repeat=16))).reshape(-1, 4, 4)

    def errors(strength):
        parameters = network(strength=strength, active_rate=120 * pq.Hz, inactive_rate=30 * pq.Hz)
        trains = sample(parameters, 0.04, seed=3)
        inactive, active = reference.likelihoods(trains, parameters)
        field = parameters.local_field + paths[:, :-1] @ parameters.coupling_matrix.T
        dynamics = np.sum(paths[:, 1:] * field - np.logaddexp(0, field), axis=(1, 2))
        weights = softmax(dynamics + np.where(paths, active, inactive).sum(axis=(1, 2)))
        exact = np.tensordot(weights, paths, 1)
        return [
            np.abs(reference.states(trains, parameters, e_step=name)[0] - exact).max()
            for name in ("forward", "forward-backward")
        ]

    assert max(errors(0.0)) < 1e-9
    # The forward scheme errs at first order in J, and the full one at second.
    causal, full = errors(0.05)
    assert full < 0.05**2
    assert 10 * full < causal < 0.05


def test_states_find_the_sampled_ones():
    trains, truth = es.generate_spiketrains(network(), t_stop=20 * pq.s, seed=1, return_states=True)
    named = [train(t.magnitude, name, 20) for t, name in zip(trains, "abcd", strict=True)]
    (m,) = reference.states(named, network())
    doubtful = (m > 0.02) & (m < 0.5)
    assert np.mean((m > 0.5) == truth.magnitude) > 0.9
    assert truth.magnitude[doubtful].mean() == pytest.approx(m[doubtful].mean(), abs=0.02)


def test_signals_keep_the_clock_and_the_order_of_the_trains():
    _, trains, result = example()
    epochs = [(1, 2), (5.5, 7)] * pq.s
    signals = es.infer_latent_states(trains, result, epochs=epochs)
    turned = es.infer_latent_states(trains[1:] + trains[:1], result, epochs=epochs)
    assert [float(each.t_start) for each in signals] == [1, 5.5]
    assert [each.shape for each in signals] == [(100, 4), (150, 4)]
    assert signals[0].sampling_period == 10 * pq.ms
    assert list(turned[1].array_annotations["unit_id"]) == list("bcda")
    assert_array_equal(turned[1].magnitude, np.roll(signals[1].magnitude, -1, axis=1))


def test_epochs_and_e_step_default_to_those_of_the_fit():
    trains, options = example()[1], {"epochs": [(2, 8)] * pq.s, "e_step": "forward-backward"}
    result = reference.fit(trains, solver=es.NewtonSolver(max_iterations=1), **options)
    (found,) = quietly(es.infer_latent_states, trains, result)
    assert_array_equal(found.magnitude, reference.states(trains, result.parameters, **options)[0])


def test_a_missing_unit_or_a_wrong_argument_is_named():
    parameters, trains, result = example()
    with pytest.raises(ValueError, match="Unit 'd'"):
        es.infer_latent_states(trains[:3], result)
    with pytest.raises(TypeError, match="fit_spikising"):
        es.infer_latent_states(trains, parameters)
    with pytest.raises(ValueError, match="forward-backward"):
        es.infer_latent_states(trains, result, e_step="backward")


def test_a_train_that_was_not_fitted_is_not_dropped_in_silence():
    _, trains, result = example()
    # Otherwise column k would no longer be train k.
    with pytest.raises(ValueError, match="'new'"):
        es.infer_latent_states([train([1, 2], "new", 30), *trains], result)


def test_new_spikes_within_the_refractory_period_give_finite_states():
    parameters, trains, _ = example()
    (m,) = reference.states(trains, replace(parameters, refractory_period=4 * pq.ms))
    assert ((m >= 0) & (m <= 1)).all()
