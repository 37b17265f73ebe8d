from dataclasses import replace

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import elephant_spikising as es
from elephant_spikising.core.threads import use_threads
from elephant_spikising.model.binning import bin_spikes
from elephant_spikising.model.e_steps import FORWARD, activity
from elephant_spikising.recording import prepare_recording
from elephant_spikising.result.parameters import to_model
from tests import reference

# One epoch starts with a block, one inside a block, and one runs from one block into the next.
EDGE = 12.8
EPOCHS = [(0, EDGE), (EDGE, EDGE + 1), (EDGE + 2, 2 * EDGE + 1)]


@pytest.mark.parametrize("n_units", [2, 4, 7, 9])
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-7), (np.float32, 1e-4)])
def test_forward_matches_the_plain_recursion(n_units, dtype, error):
    parameters = reference.network(n_units)
    trains = reference.sample(parameters, 2 * EDGE + 3)
    bins = bin_spikes(prepare_recording(trains, EPOCHS * pq.s).spikes, 0.01, dtype)
    bins = replace(bins, even_start=True)
    assert [span.start for span in bins.blocks] == [0, 100 * EDGE]
    found = FORWARD.infer(bins, to_model(parameters)).states()
    assert found.dtype == dtype
    expected = np.vstack([reference.forward(trains, parameters, each) for each in EPOCHS])
    assert_allclose(found, expected, atol=error)


@pytest.mark.parametrize("room", [0, 30_000])
def test_blocks_that_do_not_fit_the_cache_are_worked_out_again(monkeypatch, room):
    parameters, trains, result = reference.example()
    bins = bin_spikes(prepare_recording(trains).spikes, 0.01, np.float32)
    cached = FORWARD.infer(bins, to_model(parameters)).states()
    monkeypatch.setattr(activity, "CACHE_BYTES", room)
    partly = FORWARD.infer(bins, to_model(parameters))
    assert_array_equal(partly.states(), cached)
    assert sum(each.nbytes for each in partly.stored) <= room + 100
    assert_array_equal(partly.states(), cached)
    again = es.fit_spikising(trains, n_jobs=1)
    assert_allclose(again.coupling_matrix, result.coupling_matrix, atol=1e-6)
    assert_allclose(again.standard_error_matrix, result.standard_error_matrix, rtol=1e-4)


def test_a_block_that_fails_leaves_no_thread_waiting(monkeypatch):
    parameters, trains, _ = reference.example()
    bins = bin_spikes(prepare_recording(trains).spikes, 0.002)
    observe = activity.observation_field

    def fail_at_first(spikes, units, start, *rest):
        if not start:
            raise MemoryError
        return observe(spikes, units, start, *rest)

    monkeypatch.setattr(activity, "observation_field", fail_at_first)
    with pytest.raises(MemoryError), use_threads(3) as threads:
        FORWARD.infer(bins, to_model(parameters)).states(threads)
