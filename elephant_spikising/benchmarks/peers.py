"""Other methods, run as their users would run them. Each returns a ``[target, source]`` matrix."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import neo
import numpy as np
import quantities as pq

from ..core.extras import require
from ..core.spikes import Array
from ..core.units import seconds


def run_tspe(spiketrains: Sequence[neo.SpikeTrain], *, bin_size: pq.Quantity = 1 * pq.ms) -> Array:
    """Elephant's total spiking probability edges (TSPE), with its default windows.

    Elephant holds a few dense arrays of units by bins: about 6 GB for 100 units over an hour.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain
        With one ``t_start`` and one ``t_stop``.
    bin_size : quantities.Quantity
        The windows are counted in bins, and were designed for 1 ms.

    Returns
    -------
    numpy.ndarray
        Signed scores, ``[target, source]``. Zero on the diagonal and for silent units.
    """
    from elephant.functional_connectivity import total_spiking_probability_edges

    with np.errstate(divide="ignore", invalid="ignore"):
        scores, _ = total_spiking_probability_edges(_bin(spiketrains, bin_size))
    scores = np.nan_to_num(np.asarray(scores))
    np.fill_diagonal(scores, 0)
    return scores


def fit_binned_ising(
    spiketrains: Sequence[neo.SpikeTrain], *, bin_size: pq.Quantity = 10 * pq.ms
) -> Array:
    """The couplings of a kinetic Ising model in which a bin is active if it holds a spike.

    Each unit's state is regressed on every unit's previous state, its own included, by
    scikit-learn's logistic regression. Its default penalty, a standard normal prior, keeps the
    couplings of rare units finite.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain
        With one ``t_start`` and one ``t_stop``.
    bin_size : quantities.Quantity
        The model's time step.

    Returns
    -------
    numpy.ndarray
        Couplings between 0/1 states, ``[target, source]``. Zero on the diagonal, and for units
        whose state never changes.
    """
    return fit_kinetic_ising(_bin(spiketrains, bin_size).to_bool_array().T)


def fit_kinetic_ising(states: Array) -> Array:
    """The couplings of observed ``[bin, unit]`` states, as `fit_binned_ising` describes."""
    linear_model = require("sklearn.linear_model", "benchmarks")
    # Centring changes only the intercept, and takes far fewer iterations.
    previous = np.ascontiguousarray(states[:-1] - states[:-1].mean(axis=0))
    couplings = np.zeros((states.shape[1], states.shape[1]))
    for unit, following in enumerate(states[1:].T):
        if following.min() != following.max():
            regression = linear_model.LogisticRegression(tol=1e-6, max_iter=1000)
            couplings[unit] = regression.fit(previous, following).coef_[0]
    np.fill_diagonal(couplings, 0)
    return couplings


def _bin(spiketrains: Sequence[neo.SpikeTrain], bin_size: pq.Quantity) -> Any:
    from elephant.conversion import BinnedSpikeTrain

    size = seconds(bin_size, "bin_size", positive=True) * pq.s
    # Elephant logs each train that has a spike on a bin's edge, as all simulated trains have.
    logging.disable(max(logging.WARNING, disabled := logging.root.manager.disable))
    try:
        return BinnedSpikeTrain(list(spiketrains), bin_size=size)
    finally:
        logging.disable(disabled)
