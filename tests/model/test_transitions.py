"""The field's variance and persistent states, against plain recursions and exact enumeration."""

from dataclasses import replace

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from scipy.special import logit

from elephant_spikising.core.threads import SERIAL
from elephant_spikising.model import information
from elephant_spikising.model.binning import bin_spikes
from elephant_spikising.model.e_steps import e_step_named
from elephant_spikising.model.objective import evaluate
from elephant_spikising.model.scoring import log_likelihood
from elephant_spikising.recording import prepare_recording
from elephant_spikising.result.parameters import to_model
from tests import reference

LIFETIMES = [8, 15, 30, 400] * pq.ms
NOISY = {"active_rate": 300 * pq.Hz, "inactive_rate": 30 * pq.Hz, "local_field": -1}
VARIANTS = pytest.mark.parametrize(
    ("variance", "lifetime"), [(True, None), (False, LIFETIMES), (True, LIFETIMES)]
)


def binned(trains, epochs=None, dtype=np.float64):
    spikes = prepare_recording(trains, None if epochs is None else epochs * pq.s).spikes
    return replace(bin_spikes(spikes, 0.01, dtype), even_start=True)


def inferred(bins, parameters, variance, e_step="forward"):
    return e_step_named(e_step, variance).infer(bins, to_model(parameters))


@VARIANTS
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-7), (np.float32, 2e-4)])
def test_states_and_scores_match_the_plain_recursion(variance, lifetime, dtype, error):
    parameters = reference.network(strength=2, lifetime=lifetime, **NOISY)
    trains, epochs = reference.sample(parameters, 24), [(0, 3), (4, 24)]
    bins = binned(trains, epochs, dtype)
    assert len(bins.blocks) == 2
    plain = [reference.filtered(trains, parameters, variance, each) for each in epochs]
    found = inferred(bins, parameters, variance).states()
    assert_allclose(found, np.vstack([m for m, _ in plain]), atol=error)
    scores = [
        reference.score(trains, parameters, p, e) for (_, p), e in zip(plain, epochs, strict=True)
    ]
    assert_allclose(
        log_likelihood(bins, to_model(parameters), SERIAL, variance), sum(scores), error
    )


def test_unconnected_persistent_units_are_followed_exactly():
    parameters = reference.network(strength=0, lifetime=LIFETIMES, **NOISY)
    trains = reference.sample(parameters, 5)
    total, filtered, _ = reference.enumerated(trains, parameters)
    assert_allclose(inferred(binned(trains), parameters, False).states(), filtered, atol=1e-7)
    assert log_likelihood(binned(trains), to_model(parameters), SERIAL).sum() == pytest.approx(
        total
    )


@pytest.mark.parametrize("lifetime", [None, 15 * pq.ms])
def test_the_variance_brings_states_and_score_closer_to_enumeration(lifetime):
    parameters = reference.network(6, strength=1.6, lifetime=lifetime, **NOISY)
    trains = reference.sample(parameters, 60)
    bins, (total, filtered, _) = binned(trains), reference.enumerated(trains, parameters)
    errors = [np.abs(inferred(bins, parameters, x).states() - filtered).mean() for x in (0, 1)]
    losses = [total - log_likelihood(bins, to_model(parameters), SERIAL, x).sum() for x in (0, 1)]
    assert errors[1] < errors[0]
    assert abs(losses[1]) < losses[0]


def test_messages_sent_back_bring_the_states_close_to_the_exact_posterior():
    parameters = reference.network(6, strength=1, **NOISY)
    trains = reference.sample(parameters, 30)
    bins, smoothed = binned(trains), reference.enumerated(trains, parameters)[2]
    causal, both_ways = (
        np.abs(inferred(bins, parameters, True, e_step).states() - smoothed).mean()
        for e_step in ("forward", "forward-backward")
    )
    assert both_ways < causal / 4


def test_the_message_of_a_lone_target_is_exact():
    parameters = reference.network(2, coupling_matrix=[[0, 0], [2.5, 0]], **NOISY)
    trains = reference.sample(parameters, 25)
    found = inferred(binned(trains), parameters, True, "forward-backward").states()
    assert_allclose(found[:, 0], reference.enumerated(trains, parameters)[2][:, 0], atol=1e-7)


def moved(parameters, unit, direction, size):
    """In the solver's coordinates: J, h, the logs of rates and c, the period, the log lifetime."""
    change = np.zeros((4, 10))
    change[unit, direction] = size
    lifetime = parameters.lifetime
    return replace(
        parameters,
        coupling_matrix=parameters.coupling_matrix + change[:, :4],
        local_field=parameters.local_field + change[:, 4],
        active_rate=parameters.active_rate * np.exp(change[:, 5]),
        inactive_rate=parameters.inactive_rate * np.exp(change[:, 6]),
        recovery_time=parameters.recovery_time * np.exp(change[:, 7]),
        refractory_period=parameters.refractory_period + change[:, 8] * parameters.bin_size,
        lifetime=None if lifetime is None else lifetime * np.exp(change[:, 9]),
    )


@VARIANTS
def test_gradient_and_information_match_finite_differences(variance, lifetime):
    parameters, unit = reference.network(strength=2, lifetime=lifetime, **NOISY), 2
    trains = reference.sample(parameters, 4)
    m, p = (each[:, unit] for each in reference.filtered(trains, parameters, variance))
    inputs = reference.filtered(trains, parameters, variance)[0]

    def terms(direction, size):
        """Each bin's log-likelihood and log-odds, with the other units' states held."""
        other = moved(parameters, unit, direction, size)
        p = reference.filtered(trains, other, variance, inputs=inputs)[1]
        inactive, active = reference.likelihoods(trains, other)
        value = np.logaddexp(np.log(p) + active, np.log1p(-p) + inactive)
        return np.array([value[:, unit], logit(p[:, unit])])

    directions = np.delete(np.arange(9 if lifetime is None else 10), unit)
    slopes = np.array([(terms(k, 1e-6) - terms(k, -1e-6)) / 2e-6 for k in directions])
    scores, of_odds = slopes[:, 0], slopes[:4, 1]
    activity = inferred(binned(trains), parameters, variance)
    for units in (np.arange(4), np.array([unit])):
        found = evaluate(activity, activity.model, units, SERIAL).gradient[units == unit][0]
        assert_allclose(found[directions], scores.sum(axis=1), rtol=1e-4, atol=1e-4)

    found = information.observed_information(activity, SERIAL)[unit]
    expected = of_odds * (p * (1 - p) - m * (1 - m)) @ of_odds.T
    assert_allclose(found[np.ix_(directions[:4], directions[:4])], expected, atol=1e-4)
    if lifetime is not None:
        found = information.ScoreProducts.of(activity, SERIAL).matrices[unit]
        sizes = np.linalg.norm(scores, axis=1)
        gap = found[np.ix_(directions, directions)] - scores @ scores.T
        # The solver's matrix is summed over a sample of the bins.
        assert np.abs(gap / np.outer(sizes, sizes)).max() < 0.25


def test_units_may_be_taken_in_groups(monkeypatch):
    parameters = reference.network(lifetime=LIFETIMES)
    activity = inferred(binned(reference.sample(parameters, 5)), parameters, True)
    together = information.observed_information(activity, SERIAL)
    monkeypatch.setattr(information, "_GROUP", 20)
    assert_allclose(information.observed_information(activity, SERIAL), together, atol=1e-9)
