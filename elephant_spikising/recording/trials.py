"""Whatever holds spike trains, as trials of identified units."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import neo
import numpy as np
from neo.io.proxyobjects import SpikeTrainProxy

from ..core.findings import UnitId, name_units

Trial = dict[UnitId, neo.SpikeTrain]

# A well, then an electrode's column and row, then perhaps the name of a unit sorted from it.
# Axion counts columns in hexadecimal, up to b on its Netri plates.
PLATE_NAME = re.compile(r"(([A-P](?:0?[1-9]|1\d|2[0-4]))_[1-9ab][1-8])(\D.*)?", re.IGNORECASE)


def as_trials(source: Any) -> list[Trial]:
    """One mapping from id to train per trial, each in the order of the first."""
    groups = _groups(source)
    trials = [identify(load_trains(group)) for group in groups]
    if not trials or not trials[0]:
        raise ValueError("There are no spike trains. Pass a list with a neo.SpikeTrain per unit.")
    for number, trial in enumerate(trials):
        odd = [unit for unit in trials[0] | trial if unit not in trial or unit not in trials[0]]
        if odd:
            raise ValueError(
                f"{name_units(odd)}: in only one of trials 0 and {number}. Give every trial the "
                "same units (an empty train where one is silent), under the same `unit_id`."
            )
    return [{unit: trial[unit] for unit in trials[0]} for trial in trials]


def load_trains(trains: Iterable[Any]) -> list[neo.SpikeTrain]:
    """The trains as a list, with lazy ones loaded."""
    return [_load(train) for train in trains]


def identify(trains: Sequence[neo.SpikeTrain]) -> Trial:
    """Key trains by their `unit_id` annotation, else their name, else their position."""
    ids = [_unit_id(train, position) for position, train in enumerate(trains)]
    if len(set(ids)) < len(ids):
        ids = _by_place(trains, ids)
    # 1 and "1" would be one unit in every table and plot.
    counts = Counter(map(str, ids))
    repeated = list(dict.fromkeys(unit for unit in ids if counts[str(unit)] > 1))
    if repeated:
        raise ValueError(
            f"{name_units(repeated)}: the id is used more than once. Give each train its own, "
            "with train.annotate(unit_id=...)."
        )
    return dict(zip(ids, trains, strict=True))


def wells_of(trial: Trial) -> set[str]:
    """The wells that the trains are annotated with, or else that all their ids spell out."""
    noted = (train.annotations.get("well") for train in trial.values())
    if wells := {str(well) for well in noted if well is not None}:
        return wells
    matches = [match for unit in trial if (match := PLATE_NAME.fullmatch(str(unit)))]
    return {match[2].upper() for match in matches} if len(matches) == len(trial) else set()


def _by_place(trains: Sequence[neo.SpikeTrain], ids: list[UnitId]) -> list[UnitId]:
    """The names of units that are numbered anew on each channel, as Blackrock's ``ch2#1`` is."""
    channels = [str(train.annotations.get("channel_id")) for train in trains]
    places = set(zip(channels, ids, strict=True))
    names: list[UnitId] = [str(train.name) for train in trains if train.name]
    on_channels = "None" not in channels
    return names if on_channels and len(places) == len(set(names)) == len(ids) else ids


def _unit_id(train: neo.SpikeTrain, position: int) -> UnitId:
    value = train.annotations.get("unit_id")
    if value is None:
        value = position if train.name in (None, "") else train.name
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer()):
        return int(value)  # type: ignore[call-overload]
    return str(value)


def _groups(source: Any) -> list[Iterable[Any]]:
    if isinstance(source, neo.Segment):
        return [source.spiketrains]
    if isinstance(source, neo.Block):
        return [segment.spiketrains for segment in source.segments]
    # Elephant's Trials are known by their methods, because importing Elephant takes seconds.
    if hasattr(source, "get_spiketrains_from_trial_as_list"):
        return [source.get_spiketrains_from_trial_as_list(k) for k in range(source.n_trials)]
    if isinstance(source, neo.SpikeTrain | SpikeTrainProxy):
        return [[source]]
    if isinstance(source, str | np.ndarray | Mapping) or not isinstance(source, Iterable):
        raise _not_a_train(source)
    items = list(source)
    if items and all(isinstance(item, neo.Segment) for item in items):
        return [segment.spiketrains for segment in items]
    return [items]


def _load(train: Any) -> neo.SpikeTrain:
    if isinstance(train, SpikeTrainProxy):
        return train.load()
    if not isinstance(train, neo.SpikeTrain):
        raise _not_a_train(train)
    return train


def _not_a_train(value: Any) -> TypeError:
    return TypeError(
        f"Expected neo.SpikeTrain objects, but found a {type(value).__name__}. Convert arrays with "
        "to_spiketrains, read files with read_spiketrains, and wrap a list of trials in "
        "elephant.trials.TrialsFromLists."
    )
