"""``spikising demo``: the whole job, on a network whose wiring is known."""

from __future__ import annotations

import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..batch.folder import REPORT, RESULT
from ..batch.run import run_batch
from ..core.atomic import atomic_write
from ..report import require_libraries
from ..result.connectivity import Connectivity
from ..result.load import load_connectivity
from .demo_network import DURATION, N_EXCITATORY, N_INHIBITORY, DemoNetwork, simulate
from .terminal import complain, wrap

_SPIKES = "demo_spikes.csv"


def demo(arguments: Namespace) -> int:
    print(
        f"Simulating {N_EXCITATORY} excitatory and {N_INHIBITORY} inhibitory integrate-and-fire "
        f"cells for {DURATION / 60:g} minutes",
        flush=True,
    )
    network = simulate(arguments.seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(arguments.output or scratch).expanduser()
        _write_spikes(network, folder / _SPIKES)
        n_spikes = sum(train.size for train in network.trains)
        print(f"Inferring the wiring from their {n_spikes:,} spike times alone", flush=True)
        report = bool(arguments.output) and _can_report()
        rows: list[dict[str, Any]] = []
        run_batch(folder / _SPIKES, folder, report=report, on_finish=rows.append)
        if error := rows[0]["error"]:
            taken = f"{folder} holds other results. Choose another folder."
            complain(taken if rows[0]["status"] == "exists" else error)
            return 1
        print(f"\n{score(network, load_connectivity(folder / RESULT))}\n")
    if not arguments.output:
        print("To keep the spikes, the tables and a report:  spikising demo -o demo")
    elif report:
        print(f"The spikes and tables are in {folder}. Open {folder / REPORT} for the figures.")
    else:
        print(f"The spikes and tables are in {folder}. A report needs the 'plot' extra.")
    print("To analyse your own recording:                spikising fit PATH -o results")
    return 0


def score(network: DemoNetwork, connectivity: Connectivity) -> str:
    """How the result compares with the truth. A call of the wrong sign is a false one."""
    assert connectivity.synapses is not None
    truth, called = network.signs, connectivity.synapses.sign_matrix
    lines = [f"{'':24}{'true':>6}{'found':>7}{'missed':>8}{'false':>7}"]
    for noun, true, inferred in (
        ("synapses", truth, called),
        ("cells", network.types, connectivity.synapses.types),
    ):
        for sign, name in ((1, "excitatory"), (-1, "inhibitory")):
            n_true, n_found = np.sum(true == sign), np.sum((true == sign) & (inferred == sign))
            n_false = np.sum(inferred == sign) - n_found
            counts = f"{n_true:6}{n_found:7}{n_true - n_found:8}{n_false:7}"
            lines.append(f"  {f'{name} {noun}':22}{counts}")
    couplings, n_true = connectivity.coupling_matrix, np.count_nonzero(truth)
    strongest = np.argsort(-np.abs(couplings), axis=None)[:n_true]
    n_right = np.sum((truth * couplings).flat[strongest] > 0)
    note = (
        f"Synapses are called among {truth.size - len(truth)} ordered pairs, at a false-discovery "
        f"rate of {100 * connectivity.synapses.fdr:g}%. Effective couplings say whose activity "
        f"predicts whose: of the {n_true} strongest, {n_right} are true synapses."
    )
    return "\n".join([*lines, "", wrap(note)])


def _write_spikes(network: DemoNetwork, path: Path) -> None:
    rows = (f"{unit},{time:.6f}\n" for unit, train in enumerate(network.trains) for time in train)
    content = ("unit,time (s)\n" + "".join(rows)).encode()
    if path.exists() and path.read_bytes() != content:
        raise FileExistsError(f"{path} holds other spikes. Choose another folder.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        file.write(content)


def _can_report() -> bool:
    try:
        require_libraries()
    except ModuleNotFoundError:
        return False
    return True
