"""The options that decide the result of a fit, checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import quantities as pq

from ..core.spikes import Array
from ..core.tree import storable
from ..core.units import seconds
from ..model.e_steps import e_step_named
from ..model.e_steps.interface import EStep
from ..model.em import Solver
from ..model.priors import DalePrior, EmissionPrior, NoPrior, Prior
from ..model.solvers.newton import NewtonSolver
from ..result.parameters import (
    EMISSION_UNITS,
    Parameters,
    RationalRecovery,
    Recovery,
    emission_values,
    lifetimes,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The options of `fit_spikising` that decide its result, checked."""

    bin_size: pq.Quantity = field(default_factory=lambda: 10 * pq.ms)
    prior: Prior | None = DalePrior()
    emission_prior: EmissionPrior | None = EmissionPrior()
    recovery: Recovery = RationalRecovery()
    fixed: Mapping[str, pq.Quantity] | None = None
    e_step: str = "forward"
    solver: Solver = NewtonSolver()
    initial_parameters: Parameters | None = None
    shared_input: bool = False
    field_variance: bool = False
    persistent: bool = False

    def __post_init__(self) -> None:
        seconds(self.bin_size, "bin_size", positive=True)
        expected: dict[str, tuple[Any, str]] = {
            "prior": (Prior | None, "None, SparsePrior(...) or DalePrior()"),
            "emission_prior": (EmissionPrior | None, "EmissionPrior() or None"),
            "solver": (Solver, "NewtonSolver() or GradientSolver()"),
            "initial_parameters": (Parameters | None, "Parameters, such as result.parameters"),
            "shared_input": (bool | np.bool_, "True or False"),
            "field_variance": (bool | np.bool_, "True or False"),
            "persistent": (bool | np.bool_, "True or False"),
            "fixed": (Mapping | None, "a dict, such as {'refractory_period': 1 * pq.ms}"),
        }
        for name, (kinds, example) in expected.items():
            if not isinstance(getattr(self, name), kinds):
                raise TypeError(f"{name} must be {example}, not {getattr(self, name)!r}.")
        for name in self.fixed or ():
            if name not in EMISSION_UNITS and not (name == "lifetime" and self.persistent):
                raise ValueError(
                    f"{name!r} cannot be fixed. Choose from {', '.join(EMISSION_UNITS)}; or, with "
                    "persistent=True, lifetime."
                )
        if not self.scheme.persists and self.persistent:
            raise ValueError(
                f"The {self.e_step} E-step cannot follow states that persist. Use "
                "e_step='forward' with persistent=True."
            )
        if not self.solver._extends and (self.field_variance or self.persistent):
            raise ValueError(
                f"{type(self.solver).__name__} fits only the paper's model. Use NewtonSolver() "
                "with field_variance=True or persistent=True."
            )

    @classmethod
    def check_names(cls, options: Mapping[str, Any]) -> None:
        known = [each.name for each in fields(cls)]
        if unknown := [name for name in options if name not in known]:
            raise TypeError(f"There is no setting {unknown[0]!r}. Choose from {', '.join(known)}.")

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Settings:
        """An option that is newer than the record keeps its default, which is the old way."""
        return cls(**{each.name: record[each.name] for each in fields(cls) if each.name in record})

    @property
    def coupling_prior(self) -> Prior:
        return self.prior or NoPrior()

    @property
    def scheme(self) -> EStep:
        return e_step_named(self.e_step, bool(self.field_variance))

    @property
    def bin_seconds(self) -> float:
        return seconds(self.bin_size, "bin_size")

    def fixed_values(self, n_units: int) -> dict[str, Array]:
        """The fixed emission parameters and lifetimes per unit, in Hz or seconds."""
        given = dict(self.fixed or {})
        values = (
            {"lifetime": lifetimes(given.pop("lifetime"), n_units)} if "lifetime" in given else {}
        )
        values |= {name: emission_values(name, given[name], n_units) for name in given}
        if np.any(values.get("active_rate", np.inf) <= values.get("inactive_rate", 0)):
            raise ValueError(
                "A fixed active_rate must be above zero and above the inactive_rate, or the two "
                "states lose their meaning. Check whether they were swapped."
            )
        return values

    def record(self) -> dict[str, Any]:
        """The settings as they are kept in the result."""
        kept = {each.name: getattr(self, each.name) for each in fields(self)}
        return kept | {"bin_size": storable(self.bin_size), "fixed": storable(self.fixed)}
