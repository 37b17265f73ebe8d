import datetime
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_array_equal

import elephant_spikising as es
from tests.reference import example, fit, train

KEPT = {
    "text": 'µ <b>x</b> =1+1 "\n\x00',
    "nothing": None,
    "flag": True,
    "large": 2**70,
    "infinite": -np.inf,
    "bytes": b"\xff\x00",
    "nested": {"type": "array", "value": [(1, 2), {"a": []}]},
    "moment": datetime.datetime(2020, 1, 2, 3, 4, tzinfo=datetime.UTC),
    "day": datetime.date(2020, 1, 2),
    "depth": 3.5 * pq.um,
    "speed": 2 * pq.mm / pq.s,
    "share": 5 * pq.percent,
}
ODD = {
    "nan": np.nan,
    "array": np.array([[1, np.nan]], np.float32),
    "names": np.array(["a", "bc"]),
    "ragged": np.array([[1], None], dtype=object),
    "scalar": np.int16(3),
    "set": {1},
    "complex": 1j,
    "path": Path("a"),
    "keys": {1: 2},
    "compound": 2 * pq.CompoundUnit("1/30000*s"),
    "when": np.datetime64("2020-01-01"),
    "long": np.longdouble(1.5),
    "never": np.array(["NaT"], "datetime64[s]"),
    "records": np.array([(1, np.nan)], [("a", int), ("b", float)]),
}


@pytest.fixture
def path(tmp_path):
    example()[2].save(tmp_path / "result.npz")
    return tmp_path / "result.npz"


def reloaded(result, path):
    result.save(path)
    return es.load_connectivity(path)


def annotated(**annotations):
    a, b = (each.magnitude for each in example()[1][:2])
    return fit([train(a, 7, 30, **annotations), train(b, "b", 30)], epochs=[0, 3] * pq.s)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"prior": None, "emission_prior": None, "recovery": es.FlexibleRecovery()},
        {
            "prior": es.DalePrior(excitatory_fraction=[0.1, 0.2, 0.3, 0.4, 1]),
            "solver": es.GradientSolver(max_iterations=2),
            "fixed": {"recovery_time": [1 * pq.ms] * 5},
            "epochs": [(1, 3), (4, 9)] * pq.s,
        },
    ],
)
def test_a_result_loads_back_equal(path, options):
    trains = [*example()[1], train([], 5, 30)]
    result = fit(trains, **options)
    loaded = reloaded(result, path)
    assert loaded == result != example()[2]
    assert_array_equal(loaded.coupling_matrix, result.coupling_matrix)
    assert loaded.units().equals(result.units())
    assert loaded.diagnostics.findings == result.diagnostics.findings
    assert not loaded.dale_score.flags.writeable
    again = fit(trains, initial_parameters=loaded.parameters, **options)
    assert reloaded(again, path) == again == pickle.loads(pickle.dumps(again))


def test_ordinary_annotations_keep_their_values_and_types(path):
    loaded = reloaded(annotated(**KEPT), path).annotations[0]
    assert loaded == {"unit_id": 7, **KEPT}
    assert all(type(loaded[name]) is type(value) for name, value in KEPT.items())


@pytest.mark.parametrize("name", ODD)
def test_an_odd_annotation_does_not_stop_a_fit_or_its_saving(path, name):
    result = annotated(odd=ODD[name])
    assert reloaded(result, path) == result


def test_the_name_is_used_as_it_is_and_needs_its_folder(tmp_path):
    example()[2].save(str(tmp_path / "day 1.fit"))
    assert os.listdir(tmp_path) == ["day 1.fit"]
    with pytest.raises(FileNotFoundError, match="create the folder"):
        example()[2].save(tmp_path / "missing" / "result.npz")
    with pytest.raises(IsADirectoryError, match="folder"):
        example()[2].save(tmp_path)


@pytest.mark.parametrize("failure", [OSError("No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, monkeypatch, failure):
    def fail(descriptor):
        raise failure

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        annotated().save(path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_a_cut_file_is_refused(path):
    whole = path.read_bytes()
    for length in range(0, len(whole), 97):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="damaged"):
            es.load_connectivity(path)


def test_a_changed_byte_is_refused_unless_it_changes_nothing(path):
    whole, outcomes = path.read_bytes(), set()
    for at in range(0, len(whole), 19):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x81]) + whole[at + 1 :])
        try:
            outcomes.add(es.load_connectivity(path) == example()[2])
        except Exception as error:
            outcomes.add("refused" if "damaged" in str(error) else type(error).__name__)
    assert outcomes - {True} == {"refused"}


def rewrite(path, change=None, **replaced):
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].tobytes()) | (change or {})
    np.savez(
        path, **arrays | replaced | {"header": np.frombuffer(json.dumps(header).encode(), "u1")}
    )


def test_nothing_is_unpickled(path):
    class Witness:
        def __reduce__(self):
            return Path.touch, (path.with_name("unpickled"),)

    rewrite(path, arr_0=np.array([Witness()]))
    with pytest.raises(ValueError, match="not a saved Connectivity"):
        es.load_connectivity(path)
    path.write_bytes(pickle.dumps(Witness()))
    with pytest.raises(ValueError, match="not a saved Connectivity"):
        es.load_connectivity(path)
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 10**6}, "Upgrade"),
        ({"format": "other"}, "not a saved"),
        ({"content": {"type": "Path", "value": {}}}, "not a saved"),
        ({"content": {"type": "dict", "value": {}}}, "not a saved"),
    ],
)
def test_another_format_is_refused(path, change, words):
    rewrite(path, change)
    with pytest.raises(ValueError, match=words):
        es.load_connectivity(path)


def test_a_file_of_spike_times_is_pointed_to_the_reader(path):
    np.savez(path, times=np.arange(3.0))
    with pytest.raises(ValueError, match="read_spiketrains"):
        es.load_connectivity(path)


def test_a_saved_result_or_its_folder_is_not_taken_for_a_recording(tmp_path):
    example()[2].save(tmp_path / "result.npz")
    with pytest.raises(ValueError, match="load_connectivity"):
        es.read_spiketrains(tmp_path / "result.npz")
    with pytest.raises(ValueError, match="Name that file"):
        es.read_spiketrains(tmp_path)
