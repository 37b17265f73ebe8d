import h5py
import numpy as np
import pytest
import spikeinterface.core as si
from scipy.io import savemat

ARRAYS = {"spike_times": [0.5, 1.0, 1.5], "spike_clusters": [7.0, 2.0, 7.0], "t_stop": 2}
TIMES = {2: [1.0], 7: [0.5, 1.5]}


def test_the_same_arrays_in_each_container(tmp_path, read):
    np.savez_compressed(tmp_path / "a.npz", **ARRAYS)
    savemat(tmp_path / "a.mat", ARRAYS)
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=512) as file:
        file.update(ARRAYS)
    for name in ("a.npz", "a.mat", "a.h5"):
        outcome = read(tmp_path / name)
        assert (outcome.times, outcome.window) == (TIMES, (0, 2))


def test_a_rate_applies_only_to_what_is_named_samples(tmp_path, read):
    path, others = tmp_path / "a.npz", {"ids": [7, 2, 7], "fs": 20}
    np.savez(path, samples=[10, 20, 30], **others)
    assert read(path).times == TIMES
    np.savez(path, times=[10, 20, 30], **others)
    with pytest.raises(ValueError, match="whole numbers"):
        read(path)


def test_columns_name_the_arrays(tmp_path, read):
    np.savez(tmp_path / "a.npz", [0.5, 1.0, 1.5], [7, 2, 7])
    with pytest.raises(ValueError, match=r"'arr_0', 'arr_1'.*columns="):
        read(tmp_path / "a.npz")
    assert read(tmp_path / "a.npz", columns=("arr_1", "arr_0")).times == TIMES


def test_spikeinterface_s_archive(tmp_path, read):
    trains = {7: np.array([10, 30]), 2: np.array([20]), 9: np.array([], int)}
    si.NpzSortingExtractor.write_sorting(
        si.NumpySorting.from_unit_dict(trains, 20.0), tmp_path / "a.npz"
    )
    assert read(tmp_path / "a.npz").times == TIMES | {9: []}


def test_pickles_are_never_loaded(tmp_path, read):
    np.savez(tmp_path / "a.npz", times=np.array([0.5, None]), ids=[0, 1])
    with pytest.raises(ValueError, match="never loaded"):
        read(tmp_path / "a.npz")
