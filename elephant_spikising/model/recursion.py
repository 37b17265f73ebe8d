"""The forward recursion of a block, ``m = sigmoid(bias + J m_before + field)``, at BLAS speed.

One bin after another, it would be a slow product of a matrix and a vector each time. But the states
soon forget where they began. So the block is cut into lanes that all start from silence and advance
together, and then the first bins of each lane are put right, for as long as its start shows.
"""

from __future__ import annotations

import numpy as np

from ..core.jit import kernel
from ..core.spikes import Array
from ._elementary import decay

LANES = 32
# A start is forgotten once it moves no eta by this multiple of the precision.
_FORGOTTEN = 8


@kernel
def run_lanes(
    couplings: Array, mean_field: Array, field: Array, follows: Array, states: Array
) -> None:
    """Write the states of each lane as if it followed silence, and complete eta.

    Arrays are ``[unit, bin]``. `mean_field` holds the bias at first, and `states` starts with the
    bin before the block.
    """
    real, (n_units, n_bins) = field.dtype.type, field.shape
    n_steps = -(-n_bins // LANES)
    # The log-odds of the states, at first without what the couplings add.
    lanes, gates = np.empty((n_units, n_steps, LANES), real), np.empty((n_steps, LANES), real)
    row = np.zeros(LANES * n_steps, real)
    for unit in range(n_units):
        for t in range(n_bins):
            row[t] = mean_field[unit, t] + field[unit, t]
        _deal(row, lanes[unit])
    row[:n_bins] = follows
    _deal(row, gates)

    m, network = np.zeros(n_units * LANES, real), np.empty((n_units, LANES), real)
    log_odds = network.ravel()
    for step in range(n_steps):
        np.dot(couplings, m.reshape(network.shape), network)
        if not gates[step].all():
            network *= gates[step]
        for unit in range(n_units):
            for lane in range(network.shape[1]):
                network[unit, lane] += lanes[unit, step, lane]
            for lane in range(network.shape[1]):
                lanes[unit, step, lane] = network[unit, lane]
        _sigmoids(log_odds, m)

    for unit in range(n_units):
        _collect(lanes[unit], row)
        _sigmoids(row[:n_bins], states[unit, 1:])
        for t in range(n_bins):
            mean_field[unit, t] = row[t] - field[unit, t]


@kernel
def _sigmoids(x: Array, out: Array) -> None:
    zero, one = x.dtype.type(0), x.dtype.type(1)
    for k in range(len(x)):
        out[k] = decay(x[k])
    for k in range(len(x)):
        out[k] = (one if x[k] > zero else out[k]) / (one + out[k])


@kernel
def _deal(row: Array, lanes: Array) -> None:
    n_steps = np.uint64(len(lanes))
    for step in range(n_steps):
        for lane in range(np.uint64(LANES)):
            lanes[step, lane] = row[lane * n_steps + step]


@kernel
def _collect(lanes: Array, row: Array) -> None:
    n_steps = np.uint64(len(lanes))
    for step in range(n_steps):
        for lane in range(np.uint64(LANES)):
            row[lane * n_steps + step] = lanes[step, lane]


@kernel
def join_lanes(
    couplings: Array, mean_field: Array, field: Array, follows: Array, states: Array
) -> None:
    """Correct what `run_lanes` wrote, now that the first column of `states` is known."""
    real, (n_units, n_bins) = field.dtype.type, field.shape
    n_steps, slight = -(-n_bins // LANES), _FORGOTTEN * np.finfo(real).eps
    change, shift = np.empty(n_units, real), np.empty(n_units, real)
    for start in range(0, n_bins, n_steps):
        for unit in range(n_units):
            change[unit] = states[unit, start]
        for t in range(start, min(start + n_steps, n_bins)):
            if not follows[t]:
                break
            np.dot(couplings, change, shift)
            felt = False
            for unit in range(n_units):
                felt |= abs(shift[unit]) > slight
            if not felt:
                break
            for unit in range(n_units):
                mean_field[unit, t] += shift[unit]
                shift[unit] = mean_field[unit, t] + field[unit, t]
            _sigmoids(shift, change)
            for unit in range(n_units):
                m = change[unit]
                change[unit], states[unit, t + 1] = m - states[unit, t + 1], m
