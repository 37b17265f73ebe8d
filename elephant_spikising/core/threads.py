"""Threads for kernels that release the GIL."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads the BLAS of compiled code, so that it can be limited)
from threadpoolctl import threadpool_limits

# Where a container's CPU quota and its period are written, under cgroups version 2 and 1.
_CGROUP = Path("/sys/fs/cgroup")
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Threads:
    """Maps work over a pool; without one, over the calling thread."""

    count: int = 1
    pool: ThreadPoolExecutor | None = None

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Results in order, so sums do not depend on the number of threads.

        Few items are under way at once, which bounds memory and lets Ctrl-C act promptly.
        """
        if self.pool is None:
            yield from map(function, items)
            return
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(self.pool.submit(function, item))
            if len(pending) > 2 * self.count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


SERIAL = Threads()


def available_cores() -> int:
    """Those that the process may run on, or fewer under a container's or SLURM's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    for names in _QUOTA_FILES:
        # Without a quota, the files read "max" or -1.
        with suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = " ".join((_CGROUP / name).read_text() for name in names).split()
            limits.append(math.ceil(int(quota) / int(period)))
    return min(limit for limit in limits if limit > 0)


@contextmanager
def use_threads(n_jobs: int | None) -> Iterator[Threads]:
    """`n_jobs` threads (every available core for None or -1), each with a serial BLAS."""
    if n_jobs is None or n_jobs == -1:
        n_jobs = available_cores()
    if not isinstance(n_jobs, Integral) or n_jobs < 1:
        raise ValueError(f"n_jobs must be 1 or more, or None for every core, not {n_jobs!r}.")
    pool = ThreadPoolExecutor(n_jobs) if n_jobs > 1 else None
    try:
        with threadpool_limits(limits=1, user_api="blas"):
            yield Threads(n_jobs, pool)
    finally:
        if pool:
            # Nothing is cancelled, as an item may wait for the one before it.
            pool.shutdown()
