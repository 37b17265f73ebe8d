"""Nested values as JSON and a list of arrays, with no pickling."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import quantities as pq

from .messages import Message
from .spikes import Array

# By the name of a class: its fields, each with the kinds of value that it may hold.
Records = Mapping[str, Mapping[str, str]]

_MOMENTS: dict[str, Any] = {
    "datetime": datetime.datetime,
    "date": datetime.date,
    "time": datetime.time,
}


def storable(value: Any) -> Any:
    """A copy of a user's annotation that saving will not change. Odd objects become text."""
    if isinstance(value, pq.Quantity):
        known = all(_unit_named(unit.name) is not None for unit in value.dimensionality)
        return pq.Quantity(value.magnitude.copy(), value.units) if known else value.simplified
    if isinstance(value, np.ndarray):
        return np.array(value) if value.dtype.kind in "biufSU" else storable(value.tolist())
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.generic) and not isinstance(value, np.complexfloating):
        return storable(value.item())
    if isinstance(value, Mapping):
        return {str(key): storable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(storable, value))
    if value is None or type(value) in (bool, int, float, str, bytes, *_MOMENTS.values()):
        return value
    return str(value)


def encode(value: Any, arrays: list[Array], records: Records) -> Any:
    """The JSON form of a value. Its arrays are appended to `arrays`, and named by position."""
    if isinstance(value, pq.Quantity):
        units = {unit.name: float(power) for unit, power in value.dimensionality.items()}
        return {
            "type": "quantity",
            "value": encode(value.magnitude, arrays, records),
            "units": units,
        }
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"type": "array", "value": len(arrays) - 1}
    if is_dataclass(value):
        name = type(value).__name__
        if name not in records:
            raise TypeError(f"A {name} cannot be saved, as the saved format has no place for it.")
        members = {key: encode(getattr(value, key), arrays, records) for key in records[name]}
        return {"type": name, "value": _checked(members, records[name])}
    if isinstance(value, Message) and value.terminal != value:
        return {"type": "message", "value": [value, value.terminal]}
    if isinstance(value, Mapping):
        return {
            "type": "dict",
            "value": {key: encode(v, arrays, records) for key, v in value.items()},
        }
    if isinstance(value, list | tuple):
        items = [encode(each, arrays, records) for each in value]
        return items if isinstance(value, list) else {"type": "tuple", "value": items}
    if isinstance(value, bytes):
        return {"type": "bytes", "value": value.hex()}
    if isinstance(value, datetime.date | datetime.time):
        return {"type": type(value).__name__, "value": value.isoformat()}
    return value.item() if isinstance(value, np.generic) else value


def decode(
    node: Any, arrays: Mapping[str, Array], records: Records, classes: Sequence[type]
) -> Any:
    """The inverse of `encode`. It builds no class but those given."""
    if isinstance(node, list):
        return [decode(each, arrays, records, classes) for each in node]
    if not isinstance(node, dict):
        return node
    kind, value = node["type"], node["value"]
    if kind == "array":
        return arrays[f"arr_{value}"]
    if kind == "quantity":
        # Units are looked up one by one, because `quantities` evaluates a unit given as text.
        units = pq.dimensionless
        for name, power in node["units"].items():
            units = units * _unit_named(name) ** power
        return pq.Quantity(decode(value, arrays, records, classes), units)
    if kind == "tuple":
        return tuple(decode(value, arrays, records, classes))
    if kind == "message":
        return Message(*value)
    if kind == "bytes":
        return bytes.fromhex(value)
    if kind in _MOMENTS:
        return _MOMENTS[kind].fromisoformat(value)
    if kind != "dict":
        _checked(value, records[kind])
    members = {key: decode(each, arrays, records, classes) for key, each in value.items()}
    return members if kind == "dict" else {each.__name__: each for each in classes}[kind](**members)


def _checked(members: dict[str, Any], record: Mapping[str, str]) -> dict[str, Any]:
    """Encoded fields, which must be those of the record and of its kinds."""
    plain = {type(None): "None", bool: "bool", int: "number", float: "number"}
    for name in members.keys() | record.keys():
        node = members[name]
        kind = node["type"] if isinstance(node, dict) else plain.get(type(node), "str")
        if kind not in record[name].split():
            raise TypeError(f"{name} cannot be saved or loaded as {kind}.")
    return members


def _unit_named(name: str) -> Any:
    unit = getattr(pq, name, None)
    return unit if isinstance(unit, pq.UnitQuantity) else None
