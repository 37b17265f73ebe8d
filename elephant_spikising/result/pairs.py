"""Pairs of units as users name them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.findings import UnitId
from ..core.spikes import Array


def pair_positions(pairs: Any, unit_ids: Sequence[UnitId], name: str) -> Array:
    """``[pair, (source, target)]``: the places among `unit_ids` of each distinct pair.

    `pairs` holds ``(source, target)`` ids, or is a table with those columns.
    """
    expected = f"{name} must be a list of (source, target) ids, such as [(3, 7)]"
    if hasattr(pairs, "columns"):
        if not {"source", "target"} <= set(pairs.columns):
            raise ValueError(f"{expected}, or a table with the columns source and target.")
        pairs = zip(pairs["source"], pairs["target"], strict=True)
    if isinstance(pairs, str | bytes | Mapping) or not isinstance(pairs, Iterable):
        raise TypeError(f"{expected}, not a {type(pairs).__name__}.")
    # No two ids read alike, and a table of mixed ids holds them all as text.
    places: dict[Any, int] = {str(unit): place for place, unit in enumerate(unit_ids)}
    places |= {unit: place for place, unit in enumerate(unit_ids)}
    found = []
    for pair in pairs:
        ends = () if isinstance(pair, str | bytes) or not isinstance(pair, Iterable) else (*pair,)
        if len(ends) != 2 or not all(map(np.isscalar, ends)):
            raise ValueError(f"{expected}, but holds {pair!r}.")
        ends = tuple(each.item() if isinstance(each, np.generic) else each for each in ends)
        source, target = (places.get(unit, places.get(str(unit))) for unit in ends)
        if source is None or target is None:
            shown = ", ".join(map(repr, unit_ids[:5])) + ", ..." * (len(unit_ids) > 5)
            raise ValueError(
                f"There is no unit {ends[source is not None]!r}, which {name} names in {ends!r}. "
                f"Give ids, which here are {shown}."
            )
        if source == target:
            raise ValueError(f"In {name}, unit {ends[0]!r} is paired with itself. Give two units.")
        found.append((source, target))
    return np.array(list(dict.fromkeys(found)), dtype=np.int64).reshape(-1, 2)
