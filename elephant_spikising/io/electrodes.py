"""Where NWB's units lie: on which electrode, shank and probe, and in which region."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import quantities as pq

from .annotations import annotate
from .source import Unit, text

PROBE = re.compile(r"(probe|imec)[\W_]*([a-z]|\d+)", re.IGNORECASE)
_TETRODE = (3, 4)  # One wire may be dead.


@dataclass(frozen=True)
class Site:
    """A row of the table of electrodes. A place is empty if it is not known."""

    id: int
    group: str
    device: str
    region: str
    on_probe: tuple[float, ...]
    in_brain: tuple[float, ...]

    @classmethod
    def of(cls, site_id: Any, row: Mapping[str, Any], group: str, device: str) -> Site:
        def place(*axes: str) -> tuple[float, ...]:
            values = np.array([row.get(axis) for axis in axes], np.float64)
            return tuple(values.tolist()) if np.isfinite(values).all() else ()

        group, region = group or text(row.get("group_name")), text(row.get("location"))
        return cls(int(site_id), group, device, region, place("rel_x", "rel_y"), place(*"xyz"))


def place_units(
    units: Sequence[Unit],
    own_sites: Sequence[Sequence[Site]],
    sites: Sequence[Site],
    groups: Sequence[tuple[str, str]],
) -> None:
    """Annotate units, given each one's electrodes, all of them, and each one's group and device."""
    sites = list(dict.fromkeys(sites))
    members: dict[str, list[Site]] = defaultdict(list)
    for site in sites:
        members[site.group].append(site)
    homes = [
        (own[0].group, own[0].device) if len({x.group for x in own}) == 1 else group
        for own, group in zip(own_sites, groups, strict=True)
    ]
    probes = _probes(sites, homes)
    annotate(units, "probe", [probes[home] for home in homes])
    annotate(units, "shank", [x[0] if x[0] != probes[x] else "" for x in homes])
    regions = [
        {site.region for site in own or members[group]}
        for own, (group, _) in zip(own_sites, homes, strict=True)
    ]
    annotate(units, "region", [each.pop() if len(each) == 1 else "" for each in regions])

    # Writers fill these columns with one dummy value when they do not know.
    in_brain, on_probe = (
        len({getattr(x, name) for x in sites} - {()}) > 1 for name in ("in_brain", "on_probe")
    )
    by_probe = on_probe and not (in_brain and len(members) > 1)
    for unit, own, (group, _) in zip(units, own_sites, homes, strict=True):
        if len(own) == 1:
            unit.annotations["channel_id"] = own[0].id
            if place := own[0].on_probe if by_probe else own[0].in_brain * in_brain:
                name = "position_on_probe" if by_probe else "position"
                unit.annotations[name] = np.array(place) * pq.um
        elif group and len(members[group]) in _TETRODE:
            unit.annotations["channel_id"] = min(site.id for site in members[group])


def _probes(sites: Sequence[Site], homes: Sequence[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """The probe of each group: its device, if that has several groups that do not overlap."""
    groups = {(site.group, site.device) for site in sites} | set(homes)
    n_groups = Counter(device for _, device in groups)
    # Several probes of one make are often given one device, and then the same places.
    places = {(x.device, x.on_probe, x.group) for x in sites if x.on_probe}
    uses = Counter((device, place) for device, place, _ in places)
    overlapping = {device for (device, _), count in uses.items() if count > 1}
    return {
        (group, device): device
        if n_groups[device] > 1 and device not in ("", *overlapping) and not PROBE.fullmatch(group)
        else group
        for group, device in groups
    }
