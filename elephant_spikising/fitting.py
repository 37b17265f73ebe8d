"""A fit of a checked recording, as a `Connectivity` with its findings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import quantities as pq

from ._spikes import Array
from ._threads import Threads
from ._tree import storable
from .connectivity import Connectivity
from .design import Inputs
from .diagnostics import Diagnostics, library_versions
from .estimation import Estimation, check_fit
from .findings import Finding, name_units
from .model.activity import Activity
from .model.em import Fit
from .model.latent import e_step_named
from .model.newton import NewtonSolver
from .model.priors import CouplingPrior
from .model.surface import Iterate
from .model.uncertainty import standard_errors
from .parameters import Parameters, from_model
from .recording import Recording
from .recording.covariates import Covariates
from .recording.flaws import MIN_SPIKES
from .recording.screening import shared_input_finding
from .settings import Settings

# States count as uncertain when the spikes leave more than this share of their variance unknown.
_UNCERTAIN = 0.03
# A unit's states are idle when the inactive rate is over this share of its mean rate.
_IDLE = 0.95
# A coupling of this size changes the odds of being active more than 20,000-fold.
_EXTREME = 10.0


@dataclass(frozen=True)
class Iteration:
    """What a fit's `callback` is given after each iteration.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    parameters : Parameters
    dale_score : numpy.ndarray
    objective : float
        The objective at these parameters, as in `Diagnostics`.
    """

    iteration: int
    parameters: Parameters
    dale_score: Array
    objective: float


def fit_recording(
    recording: Recording,
    covariates: Covariates,
    settings: Settings,
    threads: Threads,
    callback: Callable[[Iteration], object] | None = None,
    max_bins: int | None = None,
) -> Connectivity:
    """`fit_spikising` for a checked recording. It gives no warning."""
    check_fit(recording, settings, max_bins)
    inputs = Inputs.of(recording, covariates, settings.shared_input)
    estimation = Estimation(recording, inputs, settings)
    prior = CouplingPrior.of(settings.prior, recording.spikes.n_units)

    def describe(iteration: int, iterate: Iterate) -> Iteration:
        model = estimation.whole(iterate.model)
        parameters = from_model(model, settings.bin_seconds)
        return Iteration(
            iteration, parameters, prior.update_types(model.couplings), iterate.objective
        )

    def observe(iteration: int, iterate: Iterate) -> None:
        if callback:
            callback(describe(iteration, iterate))

    fit = estimation.run(threads, observe)
    final, tested = describe(len(fit.objective), fit.last), estimation.tested
    activity = e_step_named(settings.e_step)(fit.problem.bins, fit.last.model, threads)
    errors = np.full((len(tested), len(tested)), np.nan)
    of_inputs = standard_errors(activity, fit.problem.prior, threads)
    errors[np.ix_(tested, tested)] = of_inputs[:, : tested.sum()]

    epochs = recording.requested_epochs
    used = replace(settings, emission_prior=fit.problem.emission_prior).record() | inputs.record()
    diagnostics = Diagnostics(
        converged=fit.converged,
        objective=fit.objective,
        remaining_distance=float(fit.last.distance.max()),
        findings=(
            *recording.findings,
            *shared_input_finding(recording.spikes),
            *_about_the_model(recording, settings, fit, activity, tested),
            *_about_convergence(recording, settings, fit, tested),
        ),
        settings=used | {"epochs": None if epochs is None else epochs * pq.s},
        versions=library_versions(),
    )
    return Connectivity(
        parameters=final.parameters,
        standard_error_matrix=errors,
        dale_score=final.dale_score,
        unit_ids=recording.unit_ids,
        annotations=storable(recording.annotations),
        spike_counts=recording.spikes.counts,
        duration=recording.spikes.duration * pq.s,
        tested=tested,
        diagnostics=diagnostics,
    )


def _about_the_model(
    recording: Recording, settings: Settings, fit: Fit, activity: Activity, tested: Array
) -> list[Finding]:
    found = []
    if ids := recording.ids_of(~tested & (recording.spikes.counts >= MIN_SPIKES)):
        message = (
            f"{name_units(ids)}: fewer than {MIN_SPIKES} spikes once the last partial bin of each "
            "epoch is left out, so left untested."
        )
        found.append(Finding("silent_units", message, ids))
    if (prior := fit.problem.emission_prior) != settings.emission_prior:
        message = (
            "The fit would not settle with freely learned emissions, so it was started again with "
            f"{prior}. The emissions stay near their start values, and the couplings' size "
            "depends on those."
        )
        found.append(Finding("emissions_restrained", message))
    bins, idle = fit.problem.bins, np.zeros_like(tested)
    idle[tested] = fit.last.model.emission.inactive_rate * bins.n_bins > _IDLE * bins.counts
    if fit.problem.learns("inactive_rate") and (ids := recording.ids_of(idle)):
        message = (
            f"{name_units(ids)}: the inactive state accounts for nearly every spike, as for a "
            "Poisson train, so their couplings are poorly determined. An emission_prior keeps both "
            "states in use."
        )
        found.append(Finding("idle_states", message, ids))
    extreme = np.zeros_like(tested)
    extreme[tested] = np.abs(fit.last.model.couplings).max(axis=0) > _EXTREME
    if ids := recording.ids_of(extreme):
        message = (
            f"{name_units(ids)}: some outgoing couplings exceed {_EXTREME:g} in size. These "
            "usually magnify a faint trace of shared input in a source that is seldom active: do "
            "not interpret them. An l2_penalty in the prior removes them."
        )
        found.append(Finding("extreme_couplings", message, ids))
    if activity.reaction is not None:
        m = activity.states().astype(np.float64)
        unknown = np.sum(m * (1 - m)) / np.sum(len(m) * m.mean(0) * (1 - m.mean(0)))
        if unknown > _UNCERTAIN:
            message = (
                f"The spikes leave {unknown:.0%} of the latent states' variance unknown. The "
                "forward-backward objective then rewards large couplings, and inflates them: "
                "prefer e_step='forward'."
            )
            found.append(Finding("inflated_couplings", message))
    return found


def _about_convergence(
    recording: Recording, settings: Settings, fit: Fit, tested: Array
) -> list[Finding]:
    if fit.converged:
        return []
    distance, unsettled = fit.last.distance, np.zeros_like(tested)
    unsettled[tested] = distance > settings.solver.tolerance
    ids = recording.ids_of(unsettled if unsettled.any() else tested)
    if settings.e_step != "forward":
        remedy = "Use e_step='forward', which also settles when the states are uncertain"
    elif (fit.stuck or fit.last.troubled) and not settings.shared_input:
        remedy = (
            "More iterations are unlikely to help. Use shared_input=True: when units fire together "
            "this tightly, couplings alone would keep the network active for ever"
        )
    elif isinstance(settings.solver, NewtonSolver):
        remedy = "Raise the solver's max_iterations, or use a stronger prior or emission_prior"
    else:
        remedy = (
            "Raise the solver's max_iterations, change the learning_rate, or use NewtonSolver()"
        )
    left = f"up to {distance.max():.2g} standard errors left to move"
    message = (
        f"The fit did not converge in {len(fit.objective)} iterations. {name_units(ids)}: "
        f"{left if np.isfinite(distance.max()) else 'the emissions or states have not settled'}. "
        f"{remedy}."
    )
    return [Finding("not_converged", message, ids)]
