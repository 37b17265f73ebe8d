import numpy as np
import quantities as pq

import elephant_spikising as es
from elephant_spikising._spikes import Spikes
from elephant_spikising.model import shared_input
from elephant_spikising.model.binning import bin_spikes
from tests import reference as ref

TRAINS = tuple(np.sort(np.random.default_rng(k).uniform(0, 15, 400)) for k in range(3))


def columns(trains=TRAINS, epochs=((0, 15),)):
    spikes = Spikes(trains, np.array([[0.0, 15.0]])).during(epochs)
    return shared_input.population_columns(bin_spikes(spikes, 0.01))


def test_the_population_is_counted_in_the_bins_before():
    counts, found = np.histogram(np.concatenate(TRAINS), 1500, (0, 15))[0], columns()
    assert found.shape[1] == len(shared_input.POPULATION_NAMES)
    for t in (1, 5, 200, 1499):
        logs = [np.log1p(w * counts[:t][-w:].mean()) for w in (1, 2, 4, 8, 32, 128, 1024)]
        np.testing.assert_allclose(found[t], [counts[t - 1], counts[t - 1] > 0, *logs])


def test_no_column_sees_its_own_bin_or_a_later_one():
    cut, whole = columns(tuple(train[train < 7] for train in TRAINS)), columns()
    np.testing.assert_array_equal(cut[:701], whole[:701])
    assert (cut[710:] != whole[710:]).any(axis=1).all()


def test_no_column_sees_an_earlier_epoch():
    np.testing.assert_array_equal(
        columns(epochs=[(0, 7), (7, 15)])[700:], columns(epochs=[(7, 15)])
    )


def test_drift_is_spread_over_the_observed_time_and_interpolates():
    knots = shared_input.drift_knots(np.array([[0.0, 30.0], [1000.0, 1030.0]]))
    np.testing.assert_allclose(knots, [0, 20, 1010, 1030])
    times = np.array([-5, 0, 13, 1025, 2000])
    np.testing.assert_allclose(
        shared_input.drift_columns(times, knots) @ knots, times.clip(0, 1030)
    )
    assert len(shared_input.drift_knots(np.array([[0.0, 5.0]]))) == 1


def test_drift_does_not_chase_the_waves_of_a_real_retina(real_data):
    path = real_data / "recordings/txt_per_unit/2002-11-26-1"
    trains = ref.quietly(es.read_spiketrains, path, sampling_rate=20 * pq.kHz)
    options = {"bin_size": 50 * pq.ms, "shared_input": [False, True], "n_folds": 3, "n_jobs": 1}
    table = ref.quietly(es.cross_validate, trains, **options).set_index("shared_input")
    assert np.greater(table["fold_scores"][True], table["fold_scores"][False]).all()
