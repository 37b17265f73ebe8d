"""The executor that the flags ask for."""

from __future__ import annotations

import json
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from ..core.extras import require


def open_executor(
    workers: int | None, scheduler: str | None
) -> AbstractContextManager[Executor | None]:
    if scheduler is not None:
        return _dask(scheduler)
    return _processes(workers) if workers and workers > 1 else nullcontext()


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    # A forked copy of a process that has threads can deadlock.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(count, context, _start_worker) as pool:
        try:
            yield pool
        except BaseException:
            # The pool would wait for the fits under way. A result is written whole or not at all.
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _start_worker() -> None:
    """Leave Ctrl-C and the terminal to the command, and do not outlive it."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stderr = open(os.devnull, "w")  # noqa: SIM115 (for the life of the process)
    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def _dask(scheduler: str) -> Iterator[Executor]:
    distributed = require("distributed", "distributed")
    address = _address(scheduler)
    # Each lost job gets a message of its own, to which dask would add tracebacks.
    if not logging.getLogger(__name__).isEnabledFor(logging.DEBUG):
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, set_as_default=False)
    except OSError as error:
        raise OSError(
            f"No dask scheduler answers at {address}. Check that it is running, and that this "
            "machine can reach it."
        ) from error
    with client:
        if not client.nthreads():
            print("The scheduler has no workers yet. Waiting for one.", file=sys.stderr, flush=True)
        yield client.get_executor(pure=False)


def _address(scheduler: str) -> str:
    """Dask itself would wait for ever for a scheduler file whose name is mistyped."""
    path = Path(scheduler).expanduser()
    if path.is_file():
        try:
            return str(json.loads(path.read_bytes())["address"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path} is not a file written by dask's --scheduler-file.") from None
    if ":" not in scheduler or scheduler.endswith(".json"):
        raise FileNotFoundError(
            f"There is no scheduler file {scheduler!r}. Give one, or an address such as "
            "tcp://host:8786."
        )
    return scheduler
