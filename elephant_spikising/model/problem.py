"""What a fit maximises, over which parameters, and where it starts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.spikes import Array
from .binning import Bins
from .e_steps.activity import typical_field
from .likelihood import ACTIVE, FIELD, GAINS, INACTIVE, RECOVERY, REFRACTORY
from .priors import EmissionPrior, Prior
from .state import Emission, Model

# A learned refractory period stays under this many seconds, and this share of the unit's
# shortest interval.
REFRACTORY_CAP = 5e-3
_REFRACTORY_SHARE = 0.99
# Bounds that keep a fit without priors finite: on weights and fields, and on the logs of the
# rates, the recovery time and the gains.
_MAX_WEIGHT = 50.0
_MAX_LOG = 20.0
# The weight of the priors on the inactive rate and the recovery time, against the active rate's.
_LESSER_PRIOR = 0.05
# The prior also keeps the inactive rate under this share of the unit's mean rate. A slow cell
# would otherwise be described as never active, and so as coupled to nothing.
_INACTIVE_SHARE = 0.5

_COLUMNS = {
    "active_rate": ACTIVE,
    "inactive_rate": INACTIVE,
    "recovery_time": RECOVERY,
    "refractory_period": REFRACTORY,
}
EMISSION_NAMES = tuple(_COLUMNS)


@dataclass(frozen=True, eq=False)
class Problem:
    """A recording, with the freedom and the prior of each unit's parameters.

    A unit's parameters form one row: its weights, then its own parameters in the order of
    `likelihood`. The refractory period is coded as ``-log(1 - period / ceiling)``, which
    straightens the barrier that the shortest interval puts in the likelihood.

    Attributes
    ----------
    anchor
        Emissions read off the data, or fixed. A fit starts here, and the prior peaks here.
    """

    bins: Bins
    anchor: Emission
    fixed: frozenset[str]
    prior: Prior
    emission_prior: EmissionPrior | None
    ceiling: Array

    @classmethod
    def of(
        cls,
        bins: Bins,
        fixed: Mapping[str, Array],
        knots: Array,
        prior: Prior,
        emission_prior: EmissionPrior | None,
    ) -> Problem:
        ceiling = np.minimum(bins.shortest_intervals(), 2 * REFRACTORY_CAP / bins.size)
        anchor = _guess_emission(bins, ceiling, knots)._replace(**fixed)
        return cls(bins, anchor, frozenset(fixed), prior, emission_prior, ceiling)

    @property
    def n_inputs(self) -> int:
        return self.bins.n_units + self.bins.covariates.shape[1]

    @property
    def longest_refractory_period(self) -> Array:
        return np.minimum(_REFRACTORY_SHARE * self.ceiling, REFRACTORY_CAP / self.bins.size)

    def learns(self, name: str) -> bool:
        return name not in self.fixed

    def start(self, initial: Model | None = None) -> Model:
        """Unconnected units at their observed rates; or `initial`, made admissible."""
        if initial is None:
            field = typical_field(self.bins, self.anchor)
            initial = Model(np.zeros((self.bins.n_units, self.n_inputs)), field, self.anchor)
        return self.unpack(np.clip(self.pack(initial), *self.bounds()))

    def pack(self, model: Model) -> Array:
        """The model as ``[unit, parameter]``; a fixed parameter reads 0."""
        emission = model.emission
        with np.errstate(divide="ignore"):
            share = np.minimum(emission.refractory_period / self.ceiling, 1)
            own = np.column_stack(
                [
                    model.local_field,
                    *np.log(emission[:3]),
                    -np.log1p(-share),
                    np.log(emission.gains),
                ]
            )
        own[:, self._fixed_columns] = 0
        return np.hstack([model.weights, own])

    def unpack(self, rows: Array) -> Model:
        own = rows[:, self.n_inputs :]
        emission = Emission(
            np.exp(own[:, ACTIVE]),
            np.exp(own[:, INACTIVE]),
            np.exp(own[:, RECOVERY]),
            -self.ceiling * np.expm1(-own[:, REFRACTORY]),
            np.exp(own[:, GAINS:]),
            self.anchor.knots,
        )
        emission = emission._replace(**{name: getattr(self.anchor, name) for name in self.fixed})
        return Model(rows[:, : self.n_inputs].copy(), own[:, FIELD].copy(), emission)

    def bounds(self) -> tuple[Array, Array]:
        """The least and greatest value of each packed parameter."""
        n_units = self.bins.n_units
        high = np.full((n_units, self.n_inputs + GAINS + len(self.anchor.knots)), _MAX_WEIGHT)
        own = high[:, self.n_inputs :]
        own[:, ACTIVE:] = _MAX_LOG
        own[:, REFRACTORY] = -np.log1p(-self.longest_refractory_period / self.ceiling)
        own[:, self._fixed_columns] = 0
        np.fill_diagonal(high[:, :n_units], 0)
        low = -high
        low[:, self.n_inputs + REFRACTORY] = 0
        if self.prior_strengths()[:, INACTIVE].any():
            own[:, INACTIVE] = np.log(_INACTIVE_SHARE * self.bins.counts / self.bins.n_bins)
        return low, high

    def prior_strengths(self) -> Array:
        """The emission prior's weight on each of a unit's own parameters, in spikes."""
        strength = np.zeros((self.bins.n_units, GAINS + len(self.anchor.knots)))
        if prior := self.emission_prior:
            weight = prior.strength + prior.spike_fraction * self.bins.counts
            strength[:, ACTIVE] = weight
            strength[:, INACTIVE] = strength[:, RECOVERY] = _LESSER_PRIOR * weight
            strength[:, GAINS:] = _LESSER_PRIOR * prior.strength
        strength[:, self._fixed_columns] = 0
        return strength

    def emission_log_prior(self, emission: Emission) -> tuple[Array, Array, Array]:
        """The log-prior per unit, and its slope and curvature in the unit's own parameters."""
        strength = self.prior_strengths()
        ratio = np.ones_like(strength)
        ratio[:, GAINS:] = emission.gains
        for name in filter(self.learns, EMISSION_NAMES[:3]):
            ratio[:, _COLUMNS[name]] = getattr(emission, name) / getattr(self.anchor, name)
        value = np.sum(strength * (np.log(ratio) - ratio + 1), axis=1)
        return value, strength * (1 - ratio), strength * ratio

    @property
    def _fixed_columns(self) -> list[int]:
        return [_COLUMNS[name] for name in self.fixed]


def _guess_emission(bins: Bins, ceiling: Array, knots: Array) -> Emission:
    """Start from the binned picture, in which a bin is active about when it holds a spike."""
    occupancy = bins.occupancy
    intervals = (bins.of_unit(bins.placement.interval, unit)[:4096] for unit in range(bins.n_units))
    return Emission(
        active_rate=2 * bins.counts / (occupancy * bins.n_bins),
        inactive_rate=occupancy / 20,
        recovery_time=np.array([min(np.median(each), 0.25) for each in intervals], np.float64),
        refractory_period=np.minimum(ceiling, REFRACTORY_CAP / bins.size) / 2,
        gains=np.ones((bins.n_units, len(knots))),
        knots=knots,
    )
