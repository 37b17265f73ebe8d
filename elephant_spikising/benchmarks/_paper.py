"""What the paper's experiments share: networks drawn from the model, and a fit with its cost."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any

import neo
import numpy as np
import pandas as pd
import quantities as pq

from ..core.findings import DataWarning
from ..core.progress import progress_bar
from ..core.spikes import Array
from ..couplings.fit import Iteration, fit_spikising
from ..couplings.simulation import generate_spiketrains
from ..result.connectivity import Connectivity
from ..result.parameters import Parameters
from .peers import fit_binned_ising, fit_kinetic_ising, run_tspe
from .scoring import score_connectivity, score_matrix

# The paper counts time in bins. Any size would do; errors are reported per bin, as there.
BIN_SIZE = 10 * pq.ms
EMISSIONS = ("active_rate", "inactive_rate", "recovery_time", "refractory_period")
LEARNED = ("coupling_matrix", "local_field", "active_rate", "inactive_rate", "recovery_time")

OURS = "SpiKIsing"
BINNED = "binned Ising"
TRUE_STATES = "true states"
TSPE = "TSPE"

Seeds = Annotated[int, "how many seeds to run, counted from 0"]


def grid(*axes: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
    """Every combination, under a progress bar."""
    cases = list(product(*axes))
    with progress_bar("Benchmark", total=len(cases), unit="case") as bar:
        for case in cases:
            yield case
            bar.update()


def seed_range(seeds: int, quick: bool) -> range:
    if seeds < 1:
        raise ValueError(f"seeds must be 1 or more, not {seeds}.")
    return range(1 if quick else seeds)


def matched_parameters(
    couplings: Array,
    rng: np.random.Generator,
    *,
    mean_field: float = -0.4,
    rates: tuple[float, float] = (10, 0.01),
    recovery_time: float = 0.2,
    refractory_period: float = 0.01,
) -> Parameters:
    """The paper's fields and emissions about these couplings. Rates and times are per bin."""
    return Parameters(
        coupling_matrix=couplings * (1 - np.eye(len(couplings))),
        local_field=rng.normal(mean_field, 0.02**0.5, len(couplings)),
        active_rate=rates[0] / BIN_SIZE,
        inactive_rate=rates[1] / BIN_SIZE,
        recovery_time=recovery_time * BIN_SIZE,
        refractory_period=refractory_period * BIN_SIZE,
        bin_size=BIN_SIZE,
    )


def gaussian_parameters(
    n_units: int, scale: float, rng: np.random.Generator, **emissions: Any
) -> Parameters:
    """Couplings with the paper's variance, g squared over N."""
    couplings = rng.normal(0, scale / n_units**0.5, (n_units, n_units))
    return matched_parameters(couplings, rng, **emissions)


def squared_errors(estimate: Parameters, truth: Parameters) -> dict[str, float]:
    """The paper's mean squared error of each learned parameter, with time in bins."""
    n_units, size = truth.n_units, float(truth.bin_size)
    scales = ((n_units / (n_units - 1)) ** 0.5, 1, size, size, 1 / size)
    differences = (np.asarray(getattr(estimate, name) - getattr(truth, name)) for name in LEARNED)
    return {
        f"{name}_mse": float(np.mean((scale * difference) ** 2))
        for name, scale, difference in zip(LEARNED, scales, differences, strict=True)
    }


def timed_fit(
    spiketrains: Sequence[neo.SpikeTrain], **options: Any
) -> tuple[Connectivity, dict[str, Any]]:
    """A fit on one thread, and for its row of a table, what it cost and what it warned of."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        connectivity = fit_spikising(spiketrains, n_jobs=1, **options)
    return connectivity, {
        "cpu_s": time.process_time() - start,
        "iterations": connectivity.diagnostics.n_iterations,
        "converged": float(bool(connectivity.diagnostics.converged)),
        "findings": " ".join(sorted({each.kind for each in connectivity.diagnostics.findings})),
    }


@dataclass(frozen=True, eq=False)
class MatchedData:
    """Spike trains drawn from the model, with the parameters and states behind them."""

    truth: Parameters
    spiketrains: list[neo.SpikeTrain]
    states: Array

    @classmethod
    def draw(cls, truth: Parameters, n_bins: int, rng: np.random.Generator) -> MatchedData:
        spiketrains, states = generate_spiketrains(
            truth, t_stop=n_bins * BIN_SIZE, seed=rng, return_states=True
        )
        return cls(truth, spiketrains, states.magnitude > 0)

    def fit(
        self, known: Sequence[str] = ("refractory_period",), **options: Any
    ) -> tuple[Connectivity, dict[str, Any]]:
        """A fit with the `known` emissions held at the truth, and its row of scores and costs."""
        fixed = {name: getattr(self.truth, name) for name in known}
        connectivity, cost = timed_fit(self.spiketrains, bin_size=BIN_SIZE, fixed=fixed, **options)
        scores = score_connectivity(connectivity, self.truth.coupling_matrix).loc["couplings"]
        return connectivity, scores.to_dict() | cost

    def history(self, start: Parameters, **options: Any) -> tuple[list[Iteration], dict[str, Any]]:
        """As `fit`, from `start`, with every iteration in place of the last."""
        iterations: list[Iteration] = []
        _, row = self.fit(initial_parameters=start, callback=iterations.append, **options)
        return iterations, row

    def errors(self, iterations: Iterable[Iteration]) -> pd.DataFrame:
        return pd.DataFrame(
            {"iteration": each.iteration, "objective": each.objective}
            | squared_errors(each.parameters, self.truth)
            for each in iterations
        )

    def estimate(self, method: str) -> Array:
        """Another method's matrix. It is told the true bin size."""
        if method == TRUE_STATES:
            return fit_kinetic_ising(self.states)
        if method == TSPE:
            # Its filters are a few of its bins wide, and miss a peak that is only one bin wide.
            return run_tspe(self.spiketrains, bin_size=BIN_SIZE / 5)
        return fit_binned_ising(self.spiketrains, bin_size=BIN_SIZE)

    def score(self, method: str, matrix: Array) -> dict[str, Any]:
        scores = score_matrix(matrix, self.truth.coupling_matrix)
        # TSPE's scores are not couplings.
        return {"method": method} | scores | ({"mse": np.nan} if method == TSPE else {})

    def peer(self, method: str) -> dict[str, Any]:
        return self.score(method, self.estimate(method))
