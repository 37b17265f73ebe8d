"""Variational EM, from the start values to convergence."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._progress import progress_bar
from .._spikes import Array
from .._threads import Threads
from .gradient import GradientSolver
from .latent import EStep, forward
from .newton import NewtonSolver
from .problem import Problem
from .state import Model
from .surface import Iterate

Solver = NewtonSolver | GradientSolver


class Fit(NamedTuple):
    """The last iterate, the objective after each iteration, and the problem that was solved.

    A fit is `stuck` if it ended because every further step made the states run away.
    """

    last: Iterate
    objective: Array
    problem: Problem
    converged: bool
    stuck: bool


def run_em(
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
        iterates = solver._iterate(problem, problem.start(initial), e_step, threads)
        last, converged, stuck = next(iterates), False, False
        while len(objective) < solver.max_iterations and last.stationary and not converged:
            firmer = _with_firmer_emissions(problem) if e_step is forward else None
            if firmer and (stuck or last.troubled):
                problem, iterates = firmer, solver._iterate(firmer, firmer.start(), e_step, threads)
                last = next(iterates)
            elif stuck:
                break
            following = next(iterates, None)
            stuck = following is None
            if following is None:
                continue
            last = following
            objective.append(last.objective)
            converged = last.stationary and bool(last.distance.max() <= solver.tolerance)
            if observe:
                observe(len(objective), last)
            bar.set_postfix_str(f"{last.distance.max():.2g} standard errors to go", refresh=False)
            bar.update()
    return Fit(last, np.array(objective), problem, converged, stuck)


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
