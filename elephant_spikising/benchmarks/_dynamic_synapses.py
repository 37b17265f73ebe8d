"""Tsodyks-Markram synapses in Brian2. Run as a script by `transmission`, and never imported.

It reads ``circuit.npz`` and writes ``activity.npz``, both in the working folder. Each source drives
one noisy integrate-and-fire cell.
"""

import brian2 as b2
import numpy as np
from brian2 import ms, mV, second

CELL = """
dv/dt = (-56*mV - v + current) / (10*ms) + 4*mV * sqrt(0.2/ms) * xi : volt (unless refractory)
dcurrent/dt = (1e-20 * mV - current) / (1 * ms) : volt
"""
SYNAPSE = """
dleft/dt = (1 - left) / recovery : 1 (event-driven)
dused/dt = -used / facilitation : 1 (event-driven)
use : 1 (constant)
recovery : second (constant)
facilitation : second (constant)
weight : volt (constant)
"""
ON_SPIKE = """
used += use * (1 - used)
current_post += weight * used * left / use
left -= used * left
"""

if __name__ == "__main__":
    circuit = dict(np.load("circuit.npz"))
    b2.set_device("cpp_standalone", directory="build")
    b2.prefs.devices.cpp_standalone.extra_make_args_unix = []
    b2.seed(int(circuit["seed"]))
    n = circuit["use"].size
    cells = b2.NeuronGroup(
        n, CELL, threshold="v > -48 * mV", reset="v = -60 * mV", refractory=2 * ms, method="euler"
    )
    cells.v = -60 * mV
    sources = b2.SpikeGeneratorGroup(n, circuit["ids"], circuit["times"] * second)
    synapses = b2.Synapses(sources, cells, SYNAPSE, on_pre=ON_SPIKE, delay=1 * ms)
    synapses.connect(j="i")
    synapses.left, synapses.use, synapses.weight = 1, circuit["use"], circuit["weight"] * mV
    synapses.recovery = circuit["recovery"] * second
    synapses.facilitation = circuit["facilitation"] * second
    spikes = b2.SpikeMonitor(cells)
    b2.Network(cells, sources, synapses, spikes).run(float(circuit["duration"]) * second)
    np.savez("activity.npz", ids=spikes.i[:], times=spikes.t[:] / second)
