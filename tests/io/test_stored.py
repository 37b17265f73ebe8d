"""A file of each format version opens whole. Never rewrite these files: add one per version."""

from pathlib import Path

import numpy as np
import quantities as pq

import elephant_spikising as es
from elephant_spikising.io.result import VERSION

STORED = Path(__file__).parent / "stored"


def test_every_version_has_a_file():
    assert {path.name for path in STORED.iterdir()} == {f"v{k + 1}.npz" for k in range(VERSION)}


def test_version_1(tmp_path):
    """Unit 'a' excites 'b' at 2 ms, and 7 is silent; fitted with every optional part."""
    result = es.load_connectivity(STORED / "v1.npz")
    assert result.unit_ids == ("a", "b", 7)
    assert result.tested.tolist() == [True, True, False]
    assert result.annotations[0]["position"].rescale(pq.um).magnitude.tolist() == [10, 20]
    assert result.edges()[["source", "target", "sign"]].to_numpy().tolist() == [["a", "b", 1]]
    assert 1 < result.edges()["latency_ms"].item() < 3
    lags, counts, *_ = result.synapses.correlogram("a", "b")
    assert 2 * pq.ms < lags[np.argmax(counts)] < 5 * pq.ms
    assert result.coupling_matrix[1, 0] > 0
    assert np.isnan(result.standard_error_matrix[2]).all()

    settings = result.diagnostics.settings
    assert result.parameters.recovery.gains.shape == (3, 6)
    assert result.parameters.covariate_weights.shape == (3, len(settings["covariate_names"]))
    assert settings["covariates"] == ("speed (m/s)",)
    assert settings["prior"] == es.DalePrior(l1_penalty=8)
    assert settings["epochs"].magnitude.tolist() == [[0, 50], [60, 120]]
    assert set(result.diagnostics.selection.table()["bin_size_ms"]) == {5, 10, 20, 50}
    assert "silent_units" in {finding.kind for finding in result.diagnostics.findings}

    result.save(tmp_path / "again.npz")
    assert es.load_connectivity(tmp_path / "again.npz") == result
