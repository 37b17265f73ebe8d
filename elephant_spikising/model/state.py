"""The model's parameters as plain arrays, with time in bins."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.spikes import Array


class Emission(NamedTuple):
    """How latent states become spikes; one value, or row, per unit.

    Recovery after a spike is the paper's rational kernel times a step function of the time since
    that spike: ``gains[:, k]`` up to ``knots[k]``, and 1 after the last. The paper has no knots.
    """

    active_rate: Array
    inactive_rate: Array
    recovery_time: Array
    refractory_period: Array
    gains: Array
    knots: Array

    def select(self, units: Array) -> Emission:
        return Emission._make([*(values[units] for values in self[:-1]), self.knots])


@dataclass(frozen=True, eq=False)
class Model:
    """The latent network and its emissions.

    Attributes
    ----------
    weights
        ``[target, input]``: the couplings J, then the weights of any covariates.
    local_field
        The paper's h.
    lifetime
        The mean time until a state is drawn again. None, as in the paper, draws it in every bin.
    """

    weights: Array
    local_field: Array
    emission: Emission
    lifetime: Array | None = None

    @property
    def keep(self) -> Array:
        """Each unit's chance of carrying its state into the next bin without a new draw."""
        return np.zeros(self.n_units) if self.lifetime is None else np.exp(-1 / self.lifetime)

    @property
    def n_units(self) -> int:
        return len(self.local_field)

    @property
    def couplings(self) -> Array:
        return self.weights[:, : self.n_units]

    def select(self, units: Array) -> Model:
        """The network among these units, with every covariate."""
        lifetime = None if self.lifetime is None else self.lifetime[units]
        weights, emission = self.weights[self._among(units)], self.emission.select(units)
        return Model(weights, self.local_field[units], emission, lifetime)

    def with_units(self, units: Array, part: Model) -> Model:
        """The inverse of `select`: a copy in which these units have the parameters of `part`."""
        whole = deepcopy(self)
        whole.weights[self._among(units)] = part.weights
        whole.local_field[units] = part.local_field
        for values, new in zip(whole.emission[:-1], part.emission[:-1], strict=True):
            values[units] = new
        if whole.lifetime is not None:
            whole.lifetime[units] = part.lifetime
        return whole

    def _among(self, units: Array) -> tuple[Array, ...]:
        covariates = np.arange(self.n_units, self.weights.shape[1])
        return np.ix_(units, np.concatenate([units, covariates]))
