from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import quantities as pq
from scipy.special import expit

import elephant_spikising as es
from elephant_spikising.core.threads import SERIAL
from elephant_spikising.couplings.cross_validation import ROUGH
from elephant_spikising.couplings.folds import make_folds, pool_folds
from elephant_spikising.model.binning import bin_spikes
from elephant_spikising.model.scoring import log_likelihood
from elephant_spikising.recording import prepare_recording
from elephant_spikising.recording.covariates import Covariates
from elephant_spikising.result.parameters import to_model
from tests import reference as ref


def plain(trains, parameters, epoch=None):
    """Per unit, the sum of log(p L1 + (1 - p) L0)."""
    inactive, active = ref.likelihoods(trains, parameters, epoch)
    p = expit(ref.mean_field(ref.forward(trains, parameters, epoch), parameters))
    return np.logaddexp(np.log(p) + active, np.log1p(-p) + inactive).sum(axis=0)


def ours(trains, parameters):
    bins = bin_spikes(
        prepare_recording(trains).spikes, float(parameters.bin_size), np.float64, True
    )
    return log_likelihood(bins, to_model(parameters), SERIAL)


def validate(trains=None, **options):
    options = {"bin_size": 10 * pq.ms, "n_folds": 2, "n_jobs": 1} | options
    return ref.quietly(es.cross_validate, trains or ref.example()[1], **options)


def folds_of(epochs, n_folds=3):
    recording = prepare_recording(ref.example()[1], None if epochs is None else epochs * pq.s)
    return recording, make_folds(recording, Covariates(), n_folds, np.array([0.02, 0.05]))


@pytest.mark.parametrize("recovery", [es.RationalRecovery(), ref.bursty()])
def test_the_score_is_the_causal_likelihood(recovery):
    parameters = ref.network(recovery=recovery)
    trains = ref.sample(parameters, 12)
    np.testing.assert_allclose(ours(trains, parameters), plain(trains, parameters), rtol=1e-7)


@pytest.mark.parametrize("size", [5, 7, 50])
def test_poisson_units_score_the_same_in_any_bins(size):
    rates = {"active_rate": 20 * pq.Hz, "inactive_rate": 20 * pq.Hz}
    instant = {"recovery_time": 0 * pq.s, "refractory_period": 0 * pq.s}
    trains, parameters = ref.example()[1], ref.network(bin_size=size * pq.ms, **rates, **instant)
    expected = [len(train) * np.log(20) - 20 * 30 for train in trains]
    np.testing.assert_allclose(ours(trains, parameters), expected)


def test_a_spike_in_a_refractory_period_gets_a_thousandth_of_the_rate():
    rates = {"active_rate": 20 * pq.Hz, "inactive_rate": 20 * pq.Hz}
    parameters = ref.network(2, recovery_time=0 * pq.s, refractory_period=2 * pq.ms, **rates)
    found = ours([ref.train([1, 1.0005]), ref.train([1, 2])], parameters)
    expected = np.log([20 * 0.02, 20 * 20]) - 20 * (10 - np.array([0.0025, 0.004]))
    np.testing.assert_allclose(found, expected)


def test_a_fold_is_a_fit_to_the_other_trials_scored_against_their_rates():
    trains, epochs = ref.example()[1], np.array([[0, 7], [8, 14], [14, 22], [23, 30]])
    (row,) = validate(epochs=epochs * pq.s).itertuples()
    bits, spikes = [], []
    for held, kept in [(epochs[::2], epochs[1::2]), (epochs[1::2], epochs[::2])]:
        fit = ref.fit(trains, epochs=kept * pq.s, solver=ROUGH)
        rate = fit.spike_counts / np.diff(kept).sum()
        counts = ref.counts(trains, epochs=held * pq.s).sum(axis=0)
        recording = prepare_recording(trains, held * pq.s)
        bins = bin_spikes(recording.spikes, 0.01)
        nats = log_likelihood(bins, to_model(fit.parameters), SERIAL)
        bits.append(np.sum(nats - counts * np.log(rate) + rate * np.diff(held).sum()) / np.log(2))
        spikes.append(counts.sum())
    np.testing.assert_allclose(row.fold_scores, np.divide(bits, spikes), atol=1e-3)
    assert row.bits_per_spike == pytest.approx(sum(bits) / sum(spikes), abs=1e-3)


def test_the_standard_error_of_equal_folds_is_that_of_their_mean():
    pooled = pool_folds(np.log(2) * np.array([10, 20, 60]), [10, 10, 10])
    assert pooled["standard_error"] == pytest.approx(np.std([1, 2, 6], ddof=1) / 3**0.5)


@pytest.mark.parametrize(
    "epochs", [None, [[0, 11.003], [12, 30]], [[0, 27], [27, 28], [28, 29], [29, 30]]]
)
def test_folds_share_no_spike_and_hold_each_out_once_in_even_parts(epochs):
    recording, folds = folds_of(epochs)
    everything = recording.spikes.trains[0]
    for fold in folds:
        parts = fold.training.spikes.trains[0], fold.held_out.spikes.trains[0]
        np.testing.assert_array_equal(np.sort(np.concatenate(parts)), everything)
        assert fold.held_out.spikes.duration == pytest.approx(10, rel=0.25)
    held = np.concatenate([fold.held_out.spikes.trains[0] for fold in folds])
    np.testing.assert_array_equal(np.sort(held), everything)


def test_trials_are_held_out_whole():
    epochs = [[5 * k, 5 * k + 4] for k in range(6)]
    assert folds_of(epochs)[1][1].held_out.spikes.epochs.tolist() == [epochs[1], epochs[4]]


def test_cutting_a_recording_into_short_trials_costs_little_of_its_score():
    trains = ref.sample(ref.network(6, local_field=-3.5), 60)
    whole, cut = (
        validate(trains, epochs=epochs)["bits_per_spike"][0]
        for epochs in (None, (np.arange(240)[:, None] + [0, 1]) / 4 * pq.s)
    )
    assert cut == pytest.approx(whole, rel=0.05)


def test_cuts_keep_the_bin_edges_of_every_size():
    starts = np.concatenate([fold.held_out.spikes.epochs[:, 0] for fold in folds_of(None, 7)[1]])
    np.testing.assert_allclose(starts / 0.1, np.round(starts / 0.1), atol=1e-9)


def test_noise_cannot_be_predicted_even_by_a_model_that_overfits_it():
    rng = np.random.default_rng(0)
    trains = [ref.train(np.sort(rng.uniform(0, 10, 100)), k) for k in range(12)]
    assert max(validate(trains, prior=None, shared_input=True)["fold_scores"][0]) < 0


def test_every_combination_is_scored_and_the_truth_comes_first():
    table = validate(
        bin_size=[20 * pq.ms, 0.01 * pq.s, 5 * pq.ms], prior=[es.SparsePrior(1e4), None]
    )
    assert len(table) == 6
    assert table.loc[0, ["bin_size_ms", "prior"]].tolist() == [10, None]
    assert table["bits_per_spike"].is_monotonic_decreasing


def test_a_warm_start_gives_the_score_of_a_cold_one():
    warm = validate(prior=[es.SparsePrior(1e4), None])["bits_per_spike"][0]
    assert warm == pytest.approx(validate(prior=None)["bits_per_spike"][0], abs=2e-3)


def test_the_flexible_recovery_wins_on_bursting_cells():
    trains = ref.sample(ref.network(recovery=ref.bursty()), 30)
    table = validate(trains, recovery=[es.RationalRecovery(), es.FlexibleRecovery()])
    assert isinstance(table["recovery"][0], es.FlexibleRecovery)


@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, get_context("spawn"))]
)
def test_an_executor_changes_nothing(pool):
    with pool() as executor:
        table = validate(shared_input=[False, True], executor=executor)
    pd.testing.assert_frame_equal(table, validate(shared_input=[False, True]), check_exact=True)


def test_units_that_are_silent_in_training_leave_every_fold_finite():
    extra = [ref.train([], "none", 30), ref.train([1, 1.0001, 1.002], "once", 30)]
    table = validate([*ref.example()[1], *extra], shared_input=[False, True])
    assert np.isfinite(table["fold_scores"].tolist()).all()


def test_an_unconverged_fit_is_marked():
    options = {"bin_size": 10 * pq.ms, "n_folds": 2, "solver": es.NewtonSolver(max_iterations=1)}
    with pytest.warns(es.ConvergenceWarning, match="`converged` column"):
        assert not es.cross_validate(ref.example()[1], **options)["converged"][0]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_folds": 1}, ValueError, "2 or more"),
        ({"bin_size": [5, 10]}, TypeError, "with a unit"),
        ({"bin_size": [0, 10] * pq.ms}, ValueError, "positive"),
        ({"prior": []}, ValueError, "empty list"),
        ({"recovery": [es.RationalRecovery(), "flexible"]}, TypeError, "FlexibleRecovery"),
        ({"priors": None}, TypeError, "no setting 'priors'"),
        ({"epochs": [[0, 0.25]] * pq.s}, ValueError, "too short for 2 folds"),
        ({"trains": [ref.train([0.1, 0.2, 0.3])] * 2}, ValueError, "falls in fold 1 of 2"),
    ],
)
def test_a_mistake_is_named(options, error, message):
    with pytest.raises(error, match=message):
        validate(**options)
