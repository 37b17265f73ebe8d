"""`exp` and `log1p` that vectorise inside kernels.

numba calls libm for these, one value at a time. In float32 the polynomials here are some eight
times faster, and accurate to a few units in the last place; float64 keeps libm. This is the one
file whose code other files' kernels inline: after changing it, delete their `__pycache__`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ..core.jit import inlined

f32, i32 = np.float32, np.int32
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "forceinline": True}


def decay(x: float) -> float:
    """``exp(-|x|)``. In float32 it stops at 1e-11, so that products stay clear of subnormals."""
    return math.exp(-abs(x))


def log1p(x: float) -> float:
    """``log(1 + x)`` for ``x > -1``."""
    return math.log1p(x)


@inlined
def chances(log_odds: float) -> tuple:
    """The sigmoid and its complement, each to full precision."""
    one, small = type(log_odds)(1), decay(log_odds)
    norm = one / (one + small)
    return (norm, small * norm) if log_odds > 0 else (small * norm, norm)


def _decay32(x: Any) -> Any:
    x = max(-abs(x), f32(-25))
    power = np.floor(x * f32(1.442695041) + f32(0.5))
    # log(2) in two parts, the first exact in float32.
    r = (x - power * f32(0.693359375)) + power * f32(2.12194440e-4)
    series = f32(1 / 24) + r * (f32(1 / 120) + r * (f32(1 / 720) + r * f32(1 / 5040)))
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * series)))
    return series * i32(i32(i32(power) + i32(127)) << i32(23)).view(f32)


def _log1p32(x: Any) -> Any:
    # Split 1 + x into 2**power * (1 + f), with 1 + f between sqrt(1/2) and sqrt(2).
    bits = f32(f32(1) + x).view(i32)
    power = i32(i32(bits - i32(0x3F3504F3)) >> i32(23))
    f = x if power == 0 else i32(bits - i32(power << i32(23))).view(f32) - f32(1)
    z = f / (f32(2) + f)
    s = z * z
    series = f32(2) + s * (f32(2 / 3) + s * (f32(2 / 5) + s * (f32(2 / 7) + s * f32(2 / 9))))
    return f32(power) * f32(0.6931471806) + z * series


@overload(decay, jit_options=_OPTIONS, strict=False)
def _compile_decay(x: Any) -> Any:
    return _decay32 if x == types.float32 else decay


@overload(log1p, jit_options=_OPTIONS, strict=False)
def _compile_log1p(x: Any) -> Any:
    return _log1p32 if x == types.float32 else log1p
