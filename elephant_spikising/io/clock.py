"""Which unit the stored times are in: stated by the input, given by the caller, or seconds."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import catalogue
from ..core.findings import Finding
from ..core.messages import phrase
from ..core.spikes import Array
from ..core.units import hertz, seconds
from .source import MICROSECONDS, MILLISECONDS, SECONDS, Clock

SAMPLES = Clock("samples", None)

_SPELLINGS = {
    r"s|secs?|seconds?": SECONDS,
    r"ms|msecs?|millis|milli ?sec(ond)?s?": MILLISECONDS,
    r"[u\u03bc](s|secs?)|micro ?sec(ond)?s?": MICROSECONDS,
    r"ns|nsecs?|nano ?sec(ond)?s?": Clock("ns", 1e9),
    r"mins?|minutes?": Clock("min", 1 / 60),
    r"h|hrs?|hours?": Clock("h", 1 / 3600),
    r"samples?|ticks?|frames?": SAMPLES,
}

# Times with no stated unit pass for seconds only within these bounds. Milliseconds read as
# seconds give a rate a thousand times too low, with no short intervals even in bursts.
_LONGEST_DURATION = 48 * 3600.0
_LOWEST_RATE, _HIGHEST_RATE = 0.05, 500.0
_BURST_INTERVAL = 1.0

_REMEDY = (
    "Give {--time-unit} (such as 's' or 'ms'), or {--sampling-rate} if they are sample numbers."
)


def named_clock(name: str) -> Clock | None:
    """The clock that a word such as "msec" names, if any."""
    word = name.strip().rstrip(".").casefold()
    return next((clock for form, clock in _SPELLINGS.items() if re.fullmatch(form, word)), None)


def requested_clock(time_unit: Any, sampling_rate: Any) -> Clock | None:
    """The clock that the caller's options give."""
    if time_unit is not None and sampling_rate is not None:
        raise ValueError(
            phrase(
                "Give only one of {--time-unit} (for times) and {--sampling-rate} (for sample "
                "numbers)."
            )
        )
    if sampling_rate is not None:
        return Clock(SAMPLES.name, hertz(sampling_rate, "sampling_rate"))
    if time_unit is None:
        return None
    if not isinstance(time_unit, str):
        step = seconds(time_unit, "time_unit", positive=True)
        return Clock(f"steps of {step:g} s", steps_per_second(step))
    clock = named_clock(time_unit)
    if clock is None or clock.per_second is None:
        raise ValueError(
            phrase(
                "{--time-unit} must be 's', 'ms', 'us', 'ns', 'min' or 'h', not {given!r}. For "
                "sample numbers, give {--sampling-rate} instead.",
                given=time_unit,
            )
        )
    return clock


def samples_at(rate: Any) -> Clock:
    """Sample numbers, at the rate that a file of settings gives if that is a usable one."""
    try:
        return Clock(SAMPLES.name, float(rate)) if 0 < float(rate) < math.inf else SAMPLES
    except (TypeError, ValueError):
        return SAMPLES


def steps_per_second(step: float) -> float:
    """The inverse, rounded: 1 / 1e-9 is not quite 1e9, and would take times off their grid."""
    return float(f"{1 / step:.15g}")


def settle_clock(
    trains: Sequence[Array], stated: Clock | None, requested: Clock | None, may_be_wrong: bool
) -> tuple[float, list[Finding]]:
    """How many stored units make a second, given finite, sorted trains."""
    if stated and stated.per_second:
        is_rate = stated.name == SAMPLES.name
        if requested and not math.isclose(given := requested.per_second or 0, stated.per_second):
            if may_be_wrong and not is_rate:
                return given, [catalogue.TIME_UNIT(given=requested.name, stated=stated.name)]
            if may_be_wrong and requested.name == SAMPLES.name:
                return given, [catalogue.SAMPLING_RATE(given=given, stated=stated.per_second)]
            option = phrase(
                "{--sampling-rate}" if requested.name == SAMPLES.name else "{--time-unit}"
            )
            raise ValueError(
                phrase(
                    "The input states that its times are in {unit}, which {option} contradicts. "
                    "Leave {option} out.",
                    unit=f"{stated.name} ({stated.per_second:g} per second)",
                    option=option,
                )
            )
        if may_be_wrong and not (is_rate or requested):
            outcome, duration, plausible = _as_seconds(trains, stated.per_second)
            # A short recording of a few spikes is odd in any unit.
            if not plausible and not _BURST_INTERVAL < duration < 3600:
                return stated.per_second, [
                    catalogue.UNLIKELY_UNIT(unit=stated.name, outcome=outcome)
                ]
        return stated.per_second, []
    whole = not any((times % 1).any() for times in trains)
    if requested and requested.per_second:
        if requested.name == SAMPLES.name and stated != SAMPLES and not whole:
            raise ValueError(
                phrase(
                    "{--sampling-rate} is for sample numbers, but the times are fractional. Give "
                    "{--time-unit} instead."
                )
            )
        return requested.per_second, []
    if stated == SAMPLES:
        raise ValueError(
            phrase("The times are sample numbers, with no rate stated. Give {--sampling-rate}.")
        )
    if stated:
        raise ValueError(
            phrase(
                "The times are in {unit!r}, which is no known unit. " + _REMEDY, unit=stated.name
            )
        )
    if whole:
        raise ValueError(phrase("The times are all whole numbers, with no unit stated. " + _REMEDY))
    return 1.0, [_assume_seconds(trains)]


def _as_seconds(trains: Sequence[Array], per_second: float) -> tuple[str, float, bool]:
    """What times would mean on some clock, their duration, and whether that is plausible."""
    trains = [times / per_second for times in trains if times.size]
    duration = float(max(times[-1] for times in trains) - min(times[0] for times in trains))
    intervals = np.concatenate([np.diff(times) for times in trains])
    rate = sum(times.size for times in trains) / len(trains) / duration if duration else 0.0
    outcome = f"{duration:.6g} s of spikes at a mean of {rate:.3g} Hz per unit"
    too_slow = rate < _LOWEST_RATE and intervals.size and np.median(intervals) > _BURST_INTERVAL
    too_fast = rate > _HIGHEST_RATE and intervals.size >= 10
    return outcome, duration, not (duration > _LONGEST_DURATION or too_slow or too_fast)


def _assume_seconds(trains: Sequence[Array]) -> Finding:
    outcome, _, plausible = _as_seconds(trains, 1.0)
    if not plausible:
        raise ValueError(
            phrase(
                "The times have no stated unit, and seconds would mean {outcome}, which is "
                "implausible. Give {--time-unit} (such as 'ms', or 's' if that is right).",
                outcome=outcome,
            )
        )
    return catalogue.ASSUMED_SECONDS(outcome=outcome)
