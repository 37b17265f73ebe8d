"""Limits on the size of an analysis. Each is raised by a variable of the environment.

They are variables, and not options, because every analysis shares them and workers inherit them.
"""

from __future__ import annotations

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

_DEFAULTS = {"SPIKISING_MAX_UNITS": 10_000, "SPIKISING_MAX_COVARIATES": 2_000}
_MEMORY = "SPIKISING_MAX_MEMORY_GB"


def check_count(count: int, what: str, variable: str, advice: str) -> None:
    """Refuse more of something than its limit."""
    if count > (limit := _setting(variable, _DEFAULTS[variable])):
        raise ValueError(
            f"There are {count:,} {what}, over the limit of {limit:,.0f}. {advice} To go on, set "
            f"the environment variable {variable}={count}."
        )


def check_memory(n_bytes: float, what: str, advice: str) -> None:
    """Refuse work that cannot fit, at once: the system would kill it much later."""
    if n_bytes > (limit := 1e9 * _setting(_MEMORY, _memory() / 1e9)):
        raise ValueError(
            f"{what} need at least {n_bytes / 1e9:,.3g} GB of memory, over the limit of "
            f"{limit / 1e9:,.3g} GB that this process can have. {advice} To try anyway, set the "
            f"environment variable {_MEMORY}={math.ceil(n_bytes / 1e9)}."
        )


def _setting(variable: str, default: float) -> float:
    if not (text := os.environ.get(variable, "").strip()):
        return default
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise ValueError(
        f"The environment variable {variable} must be a positive number, not {text!r}."
    )


def _memory() -> float:
    """The least of the machine's memory and the caps on this process, in bytes, where known."""
    caps = [math.inf]
    if sys.platform != "win32":
        import resource

        caps.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        caps += [resource.getrlimit(x)[0] for x in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                caps.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(cap for cap in caps if cap > 0)
