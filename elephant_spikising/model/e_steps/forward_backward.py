"""The full E-step of Ghio and Saad, whose reaction term R carries evidence back in time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ...core import catalogue
from ...core.findings import Finding
from ...core.spikes import Array
from ...core.threads import SERIAL, Threads
from ..binning import Bins
from ..state import Model
from ..transitions import react
from .activity import Activity, Block, Fields
from .interface import EStep

_MAX_SWEEPS = 500
_STATIONARY = 1e-8
_RELAXED_AT_ONCE = 1040
# States count as uncertain when the spikes leave more than this share of their variance unknown.
_UNCERTAIN = 0.03


class ForwardBackward(EStep):
    """``m = sigmoid(eta + observation field + R)``, solved to a fixed point."""

    name, streams, persists = "forward-backward", False, False
    remedy = "Use e_step='forward', which also settles when the states are uncertain."

    def infer(self, bins: Bins, model: Model, threads: Threads = SERIAL) -> Activity:
        return (_propagate if self.field_variance else _solve)(bins, model, threads)

    def findings(self, activity: Activity) -> list[Finding]:
        if self.field_variance:
            return []
        m = activity.states().astype(np.float64)
        unknown = np.sum(m * (1 - m)) / np.sum(len(m) * m.mean(0) * (1 - m.mean(0)))
        return [catalogue.INFLATED_COUPLINGS(share=unknown)] if unknown > _UNCERTAIN else []


@dataclass(eq=False, kw_only=True)
class _Reacting(Activity):
    """States whose observation field includes R, which is ``[bin, unit]``."""

    reaction: Array
    is_causal = False

    def fields(self, block: Block, model: Model, units: Array) -> Fields:
        found = super().fields(block, model, units)
        found.observation[:] += self.reaction[block.span, units].T
        return found

    def free_energy(self, values: Array) -> float:
        reacted = np.sum(self.states() * self.reaction, dtype=np.float64)
        return super().free_energy(values.sum() - reacted)


@dataclass(eq=False, kw_only=True)
class _Propagated(_Reacting):
    """Causal states as the inputs, which have not seen the spikes that they are to predict."""

    smoothed: Array

    def states(self, threads: Threads = SERIAL) -> Array:
        return self.smoothed


def _propagate(bins: Bins, model: Model, threads: Threads) -> Activity:
    """Belief propagation, once forward and once back.

    The paper's fixed point lets a target's state pull on its sources, and then takes their
    agreement as evidence of a coupling. Here no message returns to its sender.
    """
    causal, units = Activity(bins, model, field_variance=True), np.arange(bins.n_units)
    blocks = list(causal.map(lambda block: (block, causal.fields(block, model, units)), threads))
    # Row t + 1 is that of bin t.
    reaction = np.zeros((bins.n_bins + 1, bins.n_units), bins.dtype)
    couplings = np.ascontiguousarray(model.couplings, dtype=bins.dtype)
    for block, fields in reversed(blocks):
        assert fields.gain is not None
        given = fields.drive, fields.gain, fields.observation, block.history.T
        react(couplings, given, block.follows, reaction[block.span.start : block.span.stop + 1])
    log_odds = np.concatenate([(fields.drive + fields.observation).T for _, fields in blocks])
    stored, smoothed = [block.history for block, _ in blocks], expit(log_odds + reaction[1:])
    return _Propagated(
        bins, model, stored, field_variance=True, reaction=reaction[1:], smoothed=smoothed
    )


def _solve(bins: Bins, model: Model, threads: Threads) -> Activity:
    """Red-black relaxation: given their neighbours, bins of one parity are independent."""
    # The row of zeros stands for the neighbours that the ends lack: indices -1 and n_bins.
    padding = np.zeros((1, bins.n_units))
    causal = Activity(bins, model)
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
    stored = [states[span.start : span.stop + 1] for span in bins.blocks]
    return _Reacting(bins, model, stored, not unsettled[:-1].any(), reaction=reaction)
