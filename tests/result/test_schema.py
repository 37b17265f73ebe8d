import copy
import json
import pickle
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

import elephant_spikising as es
from elephant_spikising.couplings.settings import Settings
from elephant_spikising.result import load, migrations, schema
from elephant_spikising.result.parameters import InputLags
from tests.examples import five_units
from tests.released import readings

STORED = Path(readings.__file__).parent / "stored"


def test_the_schema_changes_only_with_the_version():
    """If this version is released, raise it and add a migration; if not, update its file."""
    written = json.loads((STORED / f"schema_v{schema.VERSION}.json").read_text())
    assert written == {"records": schema.RECORDS, "settings": list(schema.SETTINGS)}
    assert list(migrations.MIGRATIONS) == list(range(1, schema.VERSION))


def test_the_schema_holds_every_field_and_setting():
    classes = {each.__name__: {field.name for field in fields(each)} for each in load._CLASSES}
    assert classes == {name: set(record) for name, record in schema.RECORDS.items()}
    assert set(five_units()[1].diagnostics.settings) == set(schema.SETTINGS)


def test_a_setting_that_a_file_lacks_keeps_its_default():
    record = es.load_connectivity(STORED / "v1_trials.npz").diagnostics.settings
    older = {name: value for name, value in record.items() if name != "e_step"}
    assert Settings.from_record(record).e_step == "forward-backward"
    assert Settings.from_record(older).e_step == "forward"


def test_curves_are_read_with_the_files_own_step(tmp_path):
    result = es.load_connectivity(STORED / "v1.npz")
    finer = replace(result, synapses=replace(result.synapses, _steps_per_deviation=128))
    finer.save(tmp_path / "finer.npz")
    loaded = es.load_connectivity(tmp_path / "finer.npz")
    baselines = [each.synapses.correlogram("a", "b").baseline for each in (result, loaded)]
    np.testing.assert_allclose(baselines[0], 2 * baselines[1])


def test_weights_are_read_with_the_files_own_lags(tmp_path):
    """Two windows and their weights change places, which must change nothing."""
    result = es.load_connectivity(STORED / "v1_shared_input.npz")
    weights = result.parameters.covariate_weights.copy()
    weights[:, [5, 6]] = weights[:, [6, 5]]
    lags = InputLags(population_bins=(1, 2, 4, 32, 8, 128, 1024))

    def states(**changes):
        replace(result, parameters=replace(result.parameters, **changes)).save(tmp_path / "a.npz")
        loaded = es.load_connectivity(tmp_path / "a.npz")
        return readings.derived_values(loaded, "shared_input")["states"]

    np.testing.assert_allclose(states(covariate_weights=weights, _lags=lags), states(), atol=1e-9)
    assert not np.allclose(states(covariate_weights=weights), states(), atol=1e-4)


def test_the_time_searched_for_synapses_is_unknown_where_a_file_did_not_keep_it():
    assert es.load_connectivity(STORED / "v1_covariates.npz").synapses.duration is None
    assert float(es.load_connectivity(STORED / "v1_trials.npz").synapses.duration) == 32


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies_are_read_only_too(clone):
    result = clone(five_units()[1])
    assert result == five_units()[1]
    arrays = result.tested, result.coupling_matrix, result.synapses.latency_matrix
    assert not any(each.flags.writeable for each in (*arrays, result.diagnostics.objective))
