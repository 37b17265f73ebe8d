import h5py
import numpy as np
import pytest


def write(path, names=("ch_12A_unit_0", "ch_9A_unit_0"), counts=(3, 1)):
    with h5py.File(path, "w") as file:
        file["spikes"], file["sCount"] = [0.5, 1.5, 3.25, 1.0], counts
        file["names"] = np.array(names, dtype="S")
        file["epos"], file["recordingtime"] = [[200, 400], [1400, 1200]], [0, 3]
    return path


def test_units_positions_and_window(tmp_path, read):
    outcome = read(write(tmp_path / "a.h5"))
    assert outcome.ids == ["ch_9A_unit_0", "ch_12A_unit_0"]
    assert list(outcome.times.values()) == [[1.0], [0.5, 1.5]]
    assert outcome.annotation("position")[0].magnitude.tolist() == [400, 1200]
    assert outcome.annotation("channel_id") == ["9A", "12A"]
    assert outcome.annotation("quality") == ["unsorted"] * 2
    assert outcome.window == (0, 3)
    assert outcome.findings["outside_window"].unit_ids == ("ch_12A_unit_0",)


def test_sorted_units_are_not_called_unsorted(tmp_path, read):
    outcome = read(write(tmp_path / "a.h5", names=("ch_1_unit_0", "ch_1_unit_1")))
    assert outcome.annotation("quality") == [None, None]


def test_counts_must_add_up(tmp_path, read):
    with pytest.raises(ValueError, match="sCount lists 3 spikes"):
        read(write(tmp_path / "a.h5", counts=(2, 1)))
