"""Each simulation compiles, so most tests look at the circuit that would be simulated."""

import json
import subprocess
import sys

import numpy as np
import pytest
import quantities as pq
from scipy.integrate import solve_ivp

from elephant_spikising.benchmarks import LIF_VARIANTS, _circuit, lif, simulate_lif_network
from elephant_spikising.benchmarks._circuit import TIME_STEP, Circuit, run_circuit


def gating(age):
    """The solution of the paper's two gating equations after one spike; `age` is in ms."""
    age = np.maximum(age, 0)
    return (np.exp(-age / 5) - np.exp(-age / 1)) / (5 - 1)


@pytest.fixture(scope="module")
def probe():
    """Cell 0 gets one input; 1 fires once, onto 2 and 3; 4 and 5 get a steady conductance."""
    weights, delays = np.zeros((2, 6, 6))
    weights[[2, 3], 1], delays[[2, 3], 1] = (6, -12), (1e-3, 3.5e-3)
    input_weights = np.zeros((6, 2))
    input_weights[[0, 1], 0], input_weights[[4, 5], 1] = (30, 175), 1
    circuit = Circuit(
        refractory_periods=np.array([2, 2, 2, 2, 2, 1]) * 1e-3,
        weights=weights,
        delays=delays,
        input_weights=input_weights,
        input_delay=1e-3,
        input_ids=np.r_[0, np.ones(4000, dtype=int)],
        input_steps=np.r_[40, np.arange(4000)],
        n_steps=4000,
    )
    activity = run_circuit(circuit, traces=True)
    spikes = [activity["steps"][activity["ids"] == cell] * 0.05 for cell in range(6)]
    return activity | {"ms": np.arange(4000) * 0.05, "spikes": spikes}


@pytest.mark.parametrize(
    ("cell", "kind", "weight", "reversal", "delay"),
    [(0, "g_e", 30, 0, 1), (2, "g_e", 6, 0, 1), (3, "g_i", 12, -80, 3.5)],
)
def test_one_synaptic_event(probe, cell, kind, weight, reversal, delay):
    (spike,) = probe["spikes"][1] if cell else [2.0]
    times = probe["ms"]
    conductance = weight * gating(times - spike - delay)
    np.testing.assert_allclose(probe[kind][:, cell] * 1e9, conductance, atol=1e-9)
    np.testing.assert_allclose(probe["g_i" if kind == "g_e" else "g_e"][:, cell], 0, atol=1e-20)

    def slope(time, v):
        return (16.7 * (-70 - v) + weight * gating(time - spike - delay) * (reversal - v)) / 250

    exact = solve_ivp(slope, (0, 200), [-70], t_eval=times, max_step=0.2, rtol=1e-9).y[0]
    # Holding the conductance for a step delays the potential by half a step.
    lag = 0.025 * np.abs(np.gradient(exact, times)).max()
    np.testing.assert_allclose(probe["v"][:, cell] * 1e3, exact, atol=1.1 * lag)


@pytest.mark.parametrize(("cell", "refractory_period"), [(4, 2), (5, 1)])
def test_the_interval_under_a_steady_conductance(probe, cell, refractory_period):
    total = 16.7 + 1 / 0.05
    rest = -70 * 16.7 / total
    interval = refractory_period + 250 / total * np.log((rest + 60) / (rest + 50))
    np.testing.assert_allclose(np.diff(probe["spikes"][cell])[-10:], interval, atol=0.05)


def test_the_papers_network_fires_at_its_rates_and_leaves_no_trace(tmp_path):
    script = """
import json, os, sys
import brian2, numpy as np, quantities as pq
from elephant_spikising.benchmarks import simulate_lif_network

def state():
    random = np.random.get_state()
    clock = brian2.defaultclock
    device = brian2.get_device()
    return random[1].tolist(), random[2], sys.excepthook, device, clock.dt, dict(brian2.prefs)

brian2.defaultclock.dt = 0.3 * brian2.ms
before = state()
network = simulate_lif_network(seed=0, duration=5 * pq.s)
assert state() == before
print(json.dumps([train.rescale("ms").magnitude.tolist() for train in network.spiketrains]))
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    assert not list(tmp_path.iterdir())
    trains = json.loads(run.stdout)
    rates = np.array([len(train) / 5 for train in trains])
    assert len(rates) == 40
    assert 25 < np.median(rates) < 60
    assert 60 < rates.max() < 150
    assert min(np.diff(train).min() for train in trains[:30]) > 2
    assert 1 < min(np.diff(train).min() for train in trains[30:]) < 3


@pytest.fixture
def build(monkeypatch):
    """Returns the network and its circuit, in which cell k fires at 1 s and at 2 s + k ms."""

    def build(**arguments):
        circuits = []

        def record(circuit):
            circuits.append(circuit)
            cells = np.arange(len(circuit.weights))
            steps = np.r_[np.full(cells.size, 20_000), 40_000 + 20 * cells]
            return {"ids": np.r_[cells, cells], "steps": steps}

        monkeypatch.setattr(lif, "run_circuit", record)
        return simulate_lif_network(**{"seed": 0, "duration": 10 * pq.s} | arguments), circuits[0]

    return build


def test_the_wiring_is_the_papers(build):
    network, circuit = build(n_excitatory=300, n_inhibitory=100, duration=1 * pq.s)
    weights = network.weight_matrix
    assert not weights.diagonal().any()
    assert (weights * network.types >= 0).all()
    # A Gaussian of mean 1 and deviation 1/2 is positive with chance 0.9772, and then averages
    # 1.0276 with a deviation of 0.4708.
    assert (weights != 0).mean() == pytest.approx(0.2 * 0.9772, abs=0.004)
    for block, nominal in [
        (weights[:, :300], 6),
        (weights[:, 300:], -12),
        (circuit.input_weights, 30),
    ]:
        sizes = block[block != 0] / nominal
        assert (sizes.mean(), sizes.std()) == pytest.approx((1.0276, 0.4708), abs=0.035)
    assert np.count_nonzero(circuit.input_weights, axis=0).max() == 1
    assert np.count_nonzero(circuit.input_weights, axis=1).max() == 4
    assert circuit.refractory_periods.tolist() == [2e-3] * 300 + [1e-3] * 100
    delays = network.delay_matrix.rescale("ms").magnitude
    np.testing.assert_allclose(delays, np.where(weights != 0, 1, np.nan))


def population_counts(circuit):
    return np.bincount(circuit.input_steps // 1000)[: circuit.n_steps // 1000]


def test_the_drive_is_poisson_unless_it_bursts(build):
    counts = population_counts(build(duration=98 * pq.s)[1])
    assert counts.size == 2000
    assert counts.mean() == pytest.approx(160 * 50 * 0.05, rel=0.005)
    assert counts.var() == pytest.approx(counts.mean(), rel=0.1)

    counts = population_counts(build(duration=98 * pq.s, burst_rate=4 * pq.Hz)[1])
    # An alpha function of height one has an area of e times its rise.
    assert counts.mean() == pytest.approx(400 * (1 + 2 * 4 * np.e * 0.05), rel=0.08)
    assert counts.var() > 50 * counts.mean()


def test_a_seed_fixes_the_circuit_and_a_longer_run_extends_it(build):
    bursts = {"burst_rate": 1 * pq.Hz}
    short, long = build(**bursts)[1], build(duration=20 * pq.s, **bursts)[1]
    np.testing.assert_array_equal(short.weights, long.weights)
    np.testing.assert_array_equal(
        *(circuit.input_steps[circuit.input_steps < short.n_steps] for circuit in (short, long))
    )
    assert not np.array_equal(short.weights, build(seed=1)[1].weights)


def test_spread_delays_keep_the_wiring(build):
    network, circuit = build(**LIF_VARIANTS["spread_delays"])
    np.testing.assert_array_equal(network.weight_matrix, build()[0].weight_matrix)
    edges = network.weight_matrix != 0
    delays = network.delay_matrix.rescale("s").magnitude[edges]
    np.testing.assert_array_equal(delays, circuit.delays[edges])
    np.testing.assert_allclose(delays / TIME_STEP, np.rint(delays / TIME_STEP))
    assert np.percentile(delays * 1e3, [0, 50, 100]) == pytest.approx([0.5, 3.25, 6], abs=0.4)


def test_unrecorded_cells_are_left_out_of_trains_and_truth_alike(build):
    network, circuit = build(**LIF_VARIANTS["hidden_bursts"] | {"duration": 1 * pq.s})
    cells = [round(train.rescale("ms").item()) for train in network.spiketrains]
    assert cells == [*range(30), *range(90, 100)]
    np.testing.assert_array_equal(network.weight_matrix, circuit.weights[cells][:, cells])
    assert network.types.tolist() == [1] * 30 + [-1] * 10
    assert {(train.t_start.item(), train.t_stop.item()) for train in network.spiketrains} == {
        (0, 1)
    }


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("n_excitatory", 2.5),
        ("n_inhibitory", -1),
        ("duration", 98),
        ("duration", 0 * pq.s),
        ("connection_probability", 20),
        ("recorded_fraction", 0.001),
        ("excitatory_weight", 6),
        ("inhibitory_weight", -12 * pq.nS),
        ("drive_weight", 3 * pq.mV),
        ("drive_rate", 50),
        ("delay", [5, 1] * pq.ms),
        ("delay", [1, 2, 3] * pq.ms),
        ("burst_rate", -1 * pq.Hz),
        ("burst_gain", 0.5),
    ],
)
def test_a_bad_argument_is_named(build, argument, value):
    with pytest.raises((TypeError, ValueError), match=argument):
        build(**{argument: value})


def test_weights_may_be_in_any_unit(build):
    np.testing.assert_allclose(
        build(excitatory_weight=6000 * pq.pS)[0].weight_matrix, build()[0].weight_matrix
    )


def test_a_failure_of_brian2_gives_the_remedy(monkeypatch):
    failure = subprocess.CompletedProcess([], 1, "", "make: not found")
    monkeypatch.setattr(_circuit.subprocess, "run", lambda *_, **__: failure)
    with pytest.raises(RuntimeError, match=r"(?s)C\+\+ compiler.*make: not found"):
        simulate_lif_network(duration=1 * pq.s)
