"""What is known of each unit: from a table with a row per unit, or from the units' names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core import catalogue
from ..core.findings import Finding, UnitId
from ..recording.labels import UNSORTED, curation, is_label_column, names_shanks
from ..recording.trials import PLATE_NAME
from .source import Unit, plain_ids, text
from .tables.headings import find, has_role
from .tables.numerals import is_missing

# The annotation that a column of each role gives.
ANNOTATIONS = {role: role for role in ("well", "population", "probe", "shank", "region")} | {
    "channel": "channel_id",
    "unit_name": "unit_name",
}
# No more units than this are ever sorted from one electrode or tetrode.
_MOST_ON_ELECTRODE = 32

# Names that spell out an electrode and a unit on it: those of MC_Rack's exports, of Plexon and
# NeuroExplorer, of Neo's readers, and of tetrodes.
_MEA_NAME = re.compile(r"ch[_ ](\w+)[_ ]unit[_ ](\d+)", re.IGNORECASE)
_ON_ELECTRODE = re.compile(
    r"(?:sig|spkc?|dsp|elec)_?0*(\d+)[a-z]|ch0*(\d+)#\d+|(?:tt|tetrode)_?0*(\d+)[\W_a-z]+\d+",
    re.IGNORECASE,
)


def is_descriptive(name: str) -> bool:
    """Whether `describe` has a use for a column."""
    return is_label_column(name) or has_role(name, *ANNOTATIONS)


def describe(units: Sequence[Unit], columns: Mapping[str, Sequence[Any]]) -> None:
    """Note the labels and places that columns, of a value per unit, give by their names."""
    for unit, labels in zip(units, curation(columns), strict=False):
        unit.annotations |= labels
    plain = {
        name: values
        for name, values in columns.items()
        if all(value is None or np.isscalar(value) for value in values)
    }
    names = list(plain)
    if "group" in plain and names_shanks(groups := [text(x) for x in plain["group"]]):
        annotate(units, "shank", groups)
    for role, annotation in ANNOTATIONS.items():
        if (index := find(names, role)) is not None:
            annotate(units, annotation, plain[names[index]])


def annotate(units: Sequence[Unit], annotation: str, values: Sequence[Any]) -> None:
    """Give each unit its value as a plain number or text, unless it is missing."""
    words = [text(value) for value in values]
    known = [k for k, x in enumerate(words) if not is_missing(x) and x.lower() != "unknown"]
    for k, value in zip(known, plain_ids(words[k] for k in known), strict=True):
        units[k].annotations[annotation] = str(value) if annotation == "well" else value


def guess_electrodes(units: Sequence[Unit], groups: Sequence[UnitId]) -> list[Finding]:
    """Take unnamed groups in which ids start again for electrodes, if they are small enough."""
    if not units or max(Counter(groups).values()) > _MOST_ON_ELECTRODE:
        return []
    if any("channel_id" in unit.annotations for unit in units):
        return []
    annotate(units, "channel_id", groups)
    return [catalogue.GUESSED_ELECTRODES(example=units[0].id)]


def read_names(units: Sequence[Unit]) -> None:
    """Note the wells and electrodes that the ids spell out, such as B2_13 or sig003a."""
    plate = [match for unit in units if (match := PLATE_NAME.fullmatch(str(unit.id)))]
    for unit, match in zip(units, plate if len(plate) == len(units) else [], strict=False):
        unit.annotations.setdefault("well", match[2].upper())
        unit.annotations.setdefault("channel_id", match[1])
    names = [_MEA_NAME.fullmatch(str(unit.id)) for unit in units]
    # Nothing but unit 0 on every electrode means that no spikes were sorted.
    unsorted = all(name and not name[2].strip("0") for name in names)
    for unit, name in zip(units, names, strict=True):
        if name:
            unit.annotations.setdefault("channel_id", name[1])
            unit.annotations.setdefault("quality", UNSORTED if unsorted else None)
        elif found := _ON_ELECTRODE.fullmatch(str(unit.id)):
            unit.annotations.setdefault("channel_id", int(found[found.lastindex or 0]))


def other_ids(units: Sequence[Unit]) -> list[Finding]:
    """A finding if the sorter's names of the units are not their ids."""
    for unit in units:
        if str(name := unit.annotations.get("unit_name", unit.id)) != str(unit.id):
            return [catalogue.OTHER_IDS(unit=unit.id, name=name)]
    return []


def settle_positions(units: Sequence[Unit]) -> list[Finding]:
    """Places on a probe are positions only if all the units are on the same one."""
    placed = [unit.annotations for unit in units if "position_on_probe" in unit.annotations]
    probes = {each.get("probe") for each in placed}
    if len(probes) > 1:
        return [catalogue.SEVERAL_PROBES(n=len(probes))]
    for each in placed:
        each["position"] = each.pop("position_on_probe")
    return []
