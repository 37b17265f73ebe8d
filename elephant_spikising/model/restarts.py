"""A whole fit: EM until it converges, started again with a firmer prior if it cannot."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.progress import progress_bar
from ..core.spikes import Array
from ..core.threads import Threads
from .e_steps.interface import EStep
from .em import Iterate, Solver, run_em
from .problem import Problem
from .state import Model


class Fit(NamedTuple):
    """The last iterate, the objective after each iteration, and the problem that was solved.

    A fit has `diverged` if it ended with states that run away whenever the parameters move.
    """

    last: Iterate
    objective: Array
    problem: Problem
    converged: bool
    diverged: bool


def fit_model(
    problem: Problem,
    initial: Model | None,
    e_step: EStep,
    solver: Solver,
    threads: Threads,
    observe: Callable[[int, Iterate], None] | None = None,
) -> Fit:
    """Iterate until the parameters settle, or the solver's limit is reached."""
    objective: list[float] = []
    with progress_bar("Fitting") as bar:

        def attempt(problem: Problem, initial: Model | None, may_give_up: bool) -> Fit:
            start, m_step = solver._start(problem, problem.start(initial), e_step, threads)
            first = np.inf
            for count, last in enumerate(run_em(start, m_step, e_step, problem.prior)):
                left = last.distance.max()
                first = first if count else left
                if count:
                    objective.append(last.objective)
                    if observe:
                        observe(len(objective), last)
                    bar.set_postfix_str(f"{left:.2g} standard errors to go", refresh=False)
                    bar.total = len(objective) + _still_to_go(first, left, count, solver)
                    bar.update()
                converged = bool(count and last.stationary and left <= solver.tolerance)
                if converged or is_over(last) or (may_give_up and last.diverging):
                    return Fit(last, np.array(objective), problem, converged, last.diverging)
            return Fit(last, np.array(objective), problem, converged=False, diverged=True)

        def is_over(last: Iterate) -> bool:
            return len(objective) >= solver.max_iterations or not last.stationary

        while True:
            firmer = _with_firmer_emissions(problem) if e_step.streams else None
            fit = attempt(problem, initial, may_give_up=firmer is not None)
            if firmer is None or fit.converged or is_over(fit.last):
                return fit
            problem, initial = firmer, None


def _still_to_go(first: float, left: float, count: int, solver: Solver) -> int:
    """The iterations needed if the distance goes on shrinking as it has in the last `count`."""
    if left <= solver.tolerance:
        return 0
    most = max(solver.max_iterations - count, 0)
    if not (left < first < np.inf and solver.tolerance):
        return most
    return min(math.ceil(count * math.log(left / solver.tolerance) / math.log(first / left)), most)


def _with_firmer_emissions(problem: Problem) -> Problem | None:
    """The same problem with a heavier emission prior, if that could steady it.

    Under strong shared input the active rates sink until a silent bin says almost nothing. The
    inferred states can then ignite and sustain each other with no spikes at all, and the E-step
    jumps as the couplings change, so that EM has no fixed point to settle on.
    """
    prior = problem.emission_prior
    if prior is None or prior.spike_fraction >= 30 or not problem.learns("active_rate"):
        return None
    firmer = replace(prior, spike_fraction=max(1.0, 30 * prior.spike_fraction))
    return replace(problem, emission_prior=firmer)
