import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import quantities as pq

import elephant_spikising as es
from elephant_spikising.cli import commands, main
from elephant_spikising.cli.demo import score
from elephant_spikising.cli.demo_network import DemoNetwork
from elephant_spikising.cli.parser import READ_OPTIONS, build_parser
from tests.examples import driven_pair, five_units, write_plate, write_recording, write_table

EXTRAS = ("matplotlib", "jinja2", "networkx", "h5py", "sklearn", "brian2", "distributed", "dask")


@pytest.fixture
def spikising(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(line.split() if isinstance(line, str) else line)
        except SystemExit as exit:
            status = exit.code
        out, error = capsys.readouterr()
        return status, " ".join(out.split()), error

    return run


def python(code, *arguments):
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


def test_fit_writes_everything_and_overwrites_only_when_asked(spikising, tmp_path):
    write_recording(tmp_path / "a.csv")
    status, out, _ = spikising("fit a.csv -o out --bin-size 20ms")
    assert status == 0
    assert "1 excitatory and 0 inhibitory synapses" in out
    for name in ("result.npz", "synaptic_edges.csv", "units.csv", "report.html"):
        assert name in out
        assert (tmp_path / "out" / name).stat().st_size
    assert "kept from an earlier run" in spikising("fit a.csv -o out --bin-size 0.02s")[1]

    other = "fit a.csv -o out --fdr 0.01 --bin-size 50ms --shared-input --no-report -q"
    other += " --unit-ids a,b --epochs 0s:10s,20s:0.5min --persistent"
    status, _, error = spikising(other)
    assert status == 1
    assert error.endswith("or give --overwrite.\n")
    assert spikising(f"{other} --overwrite")[:2] == (0, "")
    result = es.load_connectivity("out/result.npz")
    assert (result.unit_ids, result.synapses.fdr, result.duration) == (("a", "b"), 0.01, 20 * pq.s)
    assert result.parameters.bin_size == 50 * pq.ms
    assert result.diagnostics.settings["shared_input"]
    assert "lifetime_ms" in (tmp_path / "out" / "units.csv").read_text()
    assert "covariates_unused" not in {each.kind for each in result.diagnostics.findings}


def test_plate_on_local_workers(spikising, tmp_path):
    write_plate(tmp_path / "plate.csv")
    status, out, error = spikising("fit plate.csv -o out --workers 2 --no-report --bin-size 20ms")
    assert (status, "error" in error) == (0, False)
    assert "2 done, 1 quiet" in out
    assert "Well A2: 1 unit, 480 spikes" in out
    assert pd.read_csv("out/B2/synaptic_edges.csv")["source"].tolist() == ["B2_11"]


def test_check_prints_findings_for_each_well(spikising, tmp_path):
    write_plate(tmp_path / "plate.csv")
    with open("plate.csv", "a") as file:
        file.write("B2_13,1.5\nB2_13,1.5\n")
    status, out, _ = spikising("check plate.csv --well A1,B2")
    first, second = out.split("Well B2: 3 units")
    assert status == 0
    assert f"Well A1: 3 units, {sum(map(len, driven_pair(0))):,} spikes" in first
    assert "[repeats]" not in first
    assert "[repeats] Unit 'B2_13'" in second


def test_a_files_control_characters_do_not_reach_the_terminal(spikising, tmp_path):
    write_recording(tmp_path / "\x1b[2J.csv")
    assert spikising("check \x1b[2J.csv")[1].startswith(r"\x1b[2J.csv: 3 units")


def whole_numbers(path):
    write_table(path, {k: np.rint(1e3 * times) for k, times in enumerate(driven_pair(0))})
    path.write_text(path.read_text().replace("time (s)", "time"))


def two_time_columns(path):
    path.write_text("cell,time,time\na,1.5,1.6\na,2.5,2.6\nb,2.1,2.2\n")


def thousands(path):
    path.write_text("unit\ttime (s)\na\t1,234\na\t2,345\nb\t1,567\n")


@pytest.mark.parametrize(
    ("write", "given", "named", "remedy"),
    [
        (whole_numbers, "", "Give --time-unit (", "--time-unit ms"),
        (whole_numbers, "", "or --sampling-rate if", "--sampling-rate 1kHz"),
        (two_time_columns, "", "--columns unit time", "--columns cell 2"),
        (thousands, "", "Give --decimal ','", "--decimal ,"),
        (write_recording, "--max-bytes 1kB", "raise --max-bytes", "--max-bytes 1MB"),
        (write_recording, "--labels good", "Leave --labels out", ""),
        (write_recording, "--well B2", "Leave --well out", ""),
        (write_recording, "--t-start 9s --t-stop 2s", "before --t-stop", "--t-start -2s"),
        (write_recording, "--unit-ids a,z", "--unit-ids names 'z'", "--unit-ids a --unit-ids b"),
    ],
)
def test_an_error_names_a_flag_that_settles_it(write, given, named, remedy, spikising, tmp_path):
    write(tmp_path / "a.csv")
    status, _, error = spikising(f"check a.csv {given}")
    assert (status, error.count("\n")) == (1, 1)
    assert named in error
    assert spikising(f"check a.csv {remedy}")[0] == 0


def test_every_reader_option_has_a_flag():
    assert {"path", *READ_OPTIONS} == set(inspect.signature(es.read_spiketrains).parameters)
    assert set(READ_OPTIONS) <= set(vars(build_parser().parse_args(["check", "x"])))


def test_users_names_are_not_turned_into_flags(spikising, tmp_path):
    write_recording(tmp_path / "t_start {--well}.csv")
    error = spikising(["check", "t_start {--well}.csv", "--unit-ids", "time_unit"])[2]
    assert "t_start {--well}.csv: --unit-ids names 'time_unit'" in error


def test_findings_name_flags_here_and_options_in_the_saved_result(spikising, tmp_path):
    path = write_recording(tmp_path / "a.csv")
    path.write_text(path.read_text().replace("time (s)", "time"))
    for _ in ("made", "kept"):
        out = spikising("fit a.csv -o out --synapses-only --no-report")[1]
        assert "Give --time-unit to confirm" in " ".join(out.split())
    findings = es.load_connectivity("out/result.npz").diagnostics.findings
    assert "Give time_unit to confirm" in findings[0].message


def test_synapses_only(spikising, tmp_path):
    write_plate(tmp_path / "plate.csv")
    status, out, error = spikising("fit plate.csv -o out --synapses-only")
    assert (status, out.count("too quiet for a network")) == (0, 1)
    assert "converged" not in out
    assert pd.read_csv("out/B2/synaptic_edges.csv")["source"].tolist() == ["B2_11"]
    assert pd.read_csv("out/summary.csv")["converged"].isna().all()
    assert sorted(path.name for path in (tmp_path / "out/B2").iterdir()) == [
        *(
            "provenance.json",
            "report.html",
            "result.npz",
            "synaptic_edges.csv",
            "synaptic_pairs.csv",
            "units.csv",
        )
    ]
    assert "2 kept" in spikising("fit plate.csv -o out --synapses-only")[1]
    assert "with other settings" in spikising("fit plate.csv -o out")[2]
    error = spikising("fit plate.csv -o other --synapses-only --bin-size 5ms")[2]
    assert "--bin-size is no option of the search for synapses" in error


@pytest.mark.parametrize(
    ("line", "expected", "message"),
    [
        ("", 2, "commands:"),
        ("fit a.csv", 2, "required: -o/--output"),
        ("fit a.csv -o out --bin-size 10", 2, "with its unit, such as 10ms"),
        ("fit a.csv -o out --t-stop nans", 2, "with its unit"),
        ("fit a.csv -o out --fdr 5", 2, "between 0 and 1"),
        ("fit a.csv -o out --epochs 5s", 2, "START:STOP"),
        ("fit a.csv -o out --workers 0", 2, "whole number from 1"),
        ("demo --seed -1", 2, "whole number from 0"),
        ("fit absent.csv -o out", 1, "There is no file or folder"),
        ("check absent.csv", 1, "There is no file or folder"),
        ("fit a.csv -o a.csv", 1, "is a file. Name a folder"),
        ("fit a.csv -o a.csv/out", 1, "Cannot write in"),
        ("fit a.csv -o out --max-bins 10", 1, "raise --max-bins"),
        ("fit a.csv -o out --scheduler absent.json", 1, "no scheduler file"),
        ("fit a.csv -o out --scheduler a.csv", 1, "not a file written by dask"),
    ],
)
def test_mistakes_get_a_message_and_leave_nothing(line, expected, message, spikising, tmp_path):
    write_recording(tmp_path / "a.csv")
    status, _, error = spikising(line)
    assert status == expected
    assert message in error
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_ctrl_c_and_bugs(spikising, monkeypatch):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(commands, "run_batch", fail)
    error = KeyboardInterrupt()
    assert spikising("fit a -o b")[::2] == (130, "\nInterrupted. The same command resumes.\n")
    error = IndexError("7")
    assert spikising("fit a -o b")[::2] == (1, "spikising: error: IndexError: 7\n")
    with pytest.raises(IndexError):
        spikising("fit a -o b --traceback")


def test_missing_plot_extra_is_reported_before_the_fit(spikising, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    status, _, error = spikising("fit absent.csv -o out")
    assert status == 1
    assert "--no-report" in error
    assert 'pip install ".[plot]"' in error


def test_help_imports_nothing_slow():
    done = python(
        "import sys; sys.modules.update(dict.fromkeys(['numpy', 'neo', 'numba', 'pandas']))\n"
        "import runpy; runpy.run_module('elephant_spikising', run_name='__main__')",
        *("fit", "--help"),
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "--sampling-rate" in done.stdout


def test_demo_recovers_its_network_with_only_the_core_dependencies():
    done = python(
        f"import sys; sys.modules.update(dict.fromkeys({EXTRAS}))\n"
        "from elephant_spikising.cli import main; sys.exit(main(['demo']))"
    )
    assert done.returncode == 0, done.stderr
    rows = [line.split()[2:] for line in done.stdout.splitlines() if "tory synapses " in line]
    true, found, _, false = np.array(rows, dtype=int).sum(axis=0)
    assert true == 60
    assert found > true / 2
    assert false <= 0.1 * (found + false)


def test_demo_counts_a_reversed_or_wrongly_signed_call_as_false():
    result = five_units()[1]
    called = result.synapses.sign_matrix
    for truth, row in ((called, "1 1 0 0"), (called.T, "1 0 1 1"), (-called, "1 0 1 1")):
        text = " ".join(score(DemoNetwork([], truth, np.ones(5)), result).split())
        assert f"excitatory synapses {row} inhibitory synapses {row}" in text


@pytest.mark.filterwarnings("ignore::elephant_spikising.DataWarning")
def test_real_plate(real_data, spikising):
    (plate,) = (real_data / "recordings/axion").glob("*spike_list*")
    trains = es.read_spiketrains(plate)
    well = trains[0].annotations["well"]
    assert main(["fit", str(plate), "-o", "out", "--well", well, "--no-report"]) == 0
    ids = [x.annotations["unit_id"] for x in trains if x.annotations["well"] == well]
    assert pd.read_csv(f"out/{well}/units.csv")["unit_id"].tolist() == ids
