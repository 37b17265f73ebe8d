"""A fit of a checked recording: from the user's settings to a `Connectivity`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import quantities as pq

from ._spikes import Array
from ._threads import Threads
from ._tree import storable
from ._units import seconds
from .connectivity import Connectivity
from .diagnostics import Diagnostics, library_versions
from .findings import Finding, name_units
from .model.binning import bin_spikes
from .model.em import Fit, Solver, run_em
from .model.latent import e_step_named
from .model.newton import NewtonSolver
from .model.priors import CouplingPrior, DalePrior, EmissionPrior, SparsePrior
from .model.problem import Problem
from .model.state import Emission, Model
from .model.surface import Iterate
from .model.uncertainty import standard_errors
from .parameters import (
    EMISSION_UNITS,
    Parameters,
    RationalRecovery,
    Recovery,
    emission_values,
    from_model,
    in_bins,
    steps_of,
    to_model,
)
from .recording import Recording
from .recording.flaws import MIN_SPIKES
from .recording.limits import check_refractory_period, check_size

# The field of an untested unit, which makes it never active.
_NEVER_ACTIVE = -30.0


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The options of `fit_spikising` that decide its result, checked."""

    bin_size: pq.Quantity
    prior: SparsePrior | DalePrior | None = DalePrior()
    emission_prior: EmissionPrior | None = EmissionPrior()
    recovery: Recovery = RationalRecovery()
    fixed: Mapping[str, pq.Quantity] | None = None
    e_step: str = "forward"
    solver: Solver = NewtonSolver()
    initial_parameters: Parameters | None = None

    def __post_init__(self) -> None:
        seconds(self.bin_size, "bin_size", positive=True)
        expected: dict[str, tuple[Any, str]] = {
            "emission_prior": (EmissionPrior | None, "EmissionPrior() or None"),
            "solver": (Solver, "NewtonSolver() or GradientSolver()"),
            "initial_parameters": (Parameters | None, "Parameters, such as result.parameters"),
            "fixed": (Mapping | None, "a dict, such as {'refractory_period': 1 * pq.ms}"),
        }
        for name, (kinds, example) in expected.items():
            if not isinstance(getattr(self, name), kinds):
                raise TypeError(f"{name} must be {example}, not {getattr(self, name)!r}.")
        e_step_named(self.e_step)
        for name in self.fixed or ():
            if name not in EMISSION_UNITS:
                raise ValueError(
                    f"{name!r} cannot be fixed. Choose from {', '.join(EMISSION_UNITS)}."
                )

    def record(self) -> dict[str, Any]:
        """The settings as they are kept in the result."""
        kept = {each.name: getattr(self, each.name) for each in fields(self)}
        return kept | {"bin_size": storable(self.bin_size), "fixed": storable(self.fixed)}


def fit_recording(
    recording: Recording,
    settings: Settings,
    threads: Threads,
    callback: Callable[[Iteration], object] | None = None,
    max_bins: int | None = None,
) -> Connectivity:
    """Fit the units that have spikes enough, and give the others their empty rows and columns."""
    problem, blank, tested = _set_up(recording, settings, max_bins)
    units, bin_size = np.flatnonzero(tested), problem.bins.size
    prior = CouplingPrior.of(settings.prior, len(tested))

    def describe(iteration: int, iterate: Iterate) -> Iteration:
        model = blank.with_units(units, iterate.model)
        types = prior.update_types(model.couplings)
        return Iteration(iteration, from_model(model, bin_size), types, iterate.objective)

    def observe(iteration: int, iterate: Iterate) -> None:
        if callback:
            callback(describe(iteration, iterate))

    initial = _initial_model(settings.initial_parameters, blank, bin_size)
    initial = initial and initial.select(units)
    fit = run_em(problem, initial, e_step_named(settings.e_step), settings.solver, threads, observe)

    final, distance = describe(len(fit.objective), fit.last), float(fit.last.distance.max())
    activity = e_step_named(settings.e_step)(problem.bins, fit.last.model, threads)
    errors = np.full(blank.couplings.shape, np.nan)
    errors[np.ix_(units, units)] = standard_errors(activity, problem.prior, threads)[
        :, : len(units)
    ]
    epochs = recording.requested_epochs
    diagnostics = Diagnostics(
        converged=distance <= settings.solver.tolerance,
        objective=fit.objective,
        remaining_distance=distance,
        findings=(*recording.findings, *_findings(recording, settings, fit, tested)),
        settings=replace(settings, emission_prior=fit.problem.emission_prior).record()
        | {"epochs": None if epochs is None else epochs * pq.s},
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


def _set_up(
    recording: Recording, settings: Settings, max_bins: int | None
) -> tuple[Problem, Model, Array]:
    """The problem of the tested units; a model in which no unit is tested; and which are."""
    spikes, n_units = recording.spikes, recording.spikes.n_units
    if n_units < 2:
        raise ValueError("There is only one unit. Connectivity needs at least two.")
    bin_size = seconds(settings.bin_size, "bin_size")
    check_size(recording, bin_size, max_bins, dense=settings.e_step != "forward")
    fixed = {
        name: emission_values(name, value, n_units)
        for name, value in (settings.fixed or {}).items()
    }
    if "refractory_period" in fixed:
        check_refractory_period(recording, fixed["refractory_period"])
    fixed = {name: in_bins(name, values, bin_size) for name, values in fixed.items()}
    knots = steps_of(settings.recovery, n_units)[1] / bin_size

    bins = bin_spikes(spikes, bin_size, np.float32)
    tested = bins.counts >= MIN_SPIKES
    if tested.sum() < 2:
        raise ValueError(
            f"{name_units(recording.ids_of(~tested))}: fewer than {MIN_SPIKES} spikes in the time "
            "analysed, which leaves no pair to test. Check the window and the epochs."
        )
    ones, rate = np.ones(n_units), np.maximum(bins.counts, 0.5) / bins.n_bins
    emission = Emission(ones, rate, 0 * ones, 0 * ones, np.ones((n_units, len(knots))), knots)
    blank = Model(np.zeros((n_units, n_units)), _NEVER_ACTIVE * ones, emission._replace(**fixed))
    problem = Problem.of(
        bins.select(tested),
        {name: values[tested] for name, values in fixed.items()},
        knots,
        CouplingPrior.of(settings.prior, n_units).select(tested),
        settings.emission_prior,
    )
    return problem, blank, tested


def _initial_model(parameters: Parameters | None, blank: Model, bin_size: float) -> Model | None:
    if parameters is None:
        return None
    if parameters.n_units != blank.n_units:
        raise ValueError(
            f"initial_parameters describe {parameters.n_units} units, but there are "
            f"{blank.n_units} spike trains. Pass parameters for the same units, in the same order."
        )
    model, (*_, gains, knots) = to_model(parameters, bin_size), blank.emission
    if model.emission.knots.shape == knots.shape and np.allclose(model.emission.knots, knots):
        return model
    return replace(model, emission=model.emission._replace(gains=gains, knots=knots))


def _findings(recording: Recording, settings: Settings, fit: Fit, tested: Array) -> list[Finding]:
    found = []
    if (prior := fit.problem.emission_prior) != settings.emission_prior:
        message = (
            "The fit would not settle with freely learned emissions, as happens under strong "
            f"shared input, so it was started again with {prior}. The emission parameters stay "
            "near their start values, and the couplings probably reflect shared input."
        )
        found.append(Finding("emissions_restrained", message))
    distance, solver = fit.last.distance, settings.solver
    if distance.max() > solver.tolerance:
        unsettled = np.zeros_like(tested)
        unsettled[tested] = distance > solver.tolerance
        remedy = "use emission_prior=EmissionPrior(spike_fraction=1) or a stronger prior"
        if not isinstance(solver, NewtonSolver):
            remedy = "change the learning_rate, or use NewtonSolver()"
        ids = recording.ids_of(unsettled)
        message = (
            f"The fit did not converge in {solver.max_iterations} iterations. {name_units(ids)}: "
            f"up to {distance.max():.2g} standard errors left to move. Raise the solver's "
            f"max_iterations, {remedy}."
        )
        found.append(Finding("not_converged", message, ids))
    return found
