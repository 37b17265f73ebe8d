"""Priors on the couplings and on the emissions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, rel_entr

from .._spikes import Array
from ._settings import check_numbers


class Penalties(NamedTuple):
    """What the M-step pays per source: for positive couplings, negative ones, and their squares."""

    positive: Array
    negative: Array
    squared: Array

    def linear_cost(self, weights: Array) -> Array:
        """The part with a kink at zero, summed for each target."""
        return np.maximum(weights, 0) @ self.positive - np.minimum(weights, 0) @ self.negative


@dataclass(frozen=True)
class SparsePrior:
    """A Laplace prior on the couplings, or with `l2_penalty` an elastic net.

    Parameters
    ----------
    l1_penalty : float
        The cost of ``|J|``, in nats (the paper's gamma_1). It sets weak couplings to exactly 0.
    l2_penalty : float
        The cost of ``J**2`` (gamma_2).
    """

    l1_penalty: float
    l2_penalty: float = 0.0

    def __post_init__(self) -> None:
        check_numbers(self, "l1_penalty", "l2_penalty")


@dataclass(frozen=True)
class DalePrior:
    """The paper's hierarchical prior: sparse couplings, whose sign tends to follow their source.

    Parameters
    ----------
    l1_penalty : float
        The cost of ``|J|``, in nats (gamma_1).
    sign_penalty : float
        The further cost of a sign that contradicts the source's type (beta).
    l2_penalty : float
        The cost of ``J**2`` (gamma_2).
    excitatory_fraction : float or array-like
        The prior probability that a unit is excitatory: one value, or one per unit.
    """

    l1_penalty: float = 0.5
    sign_penalty: float = 2.0
    l2_penalty: float = 0.0
    excitatory_fraction: ArrayLike = 0.5

    def __post_init__(self) -> None:
        check_numbers(self, "l1_penalty", "sign_penalty", "l2_penalty")
        fraction = np.asarray(self.excitatory_fraction, dtype=float)
        if fraction.ndim > 1 or not ((fraction >= 0) & (fraction <= 1)).all():
            raise ValueError(
                "excitatory_fraction must be one probability from 0 to 1, or one per unit, not "
                f"{self.excitatory_fraction}."
            )
        plain = tuple(fraction.tolist()) if fraction.ndim else float(fraction)
        object.__setattr__(self, "excitatory_fraction", plain)


@dataclass(frozen=True)
class CouplingPrior:
    """Any prior on the couplings, as the Dale prior of which the others are special cases."""

    l1: float
    sign: float
    l2: float
    excitatory_fraction: Array

    @classmethod
    def of(cls, prior: SparsePrior | DalePrior | None, n_units: int) -> CouplingPrior:
        if prior is None:
            prior = SparsePrior(0.0)
        if isinstance(prior, SparsePrior):
            prior = DalePrior(prior.l1_penalty, 0.0, prior.l2_penalty)
        if not isinstance(prior, DalePrior):
            raise TypeError(f"prior must be None, SparsePrior(...) or DalePrior(), not {prior!r}.")
        fraction = np.asarray(prior.excitatory_fraction)
        if fraction.ndim and fraction.size != n_units:
            raise ValueError(
                f"excitatory_fraction has {fraction.size} values for {n_units} units. Give one "
                "value, or one per unit."
            )
        fraction = np.broadcast_to(fraction, n_units)
        return cls(prior.l1_penalty, prior.sign_penalty, prior.l2_penalty, fraction)

    def select(self, units: Array) -> CouplingPrior:
        return replace(self, excitatory_fraction=self.excitatory_fraction[units])

    def update_types(self, couplings: Array) -> Array:
        """Each source's Dale score (phi)."""
        return expit(logit(self.excitatory_fraction) + self.sign * couplings.sum(axis=0))

    def penalties(self, types: Array, n_covariates: int) -> Penalties:
        """The penalties on every input, averaged over the sources' types."""
        free = np.zeros(n_covariates)
        return Penalties(
            np.concatenate([self.l1 + self.sign * (1 - types), free]),
            np.concatenate([self.l1 + self.sign * types, free]),
            np.concatenate([np.full(len(types), self.l2), free + COVARIATE_PENALTY]),
        )

    def type_cost(self, types: Array) -> float:
        """How far the types have moved from their prior, in nats."""
        prior = self.excitatory_fraction
        return float(np.sum(rel_entr(types, prior) + rel_entr(1 - types, 1 - prior)))


# A standard normal prior on the weight of a standardised covariate. It keeps weights finite when
# a unit never fires during a stimulus.
COVARIATE_PENALTY = 0.5


@dataclass(frozen=True)
class EmissionPrior:
    """Gamma priors on both rates, the recovery time and any gains, peaked at their start values.

    When bins rarely hold two spikes, the data cannot tell a unit that is often active and fires
    slowly from one that is seldom active and fires fast. The prior settles that choice. It also
    keeps the inactive rate under half of the unit's mean rate, so that both states stay in use.

    Parameters
    ----------
    strength : float
        The weight of the prior on the active rate, as a number of imagined spikes. The inactive
        rate and the recovery time get a twentieth of it.
    spike_fraction : float
        Further weight, as a share of each unit's own spikes. At 1 the prior counts as much as the
        data, which keeps the emissions near their start values and makes the fit much quicker.
    """

    strength: float = 20.0
    spike_fraction: float = 0.0

    def __post_init__(self) -> None:
        check_numbers(self, "strength", "spike_fraction")
