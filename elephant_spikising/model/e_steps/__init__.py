"""E-steps: each unit's probability of being active in each bin (the paper's m)."""

from __future__ import annotations

from .forward import Forward
from .forward_backward import ForwardBackward
from .interface import EStep

FORWARD = Forward()
_E_STEPS: dict[str, type[EStep]] = {each.name: each for each in (Forward, ForwardBackward)}


def e_step_named(name: str, field_variance: bool = False) -> EStep:
    if name not in list(_E_STEPS):
        raise ValueError(f"e_step must be {' or '.join(map(repr, _E_STEPS))}, not {name!r}.")
    return _E_STEPS[name](field_variance)
