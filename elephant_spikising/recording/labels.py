"""Curation labels, wherever sorters and libraries keep them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

# The `quality` of raw threshold crossings, which may hold several cells.
UNSORTED = "unsorted"

# Columns by their letters and digits, best first: a person's word, and then a sorter's guess.
_CURATED = r"curationlabels?|manuallabels?|clustergroup", "quality", "group", "label"
_AUTOMATIC = (r"(ks|kilosort)\d*label", "decoderlabel|bcunittype|bombcelllabel")
# To Phy and SpikeInterface, "unsorted" means that nobody has looked at the unit yet.
_BLANK = ("", UNSORTED, "nan", "none", "<na>")
_USUAL = ("noise", "mua", "good", "sua")
_SHANK = re.compile(r"(shank|group|tetrode|tt|probe|imec)?[\W_]*\d+(\.0)?|probe[\W_]*[a-z]")
_BLACKROCK = {0: UNSORTED, 255: "noise"}


def is_label_column(name: str) -> bool:
    return re.fullmatch("|".join((*_CURATED, *_AUTOMATIC)), _squash(name)) is not None


def label_of(value: Any) -> str:
    """One label from text, from a list, or from several joined by commas; empty if blank."""
    if isinstance(value, list | tuple | np.ndarray):
        value = ",".join(map(label_of, np.ravel(value).tolist()))
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if not isinstance(value, str):
        return ""
    words = [word.strip(" []'\"").lower() for word in value.strip().split(",")]
    words = [word for word in words if word not in _BLANK]
    return next((word for word in _USUAL if word in words), ",".join(words))


def has_usual_labels(values: Sequence[Any]) -> bool:
    return any(label_of(value) in _USUAL for value in values)


def names_shanks(values: Sequence[Any]) -> bool:
    """Whether a column called `group` holds groups of electrodes, as in SpikeInterface."""
    words = {str(x).strip().lower() for x in values} - set(_BLANK)
    return bool(words) and all(map(_SHANK.fullmatch, words))


def curation(columns: Mapping[str, Sequence[Any]]) -> list[dict[str, str]]:
    """Each unit's annotations, from columns of a value per unit; none if they hold no label.

    Once a person has labelled any unit, the sorter's guess is only the others' `sorter_label`,
    so that "good" means that somebody looked. Its doubts still stand.
    """
    curated, automatic = (_best(columns, names) for names in (_CURATED, _AUTOMATIC))
    if not (curated and automatic):
        return [{"quality": label} for label in curated or automatic]
    return [
        {"quality": own}
        if own
        else {"quality": guess if guess in ("mua", "noise") else "", "sorter_label": guess}
        for own, guess in zip(curated, automatic, strict=True)
    ]


def with_labels(annotations: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Copies of trains' annotations, with the labels that Neo's own readers left as `quality`."""
    copies = [dict(each) for each in annotations]
    if all("cluster_id" in each and "unit_id" not in each for each in copies):
        # PhyIO gives Kilosort's guess as `quality`, and the curator's word as `group`.
        columns = {"group": [each.get("group") for each in copies]}
        columns["kslabel"] = [each.pop("quality", None) for each in copies]
        for each, labels in zip(copies, curation(columns), strict=False):
            each.update({key: label for key, label in labels.items() if label})
    for each in copies:
        if re.fullmatch(r"Unit \d+", str(each.get("id"))) and "channel_id" in each:
            number = int(each["id"].split()[1]) % 1000  # Blackrock's: 1000 * channel + class.
        elif "unit_tag" in each or "unit_classification" in each:
            number = each.get("unit_id", -1)
        else:
            continue
        if number in _BLACKROCK:
            each.setdefault("quality", _BLACKROCK[number])
    return copies


def _best(columns: Mapping[str, Sequence[Any]], patterns: Sequence[str]) -> list[str]:
    found: list[list[str]] = []
    for pattern in patterns:
        for name, values in columns.items():
            if re.fullmatch(pattern, _squash(name)):
                labels = [label_of(value) for value in values]
                if any(labels) and not (pattern == "group" and names_shanks(labels)):
                    # Beside Phy's `group`, a `quality` is Kilosort's label under another name.
                    from_phy = pattern == "group" and has_usual_labels(labels)
                    found.insert(0 if from_phy else len(found), labels)
    return found[0] if found else []


def _squash(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
