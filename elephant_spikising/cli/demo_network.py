"""The network of ``spikising demo``: noisy integrate-and-fire cells, with known wiring.

It is not the model that is fitted, and all cells share a slow input, as real ones do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.jit import kernel
from ..core.spikes import Array

N_EXCITATORY, N_INHIBITORY, DURATION = 15, 5, 600.0

# Times are in seconds, and voltages run from 0 at reset to 1 at threshold.
_STEP = 0.5e-3
_MEMBRANE, _SYNAPSE, _SHARED, _REFRACTORY = 15e-3, 2e-3, 0.1, 2e-3
_NOISE, _SHARED_NOISE = 0.25, 0.08
_N_TARGETS = 3


class DemoNetwork(NamedTuple):
    """Spike times in seconds, the sign of each synapse as ``[target, source]``, and cell types."""

    trains: list[Array]
    signs: Array
    types: Array


def simulate(seed: int) -> DemoNetwork:
    rng = np.random.default_rng(seed)
    types = np.repeat([1, -1], [N_EXCITATORY, N_INHIBITORY])
    n_units = len(types)
    weights = np.zeros((n_units, n_units))
    for source, sign in enumerate(types):
        targets = rng.choice(np.delete(np.arange(n_units), source), _N_TARGETS, replace=False)
        weights[targets, source] = rng.uniform(0.04, 0.16, _N_TARGETS) * (1 if sign > 0 else -1.5)
    delays = np.rint(rng.uniform(1e-3, 3e-3, weights.shape) / _STEP).astype(np.int64)
    drive = rng.uniform(0.48, 0.62, n_units) + 0.1 * (types < 0)
    fired = _integrate(weights, delays, drive, round(DURATION / _STEP), rng)
    steps = [np.flatnonzero(column) for column in fired.T]
    trains = [(each + rng.random(each.size)) * _STEP for each in steps]
    return DemoNetwork(trains, np.sign(weights).astype(int), types)


@kernel
def _integrate(
    weights: Array, delays: Array, drive: Array, n_steps: int, rng: np.random.Generator
) -> Array:
    """Euler's method. A synapse delivers its weight as a current that decays exponentially."""
    n_units, n_slots = drive.size, 8
    fired = np.zeros((n_steps, n_units), dtype=np.bool_)
    arriving = np.zeros((n_slots, n_units))
    voltage, charge, free_at = np.zeros(n_units), np.zeros(n_units), np.zeros(n_units)
    leak, slow, shared = _STEP / _MEMBRANE, _STEP / _SHARED, 0.0
    for step in range(n_steps):
        shared += _SHARED_NOISE * np.sqrt(2 * slow) * rng.standard_normal() - slow * shared
        for unit in range(n_units):
            charge[unit] += arriving[step % n_slots, unit]
            arriving[step % n_slots, unit] = 0
            current = charge[unit] * _STEP / _SYNAPSE
            charge[unit] -= current
            if step < free_at[unit]:
                continue
            noise = _NOISE * np.sqrt(2 * leak) * rng.standard_normal()
            voltage[unit] += leak * (drive[unit] + shared - voltage[unit]) + current + noise
            if voltage[unit] >= 1:
                fired[step, unit], voltage[unit] = True, 0.0
                free_at[unit] = step + _REFRACTORY / _STEP
                for target in range(n_units):
                    slot = (step + delays[target, unit]) % n_slots
                    arriving[slot, target] += weights[target, unit]
    return fired
