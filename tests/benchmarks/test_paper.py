"""The quick form of each of the paper's experiments, run by its command."""

import numpy as np
import pandas as pd
import pytest
import quantities as pq

from elephant_spikising.benchmarks import mismatch
from elephant_spikising.benchmarks.__main__ import main
from elephant_spikising.benchmarks._paper import LEARNED, matched_parameters, squared_errors

ERRORS = [f"{name}_mse" for name in LEARNED]


@pytest.fixture
def run(tmp_path):
    """Runs a benchmark, and returns a reader of the tables that it wrote."""

    def run(name):
        main([name, "--quick", "--output", str(tmp_path)])
        assert (tmp_path / f"{name.replace('-', '_')}.png").read_bytes().startswith(b"\x89PNG")
        return lambda stem, *index: pd.read_csv(tmp_path / f"{stem}.csv").set_index(list(index))

    return run


def test_errors_are_per_bin_and_leave_out_the_diagonal():
    truth = matched_parameters(np.zeros((3, 3)), np.random.default_rng(0))
    assert truth.active_rate[0] == 1000 * pq.Hz
    wrong = matched_parameters(
        np.ones((3, 3)), np.random.default_rng(0), mean_field=0, rates=(7, 0.21), recovery_time=0.7
    )
    assert list(squared_errors(wrong, truth).values()) == pytest.approx([1, 0.16, 9, 0.04, 0.25])


def test_gaussian(run):
    table = run("gaussian")
    errors = table("gaussian", "g", "bins", "method")["mse"]
    assert errors[1, 4000, "SpiKIsing"] == pytest.approx(errors[1, 4000, "true states"], rel=0.1)
    # The inverse Fisher information, for states that are active two times in five.
    assert errors[0.5, 4000, "SpiKIsing"] == pytest.approx(1 / (4000 * 0.24**2), rel=0.3)
    np.testing.assert_allclose(table("gaussian_slope", "g")["slope"], -1, atol=0.2)


def test_joint_learning(run):
    table = run("joint-learning")
    errors = table("joint_learning", "fit")[ERRORS]
    assert (errors.loc["NewtonSolver"] < errors.loc["start"] / 10).all()
    np.testing.assert_allclose(errors.loc["GradientSolver"], errors.loc["NewtonSolver"], rtol=0.1)
    last = table("joint_learning_history", "fit").loc["GradientSolver", ERRORS]
    np.testing.assert_allclose(last.iloc[-2], last.iloc[-1], rtol=0.02)


def test_e_steps(run):
    forward, both = run("e-steps")("e_steps", "fit").itertuples()
    assert both.objective_gain > 0
    assert both.coupling_matrix_mse == pytest.approx(forward.coupling_matrix_mse, rel=0.1)


def test_noisy_emissions(run):
    gains = run("noisy-emissions")("noisy_emissions", "method")["gain"]
    assert (gains["emissions learned"] > 10).all()


def test_sparse(run):
    table = run("sparse")("sparse", "method", "bins")
    short, long = table.loc["SpiKIsing", 5000], table.loc["SpiKIsing", 20_000]
    assert 0.6 < short["auc"] < long["auc"]
    assert long["auc"] > 0.85
    assert short["mse"] < table.loc["binned Ising", 5000]["mse"]


def test_dale(run):
    table = run("dale")
    scores = table("dale", "method", "bins").sort_index().loc["SpiKIsing"]
    assert scores.loc[50_000, "type_accuracy"] >= 0.95
    assert scores.loc[50_000, "sign_accuracy"] > scores.loc[5000, "sign_accuracy"]
    wrong = table("dale_history", "iteration")["wrong"]
    assert wrong.iloc[0] > 6
    assert wrong.iloc[-1] <= 2


def test_lif(run):
    scores = run("lif")("lif", "method")
    assert scores.index.tolist() == ["SpiKIsing", "paper's recipe", "binned Ising", "TSPE"]
    assert (scores["auc"] > 0.6).all()
    assert (scores["auc"].iloc[:2] > scores["auc"].iloc[2:].max()).all()
    assert (scores["type_accuracy"] > 0.8).all()


def test_lif_sweeps(run):
    table = run("lif-sweeps")
    by_size = table("lif_bin_size", "method", "bin_size_ms")["auc"]
    assert by_size["SpiKIsing", 5] > by_size["SpiKIsing", 50] + 0.1
    by_length = table("lif_duration", "method", "duration_s")["auc"]
    assert by_length["SpiKIsing", 20] > by_length["SpiKIsing", 5] + 0.05


def test_lif_variants(run):
    runs = run("lif-variants")("lif_variants_runs", "method")
    assert runs.index.tolist() == ["SpiKIsing", "binned Ising", "TSPE"]
    assert runs["median_rate_hz"].between(2, 10).all()
    assert runs["auc"].between(0.45, 1).all()
    network = mismatch._network("hidden_bursts", 0, 20)
    counts = np.array([np.histogram(t.magnitude, 200, (0, 20))[0] for t in network.spiketrains])
    assert counts.sum(axis=0).var() > 3 * counts.var(axis=1).sum()
