"""The paper's conductance-based integrate-and-fire network, and harder variants of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import neo
import numpy as np
import quantities as pq

from ..core.spikes import Array
from ..core.units import hertz, magnitude, seconds
from ._circuit import TIME_STEP, Circuit, run_circuit

_TRANSIENT_STEPS = round(2.0 / TIME_STEP)
_INPUTS_PER_CELL = 4
_INPUT_DELAY = 1e-3
_BURST_RISE = 0.05

#: Arguments of `simulate_lif_network` for the paper's network, and for three that each add
#: something that real recordings have.
LIF_VARIANTS: Mapping[str, Mapping[str, Any]] = {
    "paper": {},
    # From next-door cells to slow local axons.
    "spread_delays": {"delay": [0.5, 6.0] * pq.ms},
    # Cortex fires at a few Hz, and is recorded for longer to make up for it.
    "low_rates": {"drive_rate": 20 * pq.Hz, "duration": 600 * pq.s},
    # Two cells in three go unrecorded, and all share bursts, as in a culture or in sleep.
    "hidden_bursts": {
        "n_excitatory": 90,
        "n_inhibitory": 30,
        "recorded_fraction": 1 / 3,
        "connection_probability": 0.1,
        "drive_rate": 20 * pq.Hz,
        "burst_rate": 0.5 * pq.Hz,
        "duration": 600 * pq.s,
    },
}


@dataclass(frozen=True, eq=False)
class LifNetwork:
    """The recorded cells of a simulated network, excitatory cells first.

    Attributes
    ----------
    spiketrains : list of neo.SpikeTrain
        One for each recorded cell, in seconds from zero.
    weight_matrix : numpy.ndarray
        The paper's reference matrix W, ``[target, source]``, in nS: positive for an excitatory
        synapse, negative for an inhibitory one, and zero for none.
    delay_matrix : quantities.Quantity
        The conduction delay of each synapse, and NaN where there is none.
    types : numpy.ndarray
        +1 for an excitatory cell, and -1 for an inhibitory one.
    """

    spiketrains: list[neo.SpikeTrain]
    weight_matrix: Array
    delay_matrix: pq.Quantity
    types: Array


def simulate_lif_network(
    *,
    seed: int | None = None,
    n_excitatory: int = 30,
    n_inhibitory: int = 10,
    duration: pq.Quantity = 98 * pq.s,
    connection_probability: float = 0.2,
    excitatory_weight: pq.Quantity = 6 * pq.nS,
    inhibitory_weight: pq.Quantity = 12 * pq.nS,
    drive_weight: pq.Quantity = 30 * pq.nS,
    drive_rate: pq.Quantity = 50 * pq.Hz,
    delay: pq.Quantity = 1 * pq.ms,
    recorded_fraction: float = 1.0,
    burst_rate: pq.Quantity | None = None,
    burst_gain: float = 3.0,
) -> LifNetwork:
    """Simulate a network of conductance-based leaky integrate-and-fire cells with Brian2.

    The defaults give the network of Ghio and Saad, "Latent kinetic Ising models of neural spike
    trains". Each cell is driven by four Poisson sources of its own. The time step is 0.05 ms, and
    the first 2 s are discarded.

    Brian2 runs in another process and a temporary folder, so your own Brian2 objects, random state
    and files are untouched. Each call compiles the network, and so needs a C++ compiler.

    Parameters
    ----------
    seed : int, optional
        Fixes the wiring and the drive. A longer `duration` extends the same recording.
    n_excitatory, n_inhibitory : int
        The numbers of cells simulated.
    duration : quantities.Quantity
        The time kept.
    connection_probability : float
        The chance of a synapse from one cell to another.
    excitatory_weight, inhibitory_weight, drive_weight : quantities.Quantity
        Nominal conductances. Each synapse's is normal about this, with a standard deviation of
        half of it; a negative draw leaves no synapse.
    drive_rate : quantities.Quantity
        The rate of each Poisson source, outside bursts.
    delay : quantities.Quantity
        The conduction delay between cells, or the two bounds of a uniform draw for each synapse.
        Delays are rounded to the time step.
    recorded_fraction : float
        The share of each type of cell that is returned. The rest act unseen.
    burst_rate : quantities.Quantity, optional
        The rate of random bursts in the drive, shared by all cells. Each is an alpha function
        that peaks after 50 ms.
    burst_gain : float
        The factor by which one burst multiplies `drive_rate` at its peak.

    Returns
    -------
    LifNetwork
        The spike trains, with the true weights, delays and types.

    Examples
    --------
    >>> paper = simulate_lif_network(seed=0)  # doctest: +SKIP
    >>> harder = simulate_lif_network(seed=0, **LIF_VARIANTS["hidden_bursts"])  # doctest: +SKIP
    """
    for name, count in {"n_excitatory": n_excitatory, "n_inhibitory": n_inhibitory}.items():
        if not isinstance(count, Integral) or count < 0:
            raise ValueError(f"{name} must be a whole number, 0 or more, not {count!r}.")
    shares = {"connection_probability": connection_probability}
    for name, share in (shares | {"recorded_fraction": recorded_fraction}).items():
        if not 0 <= share <= 1:
            raise ValueError(f"{name} must be from 0 to 1, not {share!r}.")
    if not 1 <= burst_gain < np.inf:
        raise ValueError(f"burst_gain must be finite and 1 or more, not {burst_gain!r}.")
    types = np.repeat([1, -1], [n_excitatory, n_inhibitory])
    recorded = np.r_[
        : round(n_excitatory * recorded_fraction),
        n_excitatory : n_excitatory + round(n_inhibitory * recorded_fraction),
    ]
    if not recorded.size:
        raise ValueError(
            "No cell would be recorded. Raise n_excitatory, n_inhibitory or recorded_fraction."
        )
    t_stop = seconds(duration, "duration", positive=True)
    n_steps = _TRANSIENT_STEPS + round(t_stop / TIME_STEP)
    # A stream for each part, so that changing one argument leaves the other parts as they were.
    wiring_rng, delay_rng, burst_rng, drive_rng = np.random.default_rng(seed).spawn(4)

    nominal = np.where(
        types > 0,
        _nanosiemens(excitatory_weight, "excitatory_weight"),
        -_nanosiemens(inhibitory_weight, "inhibitory_weight"),
    )
    connected = wiring_rng.random((types.size, types.size)) < connection_probability
    np.fill_diagonal(connected, False)
    weights = _scatter(connected * nominal, wiring_rng)
    private = np.eye(types.size).repeat(_INPUTS_PER_CELL, axis=1)
    input_weights = _scatter(private * _nanosiemens(drive_weight, "drive_weight"), wiring_rng)
    delays = _draw_delays(delay, weights.shape, delay_rng)

    times = np.arange(0, n_steps * TIME_STEP + 2e-3, 1e-3)
    rates = np.full(times.size, hertz(drive_rate, "drive_rate"))
    if burst_rate is not None:
        rates *= 1 + (burst_gain - 1) * _bursts(times, hertz(burst_rate, "burst_rate"), burst_rng)
    inputs = [_poisson_steps(times, rates, rng) for rng in drive_rng.spawn(private.shape[1])]

    activity = run_circuit(
        Circuit(
            refractory_periods=np.where(types > 0, 2e-3, 1e-3),
            weights=weights,
            delays=delays,
            input_weights=input_weights,
            input_delay=_INPUT_DELAY,
            input_ids=np.repeat(np.arange(len(inputs)), [steps.size for steps in inputs]),
            input_steps=np.concatenate(inputs),
            n_steps=n_steps,
        )
    )
    kept = activity["steps"] >= _TRANSIENT_STEPS
    ids, spikes = activity["ids"][kept], (activity["steps"][kept] - _TRANSIENT_STEPS) * TIME_STEP
    pairs = np.ix_(recorded, recorded)
    return LifNetwork(
        spiketrains=[neo.SpikeTrain(spikes[ids == cell], t_stop, units="s") for cell in recorded],
        weight_matrix=weights[pairs],
        delay_matrix=np.where(weights != 0, delays, np.nan)[pairs] * pq.s,
        types=types[recorded],
    )


def _nanosiemens(value: Any, name: str) -> float:
    if not isinstance(value, pq.Quantity) or (
        value.simplified.dimensionality != pq.nS.simplified.dimensionality
    ):
        raise TypeError(
            f"{name} must be a conductance, such as 6 * pq.nS after `import quantities as pq`, "
            f"not {value!r}."
        )
    if value.size != 1 or not 0 <= value.item() < np.inf:
        raise ValueError(f"{name} must be one finite conductance, 0 or more, not {value}.")
    return float(value.rescale(pq.nS).item())


def _scatter(nominal: Array, rng: np.random.Generator) -> Array:
    """The paper's clipped Gaussian about each weight."""
    return nominal * np.maximum(0, 1 + 0.5 * rng.standard_normal(nominal.shape))


def _draw_delays(delay: Any, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    bounds = magnitude(delay, pq.s, "delay").ravel()
    if bounds.size not in (1, 2) or not 0 <= bounds[0] <= bounds[-1] < np.inf:
        raise ValueError(
            f"delay must be one time, 0 or more, or two bounds as in [1, 5] * pq.ms, not {delay}."
        )
    return np.rint(rng.uniform(bounds[0], bounds[-1], shape) / TIME_STEP) * TIME_STEP


def _bursts(times: Array, rate: float, rng: np.random.Generator) -> Array:
    """Alpha functions of height one at Poisson onsets, summed on an even grid of times."""
    step = times[1] - times[0]
    age = np.arange(0, 15, step / _BURST_RISE)
    return np.convolve(rng.poisson(rate * step, times.size), age * np.exp(1 - age))[: times.size]


def _poisson_steps(times: Array, rates: Array, rng: np.random.Generator) -> Array:
    """The time steps in which a source fires, given its rate from each time to the next."""
    expected = np.r_[0, np.cumsum(rates[:-1] * np.diff(times))]
    # Intervals, unlike a count spread over the whole time, do not depend on the duration.
    events = np.cumsum(rng.exponential(size=int(expected[-1] + 10 * expected[-1] ** 0.5) + 30))
    spikes = np.interp(events[events < expected[-1]], expected, times)
    return np.unique((spikes / TIME_STEP).astype(np.int64))
