"""The forward recursion of a block, ``m = sigmoid(bias + J m_before + field)``, at BLAS speed.

One bin after another, it would be a slow product of a matrix and a vector each time. But the states
soon forget where they began. So the block is cut into lanes that all start from silence and advance
together, and then the first bins of each lane are put right, for as long as its start shows.

`run_wide_lanes` and `join_wide_lanes` do the same with what `transitions` adds to the paper.
"""

from __future__ import annotations

import numpy as np

from ..core.jit import kernel
from ..core.spikes import Array
from ._elementary import chances, decay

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


@kernel
def _advance(
    network: tuple, gates: Array, bias: Array, field: Array, m: Array, gain: Array
) -> None:
    """One step of some lanes, as ``[unit, lane]``. `bias` becomes the drive."""
    couplings, squares, keep = network
    one, (n_units, n_lanes) = m.dtype.type(1), m.shape
    kept, states = np.empty_like(m), m.ravel()
    for unit in range(n_units):
        for lane in range(n_lanes):
            m[unit, lane] *= gates[lane]
            kept[unit, lane] = keep[unit] * gates[lane]
    eta, drive, seen, factor = (
        np.dot(couplings, m).ravel(),
        bias.ravel(),
        field.ravel(),
        gain.ravel(),
    )
    doubt = np.empty_like(states)
    for k in range(len(states)):
        doubt[k], factor[k] = states[k] * (one - states[k]), 0
    if len(squares):
        np.dot(squares, doubt.reshape(m.shape), gain)
    for k in range(len(states)):
        factor[k] = one / np.sqrt(one + factor[k])
        drive[k] = (drive[k] + eta[k]) * factor[k]
    if not keep.any():
        for k in range(len(states)):
            eta[k] = drive[k] + seen[k]
        _sigmoids(eta, states)
        return
    held = kept.ravel()
    for k in range(len(states)):
        eta[k], doubt[k] = chances(drive[k])
    for k in range(len(states)):
        on, off = chances(seen[k])
        yes = (held[k] * states[k] + (one - held[k]) * eta[k]) * on
        states[k] = yes / (yes + (held[k] * (one - states[k]) + (one - held[k]) * doubt[k]) * off)


@kernel
def run_wide_lanes(network: tuple, given: tuple, found: tuple) -> None:
    """`network` holds J, its squares times `PROBIT` (or nothing), and the chances to keep a state.

    It is `given` the bias, the observation field and `follows`, and writes the drive, its ratio to
    eta, and the states.
    """
    (bias, field, follows), (drive, gain, states) = given, found
    real, (n_units, n_bins) = field.dtype.type, field.shape
    n_steps = -(-n_bins // LANES)
    lanes = np.empty((5, n_steps, n_units, LANES), real)
    row, gates = np.zeros(LANES * n_steps, real), np.empty((n_steps, LANES), real)
    for unit in range(n_units):
        for k, source in enumerate((bias, field)):
            for t in range(n_bins):
                row[t] = source[unit, t]
            _deal(row, lanes[k, :, unit])
    for t in range(n_bins):
        row[t] = follows[t]
    _deal(row, gates)

    m = np.zeros((n_units, LANES), real)
    # Persistent states forget slowly, so their lanes run again from where the one before ended.
    for _ in range(2 if network[2].any() else 1):
        for unit in range(n_units):
            for lane in range(LANES - 1, -1, -1):
                m[unit, lane] = m[unit, lane - 1] if lane else 0
        for step in range(n_steps):
            _copy(lanes[0, step].ravel(), lanes[2, step].ravel())
            _advance(network, gates[step], lanes[2, step], lanes[1, step], m, lanes[3, step])
            _copy(m.ravel(), lanes[4, step].ravel())

    for unit in range(n_units):
        for k, target in enumerate((drive[unit], gain[unit], states[unit, 1:])):
            _collect(lanes[2 + k, :, unit], row)
            _copy(row, target)


@kernel
def _copy(source: Array, target: Array) -> None:
    for k in range(len(target)):
        target[k] = source[k]


@kernel
def join_wide_lanes(network: tuple, given: tuple, found: tuple) -> None:
    """Correct what `run_wide_lanes` wrote, now that the first column of the states is known."""
    (bias, field, follows), (drive, gain, states) = given, found
    real, (n_units, n_bins) = field.dtype.type, field.shape
    n_steps, slight = -(-n_bins // LANES), _FORGOTTEN * np.finfo(real).eps
    now, t = np.empty((4, n_units, 1), real), 0
    while t < n_bins:
        for unit in range(n_units):
            now[0, unit, 0], now[1, unit, 0] = bias[unit, t], field[unit, t]
            now[2, unit, 0] = states[unit, t]
        _advance(network, follows[t : t + 1], now[0], now[1], now[2], now[3])
        felt = False
        for unit in range(n_units):
            felt |= abs(now[2, unit, 0] - states[unit, t + 1]) > slight
            drive[unit, t], gain[unit, t] = now[0, unit, 0], now[3, unit, 0]
            states[unit, t + 1] = now[2, unit, 0]
        t = t + 1 if felt else (t // n_steps + 1) * n_steps
