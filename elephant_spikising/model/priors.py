"""Priors on the couplings and on the emissions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, rel_entr

from ..core.spikes import Array
from ._settings import check_numbers


class Penalties(NamedTuple):
    """What the M-step pays per source: for positive couplings, negative ones, and their squares."""

    positive: Any
    negative: Any
    squared: Any

    def linear_cost(self, weights: Array) -> Array:
        """The part with a kink at zero, summed for each target."""
        return np.maximum(weights, 0) @ self.positive - np.minimum(weights, 0) @ self.negative


class Prior(ABC):
    """A prior on the couplings, whose penalties may depend on each source's type (phi).

    Its methods have underscores because users hold priors, and only their fields are public.
    """

    # What plots and the Methods paragraph call it.
    _name: ClassVar[str]

    @abstractmethod
    def _penalties(self, types: Array) -> Penalties:
        """The penalties on each source's couplings, averaged over its type."""

    def _terms(self) -> dict[str, float]:
        """Its weights that are not zero, under the names that a Methods paragraph gives them."""
        names = {"l1_penalty": "L1 penalty", "l2_penalty": "L2 penalty"}
        weights = {key: x for key, x in vars(self).items() if key.endswith("_penalty") and x}
        return {names.get(key, key.replace("_", " ")): x for key, x in weights.items()}

    def _types(self, couplings: Array) -> Array:
        """The update of each source's probability of being excitatory."""
        return np.full(len(couplings), 0.5)

    def _type_cost(self, types: Array) -> float:
        """How far the types have moved from their prior, in nats."""
        return 0.0

    def _among(self, kept: Array) -> Prior:
        """The prior of the units in a mask. It refuses a mask of the wrong length."""
        return self


def input_penalties(prior: Prior, types: Array, n_covariates: int) -> Penalties:
    """The penalties on every input: the couplings, then the covariates."""
    own = np.broadcast_arrays(*prior._penalties(types), types)[:-1]
    of_covariates = np.outer([0, 0, COVARIATE_PENALTY], np.ones(n_covariates))
    return Penalties(*np.hstack([own, of_covariates]))


@dataclass(frozen=True)
class NoPrior(Prior):
    """What ``prior=None`` stands for."""

    _name = "no prior"

    def _penalties(self, types: Array) -> Penalties:
        return Penalties(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class SparsePrior(Prior):
    """A Laplace prior on the couplings, or with `l2_penalty` an elastic net (Zou and Hastie 2005).

    Parameters
    ----------
    l1_penalty : float
        The cost of ``|J|``, in nats (the paper's gamma_1). It sets weak couplings to exactly 0.
    l2_penalty : float
        The cost of ``J**2`` (gamma_2).
    """

    _name = "a sparse prior"

    l1_penalty: float
    l2_penalty: float = 0.0

    def __post_init__(self) -> None:
        check_numbers(self, "l1_penalty", "l2_penalty")

    def _penalties(self, types: Array) -> Penalties:
        return Penalties(self.l1_penalty, self.l1_penalty, self.l2_penalty)


@dataclass(frozen=True)
class DalePrior(Prior):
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

    _name = "a Dale prior"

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

    def _penalties(self, types: Array) -> Penalties:
        l1, sign = self.l1_penalty, self.sign_penalty
        return Penalties(l1 + sign * (1 - types), l1 + sign * types, self.l2_penalty)

    def _types(self, couplings: Array) -> Array:
        return expit(logit(self.excitatory_fraction) + self.sign_penalty * couplings.sum(axis=0))

    def _type_cost(self, types: Array) -> float:
        prior = np.asarray(self.excitatory_fraction)
        return float(np.sum(rel_entr(types, prior) + rel_entr(1 - types, 1 - prior)))

    def _among(self, kept: Array) -> Prior:
        fraction = np.asarray(self.excitatory_fraction)
        if fraction.ndim and fraction.size != kept.size:
            raise ValueError(
                f"excitatory_fraction has {fraction.size} values for {kept.size} units. Give one "
                "value, or one per unit."
            )
        return replace(self, excitatory_fraction=fraction[kept]) if fraction.ndim else self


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
