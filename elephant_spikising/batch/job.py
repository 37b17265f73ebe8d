"""One piece of a batch, as a worker runs it. Only paths and settings travel, never spikes."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from .._version import __version__
from ..core.findings import quiet_findings
from ..core.tree import storable
from ..inference import infer_connectivity
from ..io.export import COUPLINGS, write_tables
from ..io.wells import list_wells
from ..report import write_report
from ..result.connectivity import Connectivity
from ..result.load import load_connectivity
from ..synapses.detect import detect_synapses
from .folder import OUTPUTS, REPORT, RESULT, TABLES, ResultFolder, digest
from .reading import read_network

# Options that cannot change a result.
_INCIDENTAL = ("n_jobs", "executor", "callback", "max_bins")


@dataclass(frozen=True)
class Job:
    """A recording or one well of it, and what to do with it. Paths are absolute."""

    name: str
    path: Path
    folder: Path
    read_options: dict[str, Any]
    options: dict[str, Any]
    report: bool
    overwrite: bool
    synapses_only: bool
    well: str | None = None


def run_job(job: Job) -> list[Job] | dict[str, Any]:
    """The jobs for a plate's wells; or a network's row of the summary, once its files exist."""
    with quiet_findings():
        if job.well is None and (wells := list_wells(job.path, job.read_options)):
            return [replace(job, well=x, folder=job.folder / folder_name(x)) for x in wells]
        return _analyse(job)


def folder_name(label: str) -> str:
    """A user's label as the name of one folder. Different labels give different names."""
    return quote(label, safe="").replace(".", "%2E")


def _analyse(job: Job) -> dict[str, Any]:
    _protect_input(job)
    trains, epochs = read_network(job.path, job.read_options, job.well, job.options["epochs"])
    options: dict[str, Any] = job.options | {"epochs": epochs}
    # The spikes as read, not the file: copying it changes nothing, and curating it does.
    spikes = [(x.times, x.t_start, x.t_stop, storable(x.annotations)) for x in trains]
    settings = {name: value for name, value in options.items() if name not in _INCIDENTAL}
    settings |= {"synapses_only": True} if job.synapses_only else {}
    origin = {"input": digest(spikes), "settings": digest(settings), "version": __version__}
    folder = ResultFolder(job.folder, origin)
    ready = folder.claim(job.overwrite)

    results = {RESULT, *TABLES} - ({COUPLINGS} if job.synapses_only else set())
    wanted = results | {REPORT} if job.report else results
    finished = wanted <= ready
    if RESULT in ready:
        connectivity = load_connectivity(job.folder / RESULT)
    else:
        folder.check_writable()
        analyse: Any = detect_synapses if job.synapses_only else infer_connectivity
        connectivity = analyse(trains, **options)
    with tempfile.TemporaryDirectory() as scratch:
        if not results <= ready:
            connectivity.save(Path(scratch, RESULT))
            files = [Path(scratch, RESULT), *write_tables(connectivity, scratch)]
            folder.store([file for file in files if file.name not in ready], ready)
            ready |= {file.name for file in files}
        # Apart, so that a fit is not lost with its report.
        if REPORT in wanted - ready:
            title = job.name if job.well is None else f"{job.name}, well {job.well}"
            page, n_jobs = Path(scratch, REPORT), options["n_jobs"]
            write_report(connectivity, page, spiketrains=trains, title=title, n_jobs=n_jobs)
            folder.store([page], ready)
    return {"status": "kept" if finished else "done", **_summary(connectivity)}


def _protect_input(job: Job) -> None:
    path, folder = job.path.resolve(), job.folder.resolve()
    # In a folder with a file per unit, the outputs would be read as units next time.
    if path == folder or (path.parent == folder and path.name in OUTPUTS):
        raise ValueError(f"The results would be written over {job.path}. Choose another folder.")


def _summary(connectivity: Connectivity) -> dict[str, Any]:
    signs, diagnostics = connectivity.edges()["sign"], connectivity.diagnostics
    return {
        "n_units": len(connectivity.unit_ids),
        "n_spikes": int(connectivity.spike_counts.sum()),
        "duration_s": float(connectivity.duration),
        "n_excitatory_synapses": int((signs > 0).sum()),
        "n_inhibitory_synapses": int((signs < 0).sum()),
        "converged": diagnostics.converged,
        "findings": ", ".join(dict.fromkeys(finding.kind for finding in diagnostics.findings)),
    }
