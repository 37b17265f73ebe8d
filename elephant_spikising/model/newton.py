"""The default solver: proximal quasi-Newton M-steps, in an accelerated EM loop."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from .._spikes import Array
from .._threads import Threads
from ._settings import check_count, check_numbers
from .anderson import Anderson
from .latent import EStep, forward
from .problem import Problem
from .state import Model
from .surface import Iterate, Point, Surface

# An M-step ends after this many trial steps, or when this share of its distance is left.
_MAX_TRIALS = 6
_ENOUGH = 0.25
# Within this many standard errors, a fit is close: the types are set free.
_CLOSE = 1.0
# The last step of an M-step is taken unchecked if it changes no parameter by more than this.
_SAFE = 0.2
# The rounding error of a unit's log-likelihood, per spike, as a multiple of the precision.
_NOISE = 10
# EM is given up when even this share of its step makes things worse.
_SHORTEST = 0.003
# It is in trouble after this many runaway E-steps, or this many iterations without progress.
_RUNAWAYS = 3
_PATIENCE = 30
# A long recording is first fitted on one block in each of these many, if that leaves enough.
_STRIDES, _FEWEST_BLOCKS = (16, 4), 8
# Such a fit ends this many standard errors short, which is less than its own noise; or after
# this many iterations.
_ROUGH, _ROUGH_ITERATIONS = 3.0, 12


@dataclass(frozen=True, kw_only=True)
class NewtonSolver:
    """Proximal quasi-Newton steps with a line search. It needs no learning rate.

    Each unit's couplings, field and emissions are updated together, and the EM iteration is
    accelerated by Anderson's method. On a long recording it starts from a rough fit to part of it.

    Parameters
    ----------
    max_iterations : int
        The most EM iterations to run.
    tolerance : float
        The fit has converged when no unit's parameters, taken together, have more than this many
        standard errors left to move.
    """

    max_iterations: int = 200
    tolerance: float = 0.02

    def __post_init__(self) -> None:
        check_count(self, "max_iterations", least=1)
        check_numbers(self, "tolerance")

    def _iterate(
        self, problem: Problem, model: Model, e_step: EStep, threads: Threads
    ) -> Iterator[Iterate]:
        """The start, then the state after each iteration, until no step is short enough."""
        surface, from_scratch = Surface(problem, threads), not model.couplings.any()
        if from_scratch and e_step is forward:
            model = _rough_start(surface, model)
        # A type reinforces itself, so types wait at their prior until the couplings are close.
        # The first, rough iterations would otherwise decide the doubtful ones by accident.
        waiting = from_scratch and problem.prior.sign > 0
        free_at = max(_CLOSE, self.tolerance) if waiting else np.inf
        return _em(surface, model, e_step, self.tolerance, free_at)


def _rough_start(surface: Surface, start: Model) -> Model:
    """For a long recording, fit ever more of its blocks, so that the long moves cost little."""
    model = start
    for stride in _STRIDES:
        part = replace(surface.bins, stride=stride)
        # With fewer spikes than couplings, a unit's fit would be noise.
        if len(part.blocks) < _FEWEST_BLOCKS or np.median(part.visited_counts) < model.n_units:
            continue
        surface.use_stride(stride, model)
        # The types wait throughout, so that part of the data cannot decide them.
        iterates = _em(surface, model, forward, _ROUGH, free_at=-np.inf)
        for iterate in islice(iterates, _ROUGH_ITERATIONS):
            if iterate.troubled or iterate.distance.max() <= _ROUGH:
                break
        if iterate.troubled:
            surface.forget()
            model = start
            break
        model = iterate.model
    surface.use_stride(1, model)
    return model


def _em(
    surface: Surface,
    model: Model,
    e_step: EStep,
    tolerance: float,
    free_at: float,
) -> Iterator[Iterate]:
    """Iterate on the surface's bins. Types wait until no unit has over `free_at` left to go."""
    anderson, watch = Anderson(), _Watch(surface.bins.visited_counts)
    everyone, lengths, waiting = np.arange(model.n_units), np.ones(model.n_units), free_at < np.inf
    while True:
        activity = e_step(surface.bins, model, surface.threads)
        point, objective = surface.follow(activity, watch.curvature_is_stale(), not waiting)
        steps, distance = surface.newton_steps(point, everyone)
        if waiting and distance.max() <= free_at:
            waiting, anderson = False, Anderson()
            watch.start_again()
            surface.free_types(point)
            steps, distance = surface.newton_steps(point, everyone)

        if watch.overshot(objective, distance):
            if anderson.length < _SHORTEST:
                return
            rows = anderson.retreat()
        else:
            watch.accept(objective, distance)
            yield Iterate(model, objective, distance, activity.stationary, watch.troubled())
            start = point.rows.copy()
            _m_step(surface, point, steps, distance, lengths, tolerance)
            if watch.periods_are_settled(distance):
                surface.hold_refractory_periods(point.rows)
            rows = anderson.advance(start, point.rows, surface.scale())
        model = surface.problem.unpack(np.clip(rows, surface.low, surface.high))
        del activity, surface.activity


def _m_step(
    surface: Surface, point: Point, steps: Array, distance: Array, lengths: Array, tolerance: float
) -> None:
    """Move `point` uphill for the present E-step. `lengths` are the units' line-search states."""
    bins, n_inputs = surface.problem.bins, surface.problem.n_inputs
    noise = _NOISE * np.finfo(bins.dtype).eps * (bins.counts + 1000)
    typical = np.sqrt(np.mean(distance**2))
    enough = np.maximum(tolerance / 2, _ENOUGH * np.maximum(distance, typical))
    units = np.arange(len(distance))
    for trial in range(_MAX_TRIALS):
        if trial:
            steps, distance = surface.newton_steps(point, units)
        steps = steps * lengths[units, None]
        going = distance > enough[units]
        safe = ~going & (np.abs(steps).max(axis=1) < _SAFE)
        point.rows[units[safe]] += steps[safe]
        units, steps, distance = units[going], steps[going], distance[going]
        if not units.size:
            return

        rows = point.rows.copy()
        rows[units] += steps
        new = surface.at(rows, units)
        surface.remember(units, steps, point.gradient[units] - new.gradient)
        # A gain too small for the values to resolve is judged by the slopes at both ends.
        by_slopes = (
            np.sum(steps * (point.gradient[units] + new.gradient), axis=1) / 2
            - surface.penalties.linear_cost(new.rows[:, :n_inputs])
            + surface.penalties.linear_cost(point.rows[units, :n_inputs])
        )
        gain = new.value - point.value[units]
        gain = np.where(np.abs(gain) < noise[units], by_slopes, gain)
        better = gain > 1e-4 * lengths[units] * distance**2

        kept = units[better]
        point.rows[kept], point.value[kept] = new.rows[better], new.value[better]
        point.gradient[kept] = new.gradient[better]
        lengths[units] = np.clip(lengths[units] * np.where(better, 4, 0.5), 1e-3, 1)


class _Watch:
    """Follows the progress of the EM loop."""

    def __init__(self, counts: Array) -> None:
        self.iteration, self._retreating = 0, False
        # A move of this many standard errors changes a unit's rates by about a tenth.
        self._notable = np.maximum(0.1 * np.sqrt(counts), 1)
        self._moved = np.inf
        self.start_again()

    def start_again(self) -> None:
        self._objective, self._remaining = -np.inf, np.inf
        self._best, self._best_iteration, self._runaways = np.inf, self.iteration, 0

    def curvature_is_stale(self) -> bool:
        """Whether parameters have moved notably since this last said so."""
        stale = self._moved > 1
        self._moved = 0 if stale else self._moved
        return stale

    def overshot(self, objective: float, distance: Array) -> bool:
        """Forward EM may lower the objective a little, so that alone is no sign."""
        growth = np.linalg.norm(distance) / self._remaining
        if objective >= self._objective or growth <= 1.5 or distance.max() <= _CLOSE:
            return False
        # Beside a tiny distance any other looks vast, so a close fit's retreats count as one.
        again = self._retreating and self._remaining < _CLOSE
        self._runaways += bool(growth > 4 and not again)
        self._retreating, self._moved = True, np.inf
        return True

    def accept(self, objective: float, distance: Array) -> None:
        self.iteration, self._retreating = self.iteration + 1, False
        self._objective, self._remaining = objective, float(np.linalg.norm(distance)) + 1e-100
        self._moved += np.max(distance / self._notable)
        if self._remaining < self._best / 2:
            self._best, self._best_iteration = self._remaining, self.iteration

    def periods_are_settled(self, distance: Array) -> bool:
        """Whether the fit is close, and gains nothing more by moving the refractory periods."""
        slowing = self.iteration > self._best_iteration + 1
        return distance.max() < _CLOSE / (1 if slowing else 10) or self.iteration > _PATIENCE

    def troubled(self) -> bool:
        idle = self.iteration > self._best_iteration + _PATIENCE
        return self._runaways >= _RUNAWAYS or (idle and self._best > _CLOSE / 10)
