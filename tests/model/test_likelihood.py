from dataclasses import replace

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

import elephant_spikising as es
from elephant_spikising.model import likelihood as row
from elephant_spikising.model.binning import bin_spikes
from elephant_spikising.model.emission import exposures
from elephant_spikising.parameters import to_model
from elephant_spikising.recording import prepare_recording
from tests import reference

SIZE = 0.01
EPOCHS = [(0.0, 11.0), (12.005, 14.0)]
pytestmark = [
    pytest.mark.parametrize("recovery", [es.RationalRecovery(), reference.bursty()]),
    pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-6), (np.float32, 2e-3)]),
]


def binned(dtype):
    return bin_spikes(prepare_recording(reference.example()[1], EPOCHS * pq.s).spikes, SIZE, dtype)


def compiled(parameters, dtype):
    """Every row, as [row, bin, unit]."""
    bins, emission = binned(dtype), to_model(parameters).emission
    rows = np.concatenate([exposures(bins, emission, span, True) for span in bins.blocks], axis=2)
    assert rows.dtype == dtype
    return rows.transpose(1, 2, 0)


def plain(parameters):
    """n, E, A and C, with time in bins."""
    rows = [reference.all_exposures(reference.example()[1], parameters, each) for each in EPOCHS]
    return np.hstack(rows) / np.array([1, SIZE, SIZE, 1])[:, None, None]


def test_exposures_match_quadrature(recovery, dtype, error):
    parameters = reference.network(recovery=recovery)
    assert_allclose(compiled(parameters, dtype)[:4], plain(parameters), atol=error / 10)


def test_observation_field_is_the_likelihood_ratio(recovery, dtype, error):
    parameters, bins = reference.network(recovery=recovery), binned(dtype)
    emission = to_model(parameters).emission
    blocks = [
        row.observation_field(bins.placement, np.arange(4), span.start, bins.width[span], emission)
        for span in bins.blocks
    ]
    fields, baselines = zip(*blocks, strict=True)
    inactive, active = np.hstack(
        [reference.likelihoods(reference.example()[1], parameters, each) for each in EPOCHS]
    )
    assert_allclose(np.hstack(fields).T, active - inactive, atol=error / 10)
    in_seconds = sum(baselines) - bins.counts * np.log(SIZE)
    assert_allclose(in_seconds, inactive.sum(axis=0), atol=error)


def test_derivatives_match_finite_differences(recovery, dtype, error):
    parameters = reference.network(recovery=recovery)
    found, step = compiled(parameters, dtype), 1e-5

    def slope(name, change):
        value = getattr(parameters, name)
        up, down = (plain(replace(parameters, **{name: value + s * change})) for s in (1, -1))
        return (up - down) / (2 * step)

    in_log_c = slope("recovery_time", step * parameters.recovery_time)
    assert_allclose(found[[row.D_RECOVERED_C, row.D_LOG_RECOVERY_C]], in_log_c[2:], atol=error)
    step = 1e-7
    in_period = slope("refractory_period", step * SIZE * pq.s)
    rows = [row.D_EXPOSURE_TAU, row.D_RECOVERED_TAU, row.D_LOG_RECOVERY_TAU]
    assert_allclose(found[rows], in_period[1:], rtol=max(error, 1e-4), atol=max(error, 1e-4))
