"""Which units a plot shows, and in what order."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..core.findings import UnitId, name_units
from ..core.spikes import Array
from ..result.connectivity import Connectivity, check_result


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
        rank = np.where(connectivity.tested, -np.asarray(connectivity.dale_score), np.inf)
    else:
        types = connectivity.synapses.types
        rank = np.select([types > 0, types < 0], [0, 1], 2)
    return rows[np.argsort(rank[rows], kind="stable")]
