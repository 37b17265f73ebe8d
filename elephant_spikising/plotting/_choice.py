"""Which units a plot shows, and in what order."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .._spikes import Array
from ..connectivity import Connectivity
from ..findings import UnitId, name_units
from ..synaptic_evidence import Synapses


def check_result(connectivity: Connectivity) -> None:
    if not isinstance(connectivity, Connectivity):
        raise TypeError(
            "connectivity must be the result of infer_connectivity, fit_spikising or "
            f"load_connectivity, not a {type(connectivity).__name__}."
        )


def synapses_of(connectivity: Connectivity) -> Synapses:
    check_result(connectivity)
    if connectivity.synapses is None:
        raise ValueError(
            "This result has effective couplings only. To plot synapses, first run "
            "detect_synapses(spiketrains, connectivity), or use infer_connectivity(spiketrains)."
        )
    return connectivity.synapses


def types_of(connectivity: Connectivity) -> Array:
    """+1, -1 or 0 for each unit. Types come from synapses alone."""
    if connectivity.synapses is None:
        return np.zeros(len(connectivity.unit_ids), dtype=int)
    return connectivity.synapses.types


def rows_of(known: Sequence[UnitId], wanted: Iterable[UnitId] | None) -> Array:
    """The places of the wanted ids among the known ones; all of them for None."""
    if wanted is None:
        return np.arange(len(known))
    wanted = list(dict.fromkeys([wanted] if isinstance(wanted, str | int) else wanted))
    rows = {unit: row for row, unit in enumerate(known)}
    if missing := [unit for unit in wanted if unit not in rows]:
        raise ValueError(
            f"{name_units(missing)}: not among the ids, which start with {known[0]!r}."
        )
    if not wanted:
        raise ValueError("unit_ids is empty. Name some units, or leave it out for all.")
    return np.array([rows[unit] for unit in wanted])


def by_type(connectivity: Connectivity, unit_ids: Iterable[UnitId] | None) -> Array:
    """Rows of excitatory, inhibitory, then undetermined units; without types, by Dale score.

    Units that were named keep their order, so that two results can be set side by side.
    """
    check_result(connectivity)
    rows = rows_of(connectivity.unit_ids, unit_ids)
    if unit_ids is not None:
        return rows
    if connectivity.synapses is None:
        rank = np.where(connectivity.tested, -connectivity.dale_score, np.inf)
    else:
        types = connectivity.synapses.types
        rank = np.select([types > 0, types < 0], [0, 1], 2)
    return rows[np.argsort(rank[rows], kind="stable")]
