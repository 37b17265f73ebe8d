"""`run_batch`: hand out recordings and wells, and sum up what became of each."""

from __future__ import annotations

import inspect
import logging
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing
from functools import partial
from typing import Any

import pandas as pd
import quantities as pq

from ..core import catalogue
from ..core.findings import quiet_findings, warn_once
from ..core.messages import Message, message_of, phrase
from ..core.progress import progress_bar
from ..core.threads import use_threads
from ..couplings.settings import Settings
from ..inference import infer_connectivity
from ..io.read import read_spiketrains
from ..io.source import natural_key
from ..recording.windows import as_intervals
from ..report import require_libraries
from ..synapses.detect import check_fdr, detect_synapses
from .errors import InputChangedError, OutputExistsError, describe_error
from .job import Job, run_job
from .names import PathLike, absolute, expand, name_recordings
from .summary import COLUMNS, SUMMARY, as_table, check_summary, update_summary

_log = logging.getLogger(__name__)


def run_batch(
    paths: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    executor: Executor | None = None,
    read_options: Mapping[str, Any] | None = None,
    report: bool = True,
    overwrite: bool = False,
    synapses_only: bool = False,
    on_finish: Callable[[dict[str, Any]], object] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Analyse recordings from their files, and write a folder of results for each.

    Each folder gets ``result.npz``, the tables of `write_tables` and ``report.html``. A plate
    gets a folder per well. A recording or well that fails does not stop the rest. A result
    already made from the same spikes, settings and version is kept, so the same call resumes an
    interrupted batch.

    Parameters
    ----------
    paths : path, or iterable of paths
        Anything that `read_spiketrains` reads. Each of a list gets a folder in `output`, named
        after it; a lone path writes to `output` itself. Wildcards are expanded, into a list.
    output : path
        Created if need be. For a list or a plate, ``summary.csv`` in it holds the table returned.
    executor : concurrent.futures.Executor, optional
        Runs recordings and wells side by side; by default they run here, in turn. Its workers
        must see the files under the same paths. From dask: ``client.get_executor(pure=False)``.
    read_options : dict, optional
        For `read_spiketrains`, such as ``{"labels": "good"}``.
    report : bool
        Whether to write reports, which need the ``plot`` extra.
    overwrite : bool
        Whether to replace results made from other spikes or settings, and files changed since.
    synapses_only : bool
        Whether to run `detect_synapses` alone, which is much quicker, and fit no couplings.
    on_finish : callable, optional
        Called in this process with each row of the table, as a dict, as soon as it is known.
    **options
        For `infer_connectivity` or `detect_synapses`, but not `covariates`. With an executor,
        `n_jobs` is 1 unless given. Time that the file marks as unobserved is always left out of
        `epochs`.

    Returns
    -------
    pandas.DataFrame
        A row per recording or well. ``status`` is "done", "kept" (finished earlier), "exists"
        (other files are in the way) or "failed"; ``error`` says why. ``folder`` is relative to
        `output`. The other columns sum up the result.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}. "
            "From a dask client, use client.get_executor(pure=False)."
        )
    read_options, options = _checked(read_options or {}, options, executor, synapses_only)
    if report:
        require_libraries()
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    expanded = expand(given)
    output, lone = absolute(output), isinstance(paths, str | os.PathLike) and expanded == given
    named = name_recordings(expanded)
    if output.exists() and not output.is_dir():
        raise NotADirectoryError(f"{output} is a file. Name a folder for the results.")
    check_summary(output / SUMMARY, named.values(), overwrite)
    flags = report, overwrite, synapses_only
    jobs = [
        Job(name, path, output if lone else output / name, read_options, options, *flags)
        for name, path in named.items()
    ]

    rows: list[dict[str, Any]] = []
    input_changed = begun = False
    # Warning filters and BLAS limits belong to the process. Set here too, they are restored in
    # the right order even if jobs run in threads.
    with quiet_findings(), use_threads(1), closing(_run(jobs, executor)) as outcomes:
        for job, outcome in outcomes:
            input_changed |= outcome.pop("input_changed", False)
            row: dict[str, Any] = dict.fromkeys(COLUMNS) | {"findings": "", "error": ""}
            row |= {"recording": job.name, "well": job.well or ""} | outcome
            rows.append(row | {"folder": job.folder.relative_to(output).as_posix()})
            if row["status"] == "done" and not begun:
                # An earlier summary is out of date from here on, even if this run is cut off.
                begun = True
                update_summary(rows, output / SUMMARY, input_changed)
            if on_finish:
                on_finish(dict(rows[-1]))

    order = {name: place for place, name in enumerate(named)}
    rows.sort(key=lambda row: (order[row["recording"]], natural_key(row["well"])))
    table, findings = as_table(rows), []
    if errors := [row["error"] for row in rows if row["error"]]:
        findings.append(catalogue.FAILED(n=len(errors), total=len(rows), error=errors[0]))
    if cause := update_summary(rows, output / SUMMARY, input_changed):
        findings.append(catalogue.SUMMARY_UNWRITTEN(path=output / SUMMARY, cause=cause))
        table.attrs["summary_error"] = str(findings[-1])
    warn_once(findings)
    return table


def _checked(
    read_options: Mapping[str, Any],
    options: Mapping[str, Any],
    executor: Executor | None,
    synapses_only: bool,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Both sets of options, checked once for all. Defaults are filled in, so naming one is free."""
    reading = _defaults(read_spiketrains)
    analysis = _defaults(detect_synapses if synapses_only else infer_connectivity)
    for name in read_options.keys() - reading.keys():
        raise TypeError(f"{name!r} in read_options is no option of read_spiketrains.")
    for name in options.keys() & reading.keys():
        raise TypeError(f"{name!r} is an option of read_spiketrains. Put it in read_options.")
    if options.get("covariates") is not None:
        raise TypeError("Covariates belong to one recording. Pass them to infer_connectivity.")
    settings = {name: value for name, value in options.items() if name not in analysis}
    if settings and synapses_only:
        name = next(iter(settings))
        option = Message(name, "--" + name.replace("_", "-"))
        raise TypeError(
            phrase(
                "{option} is no option of the search for synapses. Leave it out, or fit the "
                "couplings too, without {--synapses-only}.",
                option=option,
            )
        )
    Settings.check_names(settings)
    Settings(**settings)
    if executor is not None:
        analysis["n_jobs"] = 1
    analysis |= options
    check_fdr(analysis["fdr"])
    if analysis["epochs"] is not None:
        analysis["epochs"] = as_intervals(analysis["epochs"]) * pq.s
    # Every well reads the options, and a generator would serve only the first.
    reading = {k: list(v) if isinstance(v, Iterator) else v for k, v in read_options.items()}
    return reading, analysis


def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def _run(jobs: list[Job], executor: Executor | None) -> Generator[tuple[Job, Any], None, None]:
    """Each network's job and outcome, as it finishes. A plate adds its wells to the queue."""
    queue = deque(jobs)
    running: dict[Future[Any], Job] = {}
    bar = progress_bar("Recordings and wells", len(jobs), "result")
    try:
        while queue or running:
            if executor is None:
                job = queue.popleft()
                outcome = _outcome(job, partial(run_job, job))
            else:
                while queue:
                    running[_submit(executor, queue[0])] = queue[0]
                    queue.popleft()
                future = wait(running, return_when=FIRST_COMPLETED).done.pop()
                job = running.pop(future)
                outcome = _outcome(job, future.result)
            if isinstance(outcome, list):
                queue.extendleft(reversed(outcome))
                bar.total += len(outcome) - 1
            else:
                # So that the caller can print.
                bar.clear()
                yield job, outcome
                if bar.total > 1:
                    bar.update()
    finally:
        bar.close()
        for future in running:
            future.cancel()


def _submit(executor: Executor, job: Job) -> Future[Any]:
    """A pool that a crash has broken refuses new jobs, which then fail like any other."""
    try:
        return executor.submit(run_job, job)
    except RuntimeError as error:
        refused: Future[Any] = Future()
        refused.set_exception(error)
        return refused


def _outcome(job: Job, result: Callable[[], Any]) -> Any:
    try:
        return result()
    except OutputExistsError as error:
        changed = isinstance(error, InputChangedError)
        return {"status": "exists", "error": message_of(error), "input_changed": changed}
    except Exception as error:
        _log.debug("%s %s failed", job.name, job.well or "", exc_info=True)
        return {"status": "failed", "error": describe_error(error)}
