import os

import pytest

from elephant_spikising.core import threads


@pytest.mark.parametrize(
    ("files", "slurm", "expected"),
    [
        ({}, "", 64),
        ({}, "6", 6),
        ({"cpu.max": "max 100000\n"}, "100", 64),
        ({"cpu.max": "250000 100000\n"}, "6", 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, "", 64),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, "", 1),
    ],
)
def test_the_default_number_of_threads_respects_a_quota(
    files, slurm, expected, tmp_path, monkeypatch
):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(threads, "_CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    with threads.use_threads(None) as found:
        assert found.count == expected
