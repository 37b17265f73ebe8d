"""How a file of each format version becomes one of the next.

A step changes the header's tree in place. It spells out the constants of the release that wrote
the file, and takes none from today's code.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..core.frozen import same
from ..core.spikes import Array
from ..core.tree import decode

Node = Any


def _from_1(content: Node, arrays: Mapping[str, Array]) -> None:
    lags = {
        "events_ms": [0, 10, 20, 30, 40, 50, 75, 100, 150, 200, 250, 300, 400, 500, 750, 1000],
        "population_bins": [1, 2, 4, 8, 32, 128, 1024],
        "own_bins": [0, 1, 3, 10, 40],
    }
    for parameters in _records(content, "Parameters"):
        tuples = {name: _node("tuple", values) for name, values in lags.items()}
        parameters["_lags"] = _node("InputLags", tuples)
        parameters["lifetime"] = None

    result = content["value"]
    result["_bursts"] = None
    settings = result["diagnostics"]["value"]["settings"]["value"]
    settings |= {"field_variance": False, "persistent": False}
    for synapses in _records(content, "Synapses"):
        epochs = (decode(settings[name], arrays, {}, ()) for name in ("epochs", "synapse_epochs"))
        known = same(*epochs)
        synapses |= {name: result[name] if known else None for name in ("spike_counts", "duration")}
        synapses |= dict.fromkeys(("peak_matrix", "width_matrix", "uncertain_matrix", "_flags"))
        synapses |= dict.fromkeys(("_decisions", "_automatic_signs", "_automatic_types"))
        synapses |= {"_flag_names": _node("tuple", []), "_steps_per_deviation": 64}


# By the version that each step starts from.
MIGRATIONS: dict[int, Callable[[Node, Mapping[str, Array]], None]] = {1: _from_1}


def _node(kind: str, value: Any) -> Node:
    return {"type": kind, "value": value}


def _records(node: Node, kind: str) -> Iterator[dict[str, Node]]:
    """The fields of each record of one kind, in records and dicts at any depth."""
    if isinstance(node, dict) and node["type"] == kind:
        yield node["value"]
    elif isinstance(node, dict) and node["type"] != "quantity" and isinstance(node["value"], dict):
        for child in node["value"].values():
            yield from _records(child, kind)
