"""The E-step: each unit's probability of being active in each bin (the paper's m)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from .._spikes import Array
from .._threads import SERIAL, Threads
from .activity import Activity
from .binning import Bins
from .state import Model

_MAX_SWEEPS = 500
_STATIONARY = 1e-8
_RELAXED_AT_ONCE = 1040


def forward(bins: Bins, model: Model, threads: Threads = SERIAL) -> Activity:
    """The causal E-step, ``m = sigmoid(eta + observation field)``, worked out on first use."""
    return Activity(bins, model)


def forward_backward(bins: Bins, model: Model, threads: Threads = SERIAL) -> Activity:
    """The full E-step, ``m = sigmoid(eta + observation field + R)``, solved to a fixed point.

    Given their neighbours, bins of one parity are independent, so even and odd bins take turns.
    The whole trajectory is held in memory.
    """
    # The row of zeros stands for the neighbours that the ends lack: indices -1 and n_bins.
    padding = np.zeros((1, bins.n_units))
    causal = forward(bins, model)
    states = np.concatenate([causal.states(threads), padding])
    own = [causal.own_fields(span)[:2] for span in bins.blocks]
    drive = np.concatenate([(bias + observation).T for bias, observation in own])
    bias = np.concatenate([bias.T for bias, _ in own] + [padding])
    del causal, own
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
        for moved in threads.map(relax, np.array_split(todo, len(todo) // _RELAXED_AT_ONCE + 1)):
            unsettled[moved - 1] = unsettled[moved] = unsettled[moved + 1] = True
        if not unsettled[:-1].any():
            break
    states = np.roll(states, 1, axis=0).astype(bins.dtype)
    stored = [states[span.start : span.stop + 1].T for span in bins.blocks]
    return Activity(bins, model, stored, reaction, stationary=not unsettled[:-1].any())


EStep = Callable[[Bins, Model, Threads], Activity]
_E_STEPS: dict[str, EStep] = {"forward": forward, "forward-backward": forward_backward}


def e_step_named(name: str) -> EStep:
    if name not in list(_E_STEPS):
        raise ValueError(f"e_step must be 'forward' or 'forward-backward', not {name!r}.")
    return _E_STEPS[name]
