"""Damaged and oversized files give a clear error, or are read."""

import gzip
import os
import signal
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest

import elephant_spikising as es
from elephant_spikising.io import isolation
from elephant_spikising.io.files import Options
from tests.io import writers

# More rounds make a longer search, as in SPIKISING_MUTATIONS=300.
ROUNDS = int(os.environ.get("SPIKISING_MUTATIONS", "12"))


def mutated(content, rng):
    data, place = bytearray(content), int(rng.integers(len(content)))
    # Zeros are mostly padding, so prefer the bytes that mean something.
    if (filled := np.flatnonzero(data)).size and rng.random() < 0.7:
        place = int(rng.choice(filled))
    match rng.integers(5):
        case 0:
            del data[place:]
        case 1:
            del data[place : place + int(rng.integers(1, 9))]
        case 2:
            data[place : place + 4] = b"\xff\xff\xff\x7f"
        case _:
            data[place] ^= 1 << rng.integers(8)
    return data


@pytest.mark.parametrize("write", writers.WRITERS)
def test_a_mutated_file_is_read_or_refused_in_one_line(write, tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "_SECONDS", 2.0)
    path, rng, messages = write(tmp_path), np.random.default_rng(0), []
    files = sorted(tmp_path.iterdir())
    for file in rng.choice(files, ROUNDS):
        whole = file.read_bytes()
        file.write_bytes(mutated(whole, rng))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                assert all(np.isfinite(x).all() for x in es.read_spiketrains(path))
            except ValueError as error:
                messages.append(str(error).removeprefix(f"{path}: "))
        file.write_bytes(whole)
    # Ours are sentences; a library's own are not.
    assert [x for x in messages if "\n" in x or not x.endswith((".", "?"))] == []


def crash(path, options):
    os.kill(os.getpid(), signal.SIGSEGV)


def spin(path, options):
    while True:
        pass


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
@pytest.mark.parametrize(("reader", "message"), [(crash, "crashed"), (spin, "never finished")])
def test_a_library_that_dies_costs_only_its_file(reader, message, tmp_path, monkeypatch):
    path = writers.sonata(tmp_path)
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    isolation._stop_helpers()
    with monkeypatch.context() as patch:
        patch.setattr(isolation, "_SECONDS", 1.5)
        with pytest.raises(ValueError, match=f"damaged: its library {message}"):
            isolation.isolated(reader, path, Options())
    assert len(es.read_spiketrains(path)) == 2


def test_a_file_that_this_process_is_writing_can_be_read(tmp_path):
    with h5py.File(writers.sonata(tmp_path), "r+"):
        assert len(es.read_spiketrains(tmp_path / "a.h5")) == 2


@pytest.mark.parametrize(
    ("write", "name"),
    [
        *[
            (writers.nwb, f"units/{x}")
            for x in ("id", "spike_times_index", "obs_intervals", "quality")
        ],
        *[(writers.mea, x) for x in ("sCount", "names", "epos")],
        (writers.sonata, "spikes/v1/node_ids"),
        (writers.mcs, "Data/Recording_0/TimeStampStream/Stream_0/InfoTimeStamp"),
    ],
)
def test_a_huge_declared_shape_is_refused(write, name, tmp_path):
    with h5py.File(path := write(tmp_path), "r+") as file:
        dtype = file.pop(name).dtype
        file.create_dataset(name, (10**10,), dtype, chunks=(64,))
    with pytest.raises(ValueError, match=r"past the limit.*max_bytes"):
        es.read_spiketrains(path)


def test_a_folder_of_gzipped_files_shares_one_limit(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.txt.gz").write_bytes(gzip.compress(b"0.5\n" * 1000))
    with pytest.raises(ValueError, match="past the limit of 10,000"):
        es.read_spiketrains(tmp_path, max_bytes=10_000)


def test_empty_cells_cost_nothing_and_too_many_are_refused(read_content):
    rows = "".join(f"{k % 2},{k}.5\n" for k in range(9000))
    assert read_content("unit,time" + "," * 16384 + "\n" + rows).ids == [0, 1]
    with pytest.raises(ValueError, match="cells or more, past the limit of 134,217,728"):
        read_content("unit,time" + "," * 16384 + "x\n" + rows)


def test_too_many_units(tmp_path):
    np.savez(tmp_path / "a.npz", times=np.arange(300_000) / 7, ids=np.arange(300_000))
    with pytest.raises(ValueError, match="300,000 units or more, past the limit of 262,144"):
        es.read_spiketrains(tmp_path / "a.npz")
