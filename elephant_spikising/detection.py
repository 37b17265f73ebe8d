"""The verb that finds synapses."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import quantities as pq
from scipy.special import expit

from ._spikes import Array
from ._threads import Threads, use_threads
from .connectivity import Connectivity
from .findings import Finding, name_units, warn_once
from .recording import Recording, prepare_recording
from .recording.screening import KINDS, screen, single_cells
from .synapses.analysis import COARSEST_CLOCK, PairEvidence, call_edges, weigh_pairs
from .synapses.artefacts import find_artefacts
from .synapses.correlograms import clock_step
from .synapses.volleys import in_sequence
from .synaptic_evidence import Synapses, pack_curves

# The probabilities needed for a type, and for an edge to contradict one.
_TYPED, _SURE = 0.9, 0.95
_OWN_KINDS = ("coarse_clock", "mixed_signs", "fixed_sequence")


def detect_synapses(
    spiketrains: Any,
    connectivity: Connectivity,
    *,
    fdr: float = 0.05,
    epochs: Any = None,
    n_jobs: int | None = None,
) -> Connectivity:
    """Find the pairs whose spikes have the fine timing of a synapse.

    Each correlogram is weighed against smooth baselines, against the bumps that unrecorded cells
    cause, and against paths through the other synapses found. How common, large and late each of
    these is, is learned from the recording. Onsets from 0.5 to 24 ms are considered.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, neo.Segment, neo.Block or elephant.trials.Trials
        The trains that were fitted, in any order. They are matched by id, and any others ignored.
    connectivity : Connectivity
        The fit. Its couplings are listed beside the synapses, but are no evidence for them.
    fdr : float
        The expected share of false calls, at most. It does not cover a hidden common source
        that mimics a synapse. A pair more probably false than true is never called.
    epochs : neo.Epoch or start and stop pairs, optional
        The times to analyse; by default, those of the fit. No lag crosses between them.
    n_jobs : int, optional
        The number of threads; by default, one per core. It does not change the result.

    Returns
    -------
    Connectivity
        A copy with ``synapses`` filled, and so with ``edges()`` and the types in ``units()``.

    Warns
    -----
    DataWarning
        Once, listing the findings that the fit did not have.
    """
    if not isinstance(connectivity, Connectivity):
        raise TypeError(
            f"connectivity must be the result of fit_spikising, not a {type(connectivity).__name__}"
            ". To fit and detect in one call, use infer_connectivity(spiketrains)."
        )
    check_fdr(fdr)
    if epochs is None:
        epochs = connectivity.diagnostics.settings.get("epochs")
    recording = prepare_recording(spiketrains, epochs).matched_to(connectivity.unit_ids)
    with use_threads(n_jobs) as threads:
        result = add_synapses(recording, connectivity, fdr, threads)
    known = connectivity.diagnostics.findings
    warn_once([finding for finding in result.diagnostics.findings if finding not in known])
    return result


def check_fdr(fdr: Any) -> None:
    """Refuse a rate that is not one, before any long work."""
    if not isinstance(fdr, Real) or not 0 < float(fdr) < 1:
        raise ValueError(f"fdr must be a share between 0 and 1, such as 0.05, not {fdr!r}.")


def add_synapses(
    recording: Recording, connectivity: Connectivity, fdr: float, threads: Threads
) -> Connectivity:
    """`detect_synapses` for a recording in the result's order. It screens, but does not warn."""
    synapses, found = find_synapses(recording, fdr, threads)
    diagnostics, epochs = connectivity.diagnostics, recording.requested_epochs
    # An earlier detection may have covered other epochs.
    outdated = (*KINDS, *_OWN_KINDS) if connectivity.synapses else ()
    kept = [finding for finding in diagnostics.findings if finding.kind not in outdated]
    kinds = {finding.kind for finding in kept}
    kept += [finding for finding in (*recording.findings, *found) if finding.kind not in kinds]
    settings = {"fdr": float(fdr), "synapse_epochs": None if epochs is None else epochs * pq.s}
    diagnostics = replace(
        diagnostics,
        findings=tuple(kept),
        settings=diagnostics.settings | settings,
    )
    return replace(connectivity, synapses=synapses, diagnostics=diagnostics)


def find_synapses(
    recording: Recording, fdr: float, threads: Threads
) -> tuple[Synapses, list[Finding]]:
    """The synapses of a recording, and the findings that bear on them."""
    step = clock_step(recording.spikes)
    artefacts = find_artefacts(recording.spikes, step, threads)
    findings = screen(recording, artefacts)
    evidence = weigh_pairs(recording.spikes, step, artefacts, threads)
    excites = call_edges(evidence.log_odds, fdr) & (evidence.signs > 0)
    sequenced = in_sequence(excites, evidence.latency)
    withheld = np.outer(sequenced, sequenced) & ~np.eye(len(sequenced), dtype=bool)
    for matrix in (evidence.log_odds, evidence.transmission, evidence.error, evidence.latency):
        matrix[withheld] = np.nan
    signs = np.where(call_edges(evidence.log_odds, fdr), evidence.signs, 0).astype(np.int8)
    single, sends = single_cells(recording), np.isfinite(evidence.log_odds).any(axis=0)
    types, mixed = _types(evidence, signs)

    if step >= COARSEST_CLOCK:
        message = (
            f"Spike times lie on a grid of {1e3 * step:.3g} ms, which is too coarse for synaptic "
            "lags, so no pair was tested. Use the times as they were before any binning."
        )
        findings.append(Finding("coarse_clock", message))
    if ids := recording.ids_of(mixed & single):
        message = (
            f"{name_units(ids)}: clearly excites some units and inhibits others, which one cell "
            "rarely does. Each edge keeps its sign; check for merged cells, and for inhibition "
            "relayed by a cell that was not recorded."
        )
        findings.append(Finding("mixed_signs", message, ids))
    if ids := recording.ids_of(sequenced):
        message = (
            f"{name_units(ids)}: the latencies of the peaks among them add up, as when units "
            "answer a stimulus or a volley in a fixed order. Their pairs are flagged and get no "
            "synapse, and they get no type. Use epochs that leave the responses out."
        )
        findings.append(Finding("fixed_sequence", message, ids))

    synapses = Synapses(
        unit_ids=recording.unit_ids,
        fdr=float(fdr),
        log_odds_matrix=evidence.log_odds,
        sign_matrix=signs,
        transmission_matrix=evidence.transmission,
        transmission_error_matrix=evidence.error,
        latency_matrix=1e3 * evidence.latency * pq.ms,
        detectable_excitation_matrix=evidence.detectable[0],
        detectable_inhibition_matrix=evidence.detectable[1],
        flagged_matrix=artefacts.flagged | withheld,
        excitatory_probability=np.where(single & sends, expit(evidence.type_log_odds), np.nan),
        types=(types * (single & ~sequenced)).astype(np.int8),
        lags=1e3 * evidence.lags * pq.ms,
        **pack_curves(evidence.counts, evidence.baseline, evidence.kernel),
    )
    return synapses, findings


def _types(evidence: PairEvidence, signs: Array) -> tuple[Array, Array]:
    """Each unit's type, and whether it has sure synapses of both signs.

    A type needs a called synapse of its sign, so that a prior alone never labels a unit.
    """
    leaning = np.sign(evidence.type_log_odds)
    supported = (signs * leaning > 0).any(axis=0) & (
        expit(np.abs(evidence.type_log_odds)) >= _TYPED
    )
    sure = np.where(expit(evidence.log_odds) >= _SURE, signs, 0)
    n_excited, n_inhibited = (sure > 0).sum(axis=0), (sure < 0).sum(axis=0)
    mixed = (n_excited > 0) & (n_inhibited > 0)
    # The prior would break a tie between the two signs, so a mixed unit needs a clear majority.
    majority = leaning * (n_excited - n_inhibited) >= np.maximum(n_excited, n_inhibited) * 2 / 3
    return np.where(supported & (majority | ~mixed), leaning, 0), mixed
