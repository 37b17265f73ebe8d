"""The E-step: each unit's probability of being active in each bin (the paper's m)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import expit, logit

from .._jit import kernel
from .._spikes import Array
from .._threads import SERIAL, Threads
from ._elementary import decay
from .binning import BLOCK, Bins
from .likelihood import observation_field
from .shared_input import others
from .state import Emission, Model

# Blocks past this many bytes are worked out again when needed, from the state before them.
CACHE_BYTES = 512 * 2**20
_MAX_SWEEPS = 500
_STATIONARY = 1e-8

Result = TypeVar("Result")


class Block(NamedTuple):
    """Some consecutive bins of an E-step; all arrays run along them."""

    span: slice
    inputs: Array  # m of the bin before, then this bin's covariates; zero where an epoch starts
    follows: Array  # 1, or 0 where an epoch starts
    states: Array  # m
    reaction: Array | None  # R


@dataclass(frozen=True, eq=False)
class Activity:
    """The outcome of an E-step, handed out block by block.

    Attributes
    ----------
    stored
        Per block, the states of the bin before it and then, if there was room, of its own.
    reaction
        R for all bins, from the forward-backward scheme.
    """

    bins: Bins
    model: Model
    stored: list[Array]
    reaction: Array | None = None
    stationary: bool = True

    def block(self, index: int, span: slice) -> Block:
        states = self.stored[index]
        if len(states) == 1:
            states = _filter(
                self.bins, self.model, span, _drive(self.bins, self.model, span), states[0]
            )
        inputs, first = states[:-1], self.bins.first[span]
        if self.bins.covariates.size or first.any():
            inputs = np.hstack([inputs, self.bins.covariates[span]])
            inputs[first] = 0
        reaction = None if self.reaction is None else self.reaction[span]
        return Block(span, inputs, (~first).astype(inputs.dtype), states[1:], reaction)

    def map(self, function: Callable[[Block], Result], threads: Threads) -> Iterator[Result]:
        """Apply a function to every block, in order."""
        return threads.map(lambda item: function(self.block(*item)), enumerate(self.bins.blocks))

    def states(self) -> Array:
        """All of m at once, as ``[bin, unit]``."""
        return np.concatenate(list(self.map(lambda block: block.states, SERIAL)))


def forward(bins: Bins, model: Model, threads: Threads = SERIAL) -> Activity:
    """The causal E-step, ``m = sigmoid(eta + observation field)``, in one pass."""
    stored, room = [], CACHE_BYTES
    previous = np.zeros(bins.n_units, bins.dtype)
    drives = threads.map(lambda span: _drive(bins, model, span), bins.blocks)
    for span, drive in zip(bins.blocks, drives, strict=True):
        states = _filter(bins, model, span, drive, previous)
        previous, room = states[-1], room - states.nbytes
        stored.append(states if room >= 0 else states[:1].copy())
    return Activity(bins, model, stored)


def forward_backward(bins: Bins, model: Model, threads: Threads = SERIAL) -> Activity:
    """The full E-step, ``m = sigmoid(eta + observation field + R)``, solved to a fixed point.

    Given their neighbours, bins of one parity are independent, so even and odd bins take turns.
    The whole trajectory is held in memory.
    """
    # The row of zeros stands for the neighbours that the ends lack: indices -1 and n_bins.
    padding = np.zeros((1, bins.n_units))
    states = np.concatenate([forward(bins, model, threads).states(), padding])
    drive = np.concatenate([_drive(bins, model, span) for span in bins.blocks])
    bias = np.concatenate([_bias(bins, model, span) for span in bins.blocks] + [padding])
    follows = np.append(~bins.first, False)[:, None]
    reaction, couplings = np.zeros_like(drive), model.couplings

    def relax(t: Array) -> Array:
        """Move these bins towards their update, and say which of them were not there yet."""
        m, ahead = states[t], follows[t + 1]
        eta_next = bias[t + 1] + m @ couplings.T
        p_next = expit(eta_next)
        reaction[t] = pull = (ahead * (states[t + 1] - p_next)) @ couplings
        target = drive[t] + (follows[t] * states[t - 1]) @ couplings.T + pull
        step = expit(target) - m
        # The objective is concave along the step. Its slopes at both ends give a secant
        # estimate of the best length, which stops strong couplings from overshooting.
        slope = np.sum(step * (target - logit(np.clip(m, 1e-300, 1 - 1e-16))), axis=1)
        change = ahead * (step @ couplings.T)
        overshoot = np.sum(change * (expit(eta_next + change) - p_next), axis=1)
        length = np.divide(slope, slope + overshoot, out=np.ones(len(t)), where=slope > 0)
        states[t] = m + np.clip(length, 0, 1)[:, None] * step
        return t[np.abs(step).max(axis=1) > _STATIONARY]

    unsettled = np.ones(bins.n_bins + 1, bool)
    for sweep in range(2 * _MAX_SWEEPS):
        todo = 2 * np.flatnonzero(unsettled[sweep % 2 : -1 : 2]) + sweep % 2
        unsettled[todo] = False
        for moved in threads.map(relax, np.array_split(todo, len(todo) // BLOCK + 1)):
            unsettled[moved - 1] = unsettled[moved] = unsettled[moved + 1] = True
        if not unsettled[:-1].any():
            break
    states = np.roll(states, 1, axis=0).astype(bins.dtype)
    stored = [states[span.start : span.stop + 1] for span in bins.blocks]
    return Activity(bins, model, stored, reaction, stationary=not unsettled[:-1].any())


EStep = Callable[[Bins, Model, Threads], Activity]
_E_STEPS: dict[str, EStep] = {"forward": forward, "forward-backward": forward_backward}


def e_step_named(name: str) -> EStep:
    if name not in list(_E_STEPS):
        raise ValueError(f"e_step must be 'forward' or 'forward-backward', not {name!r}.")
    return _E_STEPS[name]


def typical_field(bins: Bins, emission: Emission) -> Array:
    """Roughly the log-odds of the active state at which each unit fills its share of bins."""
    by_chance = np.minimum(emission.inactive_rate, bins.occupancy / 2)
    share = (bins.occupancy - by_chance) / -np.expm1(-emission.active_rate)
    return logit(np.minimum(share, 0.9))


def start_field(bins: Bins, model: Model) -> Array:
    """Each unit's eta in the first bin of an epoch."""
    return np.zeros(model.n_units) if bins.even_start else typical_field(bins, model.emission)


def split_weights(weights: Array, columns: slice, values: Array) -> tuple[Array, Array]:
    """The weights of the inputs that all units share; and what the rest add to eta, per bin."""
    common = weights.astype(values.dtype)
    if not values.size:
        return common, np.zeros(1, values.dtype)
    own = (common[:, None, columns] @ values)[:, 0]
    common[:, columns] = 0
    return common, own


def _bias(bins: Bins, model: Model, span: slice) -> Array:
    """The part of eta that does not come from other units."""
    bias = np.tile(model.local_field.astype(bins.dtype), (span.stop - span.start, 1))
    if bins.covariates.size:
        common, own = split_weights(model.weights, *others(bins, span, np.arange(bins.n_units)))
        bias += bins.covariates[span] @ common[:, model.n_units :].T + own.T
    bias[bins.first[span]] = start_field(bins, model)
    return bias


def _drive(bins: Bins, model: Model, span: slice) -> Array:
    drive = observation_field(bins.placement, span.start, bins.width[span], model.emission)
    drive += _bias(bins, model, span)
    return drive


def _filter(bins: Bins, model: Model, span: slice, drive: Array, previous: Array) -> Array:
    outgoing = np.ascontiguousarray(model.couplings.T, dtype=bins.dtype)
    return _recursion(outgoing, drive, bins.first[span], previous)


@kernel
def _recursion(outgoing: Array, drive: Array, first: Array, previous: Array) -> Array:
    """The states of the bin before and of each bin of `drive`, which is overwritten."""
    n_bins, n_units = drive.shape
    zero, one = drive.dtype.type(0), drive.dtype.type(1)
    states = np.empty((n_bins + 1, n_units), drive.dtype)
    for i in range(n_units):
        states[0, i] = previous[i]
    for t in range(n_bins):
        if not first[t]:
            # Four sources at a time, so that the sum is loaded and stored less often.
            for j in range(0, n_units - 3, 4):
                a, b, c, d = states[t, j], states[t, j + 1], states[t, j + 2], states[t, j + 3]
                for i in range(n_units):
                    drive[t, i] += (
                        a * outgoing[j, i]
                        + b * outgoing[j + 1, i]
                        + c * outgoing[j + 2, i]
                        + d * outgoing[j + 3, i]
                    )
            for j in range(n_units - n_units % 4, n_units):
                a = states[t, j]
                for i in range(n_units):
                    drive[t, i] += a * outgoing[j, i]
        for i in range(n_units):
            e = decay(drive[t, i])
            states[t + 1, i] = (one if drive[t, i] > zero else e) / (one + e)
    return states
