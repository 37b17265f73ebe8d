"""The synapses of a result as a table and as a graph."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import quantities as pq

from ._extras import require
from ._spikes import Array

if TYPE_CHECKING:
    from .connectivity import Connectivity

_NORMAL_95 = 1.959964


def edge_table(connectivity: Connectivity, all_pairs: bool) -> pd.DataFrame:
    synapses = connectivity.synapses
    if synapses is None:
        raise ValueError(
            "This result has effective couplings only, which couplings() lists. For synapses, run "
            "detect_synapses(spiketrains, connectivity), or use infer_connectivity(spiketrains)."
        )
    signs, ids = synapses.sign_matrix, pd.Index(connectivity.unit_ids)
    source, target = np.nonzero(~np.eye(len(ids), dtype=bool) if all_pairs else signs.T)
    order = np.argsort(-synapses.log_odds_matrix[target, source], kind="stable")
    pairs = target, source = target[order], source[order]
    size = synapses.transmission_matrix[pairs]
    margin = _NORMAL_95 * synapses.transmission_error_matrix[pairs]
    table = pd.DataFrame(
        {
            "source": ids[source],
            "target": ids[target],
            "sign": signs[pairs].astype(np.int64),
            "probability": synapses.probability_matrix[pairs],
            "log_odds": synapses.log_odds_matrix[pairs],
            "latency_ms": synapses.latency_matrix.magnitude[pairs],
            "transmission": size,
            "transmission_low": size - margin,
            "transmission_high": size + margin,
            "detectable_excitation": synapses.detectable_excitation_matrix[pairs],
            "detectable_inhibition": synapses.detectable_inhibition_matrix[pairs],
            "coupling": connectivity.coupling_matrix[pairs],
        }
    )
    positions = positions_um(connectivity.annotations)
    if np.isfinite(positions).any():
        table["distance_um"] = np.linalg.norm(positions[source] - positions[target], axis=1)
    if all_pairs:
        conditions = [synapses.flagged_matrix[pairs], table["log_odds"].isna(), table["sign"] != 0]
        table.insert(
            2, "status", np.select(conditions, ["flagged", "untested", "called"], "absent")
        )
    return table


def positions_um(annotations: Sequence[Mapping[str, Any]]) -> Array:
    """``[unit, (x, y, z)]``; NaN unless the unit's `position` is one to three lengths."""
    positions = np.full((len(annotations), 3), np.nan)
    for row, each in zip(positions, annotations, strict=True):
        position: Any = each.get("position")
        if (
            isinstance(position, pq.Quantity)
            and 1 <= position.size <= 3
            and position.simplified.dimensionality == pq.m.dimensionality
        ):
            row[:] = np.pad(position.rescale(pq.um).magnitude.ravel(), (0, 3 - position.size))
    return positions


def edge_graph(connectivity: Connectivity) -> Any:
    edges = connectivity.edges().to_dict("records")
    graph = require("networkx", "plot").DiGraph()
    positions = positions_um(connectivity.annotations)
    for unit, position in zip(connectivity.units().to_dict("records"), positions, strict=True):
        # Plain numbers, which every graph format can hold.
        if np.isfinite(position).all():
            unit |= dict(zip(("x_um", "y_um", "z_um"), position.tolist(), strict=True))
        graph.add_nodes_from([(unit.pop("unit_id"), unit)])
    graph.add_edges_from((edge.pop("source"), edge.pop("target"), edge) for edge in edges)
    return graph
