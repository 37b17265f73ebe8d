"""A person's decisions on pairs, and the calls and types that follow from them."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.spikes import Array
from .marks import read_marks
from .pairs import pair_positions
from .synapses import Synapses

# A flagged pair has no fitted size, so its sign is read from its counts: those at these lags, in
# ms, against the rest.
_SYNAPTIC_LAGS = (0.5, 6.0)


def decide(
    synapses: Synapses, accept: Any, reject: Any, marks: Any, recording: str, single_cells: Array
) -> Synapses:
    """The synapses with these decisions laid over any earlier ones."""
    ids, earlier = synapses.unit_ids, synapses._decisions
    decisions = np.zeros(synapses.sign_matrix.shape, np.int8) if earlier is None else earlier.copy()
    if marks is not None:
        for (source, target), decision in read_marks(marks, ids, recording).items():
            decisions[target, source] = decision
    given = np.zeros_like(decisions)
    for name, pairs, decision in (("accept", accept, 1), ("reject", reject, -1)):
        if isinstance(pairs, str | os.PathLike):
            raise TypeError(f"{name} takes (source, target) ids. Give a file as marks={pairs!r}.")
        for source, target in pair_positions(pairs, ids, name):
            if given[target, source]:
                raise ValueError(
                    f"The pair from {ids[source]!r} to {ids[target]!r} is both accepted and "
                    "rejected. Name it once."
                )
            given[target, source] = decisions[target, source] = decision

    automatic = without_decisions(synapses)
    if not decisions.any():
        return automatic
    signs = np.where(decisions < 0, 0, automatic.sign_matrix).astype(automatic.sign_matrix.dtype)
    for target, source in np.argwhere((decisions > 0) & (signs == 0)):
        signs[target, source] = _sign(synapses, source, target)
    return replace(
        automatic,
        sign_matrix=signs,
        types=_types(automatic, signs, decisions, single_cells),
        _decisions=decisions,
        _automatic_signs=automatic.sign_matrix,
        _automatic_types=automatic.types,
    )


def without_decisions(synapses: Synapses) -> Synapses:
    """The synapses as the detector left them."""
    if synapses._automatic_signs is None or synapses._automatic_types is None:
        return synapses
    return replace(
        synapses,
        sign_matrix=synapses._automatic_signs,
        types=synapses._automatic_types,
        _decisions=None,
        _automatic_signs=None,
        _automatic_types=None,
    )


def _sign(synapses: Synapses, source: int, target: int) -> int:
    names = synapses.unit_ids[source], synapses.unit_ids[target]
    size = np.nan_to_num(synapses.transmission_matrix[target, source])
    if not size and synapses.flagged_matrix[target, source]:
        lags, counts, *_ = synapses.correlogram(*names)
        early = (lags.magnitude >= _SYNAPTIC_LAGS[0]) & (lags.magnitude <= _SYNAPTIC_LAGS[1])
        size = counts[early].mean() - counts[np.abs(lags.magnitude) > _SYNAPTIC_LAGS[1]].mean()
    if not size:
        raise ValueError(
            f"The pair from {names[0]!r} to {names[1]!r} cannot be accepted: it was not tested, or "
            "shows neither a peak nor a trough, so it has no sign. Leave it out."
        )
    return int(np.sign(size))


def _types(automatic: Synapses, signs: Array, decisions: Array, single_cells: Array) -> Array:
    """The types, changed only for units on whose outgoing pairs a decision bears.

    A unit keeps its type while most of its synapses have that sign. It gets one if all of them
    share a sign for which a person spoke, by accepting one of them or by rejecting the other sign.
    """
    before, types = automatic.sign_matrix, automatic.types.copy()
    for unit in np.flatnonzero(((decisions > 0) | (signs != before)).any(axis=0)):
        own, decided = signs[:, unit], decisions[:, unit]
        leaning = np.sign(own.sum(dtype=int))
        backed = (decided > 0).any() or ((decided < 0) & (before[:, unit] == -leaning)).any()
        earned = backed and single_cells[unit] and not (own == -leaning).any()
        types[unit] = leaning if leaning == types[unit] or earned else 0
    return types
