"""The verbs that fit the model to spike trains."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import quantities as pq

from ._threads import use_threads
from .choice import choose_settings
from .connectivity import Connectivity
from .detection import add_synapses, check_fdr
from .findings import warn_once
from .fitting import Iteration, fit_recording
from .model.gradient import GradientSolver
from .model.newton import NewtonSolver
from .model.priors import DalePrior, EmissionPrior, SparsePrior
from .parameters import FlexibleRecovery, Parameters, RationalRecovery
from .recording import prepare_recording
from .recording.covariates import Covariates
from .settings import Settings


def infer_connectivity(
    spiketrains: Any,
    *,
    fdr: float = 0.05,
    covariates: Any = None,
    epochs: Any = None,
    callback: Callable[[Iteration], object] | None = None,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    max_bins: int | None = None,
    **settings: Any,
) -> Connectivity:
    """Choose settings, fit the network, and detect its synapses.

    The bin size and the strength of the prior are chosen on held-out time, and shared input is
    modelled if the units fire together. ``diagnostics.selection`` records each choice.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, neo.Segment, neo.Block or elephant.trials.Trials
        One train per unit; a block's segments are trials.
    fdr : float
        The expected share of false calls among the synapses, as for `detect_synapses`.
    covariates, epochs, callback, n_jobs, max_bins
        As for `fit_spikising`.
    executor : concurrent.futures.Executor, optional
        Where to run the fits that choose the settings.
    **settings
        Any other option of `fit_spikising`, such as ``bin_size``, to use in place of a choice.

    Returns
    -------
    Connectivity
        With effective couplings and synapses.

    Warns
    -----
    DataWarning
        Once, listing the findings.

    Examples
    --------
    >>> connectivity = infer_connectivity(read_spiketrains("kilosort4/"))  # doctest: +SKIP
    >>> connectivity.edges()  # doctest: +SKIP
    """
    check_fdr(fdr)
    Settings.check_names(settings)
    recording = prepare_recording(spiketrains, epochs)
    given = Covariates.of(covariates, recording.n_trials)
    with use_threads(n_jobs) as threads:
        chosen, selection = choose_settings(recording, given, settings, threads, executor, max_bins)
        fit = fit_recording(recording, given, chosen, threads, callback, max_bins)
        fit = replace(fit, diagnostics=replace(fit.diagnostics, selection=selection))
        connectivity = add_synapses(recording, fit, fdr, threads)
    warn_once(connectivity.diagnostics.findings)
    return connectivity


def fit_spikising(
    spiketrains: Any,
    *,
    bin_size: pq.Quantity = 10 * pq.ms,
    prior: SparsePrior | DalePrior | None = DalePrior(),
    emission_prior: EmissionPrior | None = EmissionPrior(),
    recovery: RationalRecovery | FlexibleRecovery = RationalRecovery(),
    fixed: Mapping[str, pq.Quantity] | None = None,
    e_step: str = "forward",
    solver: NewtonSolver | GradientSolver = NewtonSolver(),
    initial_parameters: Parameters | None = None,
    covariates: Any = None,
    shared_input: bool = False,
    epochs: Any = None,
    callback: Callable[[Iteration], object] | None = None,
    n_jobs: int | None = None,
    max_bins: int | None = None,
) -> Connectivity:
    """Fit the SpiKIsing model of Ghio and Saad by variational EM.

    The result holds effective couplings: whose state predicts whose. Shared input makes
    unconnected units predict each other, so they are not evidence of synapses.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, neo.Segment, neo.Block or elephant.trials.Trials
        One train per unit; a block's segments are trials. No history crosses between trials.
    bin_size : quantities.Quantity
        The time step of the latent states. Spike times are not rounded to it. As in Elephant, a
        last partial bin of each epoch is left out.
    prior : DalePrior, SparsePrior or None
        The prior on the couplings.
    emission_prior : EmissionPrior or None
        None gives the paper's unpenalised emissions. If a fit cannot settle, the prior is made
        firmer, with a finding.
    recovery : RationalRecovery or FlexibleRecovery
        The form of the recovery after a spike.
    fixed : dict, optional
        Any of ``active_rate``, ``inactive_rate``, ``recovery_time`` and ``refractory_period``,
        with the value (one, or one per unit) at which it is held. The rest are learned; a learned
        refractory period stays below both 5 ms and the unit's shortest interval.
    e_step : {"forward", "forward-backward"}
        The second adds the paper's reaction term. It is slower, holds all bins in memory, and
        inflates the couplings unless the spikes all but reveal the states.
    solver : NewtonSolver or GradientSolver
        How the parameters are updated, and when to stop.
    initial_parameters : Parameters, optional
        Where to start, for the same units in the same order. By default, from the data.
    covariates : list of neo.AnalogSignal and neo.Event, optional
        Stimuli or behaviour that enter the local fields. Each channel of a signal gets a weight,
        and each `neo.Event` a response over the following second. For trials, give one list for
        all or a list for each.
    shared_input : bool
        Whether the local fields also follow the population's recent activity and slow drift.
    epochs : neo.Epoch or start and stop pairs, optional
        The times to analyse, on the clock of each trial. No history crosses between them.
    callback : callable, optional
        Called with an `Iteration` after each iteration.
    n_jobs : int, optional
        The number of threads; by default, one per core. It does not change the result.
    max_bins : int, optional
        Longer recordings are refused, as their time unit is probably wrong. By default 20
        million; for the forward-backward E-step, at most 250 million over the number of units.

    Returns
    -------
    Connectivity

    Warns
    -----
    DataWarning
        Once, listing the findings. It is a `ConvergenceWarning` if the fit did not converge.
    """
    settings = Settings(
        bin_size=bin_size,
        prior=prior,
        emission_prior=emission_prior,
        recovery=recovery,
        fixed=fixed,
        e_step=e_step,
        solver=solver,
        initial_parameters=initial_parameters,
        shared_input=shared_input,
    )
    recording = prepare_recording(spiketrains, epochs)
    given = Covariates.of(covariates, recording.n_trials)
    with use_threads(n_jobs) as threads:
        connectivity = fit_recording(recording, given, settings, threads, callback, max_bins)
    warn_once(connectivity.diagnostics.findings)
    return connectivity
