"""On a real cluster of local processes."""

import json
import os
import socket
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd
import pytest
import quantities as pq

import elephant_spikising as es
from elephant_spikising.cli import main
from tests.examples import write_plate, write_recording

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::elephant_spikising.DataWarning")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def fresh():
    """Runs serial work in a process that, like the workers, loads its kernels from the cache.

    Kernels round differently in the process that compiled them, which may be this one.
    """
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        yield lambda *call, **options: pool.submit(*call, **options).result()


@pytest.fixture(scope="module")
def serial(fresh, tmp_path_factory):
    """The inputs, the folder of their results without a cluster, and its summary."""
    root = tmp_path_factory.mktemp("serial")
    paths = [write_plate(root / "plate.csv"), write_recording(root / "one.csv", seed=5)]
    es.run_batch(paths, root / "fills_the_cache", report=False, n_jobs=1)
    return paths, root / "out", fresh(es.run_batch, paths, root / "out", report=False, n_jobs=1)


def assert_same_results(output, serial):
    _, expected, table = serial
    finished = table["folder"][table["status"] == "done"]
    assert len(finished) == 3
    for name in finished:
        ours, theirs = (es.load_connectivity(x / name / "result.npz") for x in (output, expected))
        assert ours == theirs
    assert (output / "summary.csv").read_bytes() == (expected / "summary.csv").read_bytes()


def test_folds_equal_the_serial_ones(client, serial, fresh):
    trains = es.read_spiketrains(serial[0][1])
    options = {"bin_size": [10, 20] * pq.ms, "n_folds": 3, "n_jobs": 1}
    here = es.cross_validate(trains, **options)
    remote = es.cross_validate(trains, executor=client.get_executor(pure=False), **options)
    expected = fresh(es.cross_validate, trains, **options)
    pd.testing.assert_frame_equal(remote, expected, check_exact=True)
    assert remote["bin_size_ms"].tolist() == here["bin_size_ms"].tolist()


def test_command_uses_a_scheduler_and_resumes(client, serial, tmp_path, capsys):
    address, output = client.scheduler.address, tmp_path / "out"
    command = ["batch", *map(str, serial[0]), "-o", str(output), "--no-report", "--scheduler"]
    with distributed.get_task_stream(client) as tasks:
        assert main([*command, address]) == 0
    assert len(tasks.data) >= 4
    assert_same_results(output, serial)

    (tmp_path / "scheduler.json").write_text(json.dumps({"address": address}))
    (output / "plate/B2/result.npz").unlink()
    assert main([*command, str(tmp_path / "scheduler.json")]) == 0
    statuses = pd.read_csv(output / "summary.csv")["status"].tolist()
    assert statuses == ["kept", "quiet", "done", "kept"]


def test_a_scheduler_that_does_not_answer_is_an_error(tmp_path, capsys):
    config = pytest.importorskip("dask.config")
    with socket.socket() as ours, config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert main(["batch", "a.csv", "-o", str(tmp_path), "--scheduler", address]) == 1
    assert f"No dask scheduler answers at {address}" in capsys.readouterr().err


def test_results_equal_the_serial_ones_when_a_worker_is_killed_midway(client, serial, tmp_path):
    marker, own = str(tmp_path / "killed"), os.getpid()

    def die_once(iteration):
        if iteration.iteration == 2 and os.getpid() != own:
            try:
                with open(marker, "x") as file:
                    file.write(str(os.getpid()))
            except FileExistsError:
                return
            os.kill(os.getpid(), 9)

    before = set(client.run(os.getpid).values())
    executor = client.get_executor(pure=False)
    table = es.run_batch(
        serial[0], tmp_path / "out", executor=executor, report=False, callback=die_once
    )
    victim = int((tmp_path / "killed").read_text())
    assert victim in before - set(client.run(os.getpid).values())
    # A job that had just finished on the dead worker is run again, and finds its result.
    assert set(table["status"]) <= {"done", "kept", "quiet"}
    summary = tmp_path / "out/summary.csv"
    summary.write_bytes(summary.read_bytes().replace(b",kept,", b",done,"))
    assert_same_results(tmp_path / "out", serial)
