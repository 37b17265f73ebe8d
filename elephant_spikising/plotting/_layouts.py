"""Where the nodes of a graph go."""

from __future__ import annotations

import numpy as np

from ..core.extras import require
from ..core.spikes import Array


def circle(n_units: int) -> Array:
    """Points on the unit circle, clockwise from the top."""
    angles = 2 * np.pi * np.arange(n_units) / n_units
    return np.column_stack([np.sin(angles), np.cos(angles)])


def widest_plane(positions: Array) -> list[int]:
    """The two of x, y and z along which the units spread most, in that order."""
    return sorted(np.argsort(-np.ptp(positions, axis=0), kind="stable")[:2].tolist())


def fan_out(points: Array, radius: Array) -> Array:
    """Set units that share an electrode in a small ring around it, so that each can be seen."""
    places, group = np.unique(points, axis=0, return_inverse=True)
    spread = points.copy()
    for members in (np.flatnonzero(group.ravel() == each) for each in range(len(places))):
        if members.size > 1:
            spread[members] += radius * circle(members.size)[:, ::-1]
    return spread


def by_wiring(n_units: int, sources: Array, targets: Array) -> Array:
    """Connected units close together; separate groups side by side, the largest first."""
    networkx = require("networkx", "plot")
    graph = networkx.empty_graph(n_units)
    graph.add_edges_from(zip(sources.tolist(), targets.tolist(), strict=True))
    groups = sorted(map(sorted, networkx.connected_components(graph)), key=len, reverse=True)
    sides = np.sqrt([len(group) for group in groups]) * 1.3 - 0.8
    width = max(sides[0], 1.1 * np.sqrt(np.sum((sides + 1) ** 2)))
    points, (x, y, row_height) = np.zeros((n_units, 2)), (0.0, 0.0, 0.0)
    for group, side in zip(groups, sides, strict=True):
        if x and x + side > width:
            x, y, row_height = 0.0, y + row_height + 1, 0.0
        start = dict(zip(group, circle(len(group)), strict=True))
        placed = networkx.kamada_kawai_layout(graph.subgraph(group), pos=start)
        own = np.array([placed[unit] for unit in group])
        own -= own.min(axis=0)
        own *= side / max(own.max(), 1e-9)
        points[group] = (own + np.array([x, y])) * [1, -1]
        x, row_height = x + own[:, 0].max() + 1, max(row_height, own[:, 1].max())
    return points
