import neo
import numpy as np
import pytest
import quantities as pq

import elephant_spikising as es
from elephant_spikising.recording.covariates import Covariates
from elephant_spikising.recording.prepare import check_pairs, prepare_recording
from elephant_spikising.recording.windows import cut_to_windows
from tests.reference import train

TRAINS = [train([1, 2] if k < 4 else [], f"u{k}") for k in range(40)]


def test_too_many_units_and_the_remedy(monkeypatch):
    monkeypatch.setenv("SPIKISING_MAX_UNITS", "39")
    with pytest.raises(ValueError, match=r"40 units, over the limit of 39.*MAX_UNITS=40"):
        es.infer_connectivity(TRAINS)
    monkeypatch.setenv("SPIKISING_MAX_UNITS", "40")
    assert len(prepare_recording(TRAINS).unit_ids) == 40
    monkeypatch.setenv("SPIKISING_MAX_UNITS", "many")
    with pytest.raises(ValueError, match="must be a positive number"):
        prepare_recording(TRAINS)


def test_pairs_that_cannot_fit_in_memory_and_the_remedy(monkeypatch):
    monkeypatch.setenv("SPIKISING_MAX_MEMORY_GB", "0.0001")
    with pytest.raises(ValueError, match=r"pairs of 40 units.*the 36 that are silent.*GB=1\."):
        es.detect_synapses(TRAINS)
    check_pairs(prepare_recording(TRAINS[:4]))


def test_too_many_channels_and_the_remedy(monkeypatch):
    signal = neo.AnalogSignal(np.zeros((2, 30_000)), "V", sampling_rate=1 * pq.Hz)
    with pytest.raises(ValueError, match="30,000 columns of covariates, over the limit of 2,000"):
        es.fit_spikising(TRAINS[:4], covariates=[signal])
    monkeypatch.setenv("SPIKISING_MAX_COVARIATES", "30000")
    assert len(Covariates.of([signal]).names) == 30_000


def test_a_trial_reads_only_its_own_part_of_a_long_covariate(monkeypatch):
    values = np.random.default_rng(0).normal(size=(6000, 2))
    signal = neo.AnalogSignal(values, "V", sampling_rate=100 * pq.Hz)
    covariates = Covariates.of([[signal, neo.Event(np.arange(0.3, 60, 0.7) * pq.s)]] * 60, 60)
    assert covariates.sets[0][0] is covariates.sets[-1][0]
    starts = np.arange(3000) * 0.02
    whole = covariates.columns(starts, starts + 0.02, np.zeros(3000, int))
    np.testing.assert_allclose(whole[:, :2], values.reshape(-1, 2, 2).mean(axis=1), atol=1e-8)
    sizes, interpolate = [], np.interp
    monkeypatch.setattr(np, "interp", lambda x, *y: sizes.append(len(y[0])) or interpolate(x, *y))
    parts = covariates.columns(starts, starts + 0.02, np.arange(3000) // 50)
    np.testing.assert_allclose(parts, whole, atol=1e-8)
    assert max(sizes) < 110


def test_each_trial_gets_its_parts_of_the_epochs():
    windows = np.array([[0.0, 2], [2, 4], [6, 7]])
    kept, findings = cut_to_windows(np.array([[0.5, 1], [1.5, 3], [4, 5]]), windows)
    assert [x.tolist() for x in kept] == [[[0.5, 1], [1.5, 2]], [[2, 3]], []]
    assert findings[0].message.startswith("1 of the epochs")
