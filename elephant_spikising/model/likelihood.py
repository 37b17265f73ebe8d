"""Kernels for the likelihood of the spikes in a block of bins.

Each works in the precision of the bins, on rows that run along time. Literals are cast to that
precision, because a bare one would turn a float32 loop into a float64 one.
"""

from __future__ import annotations

import numpy as np

from .._jit import kernel
from .._spikes import Array
from ._elementary import decay, log1p
from .binning import NEVER, Placement
from .state import Emission

# Rows of a unit's exposures: the paper's n, E, A and C, then derivatives in log c and in the
# refractory period, then the count and exposure under each gain.
COUNT, EXPOSURE, RECOVERED, LOG_RECOVERY = 0, 1, 2, 3
D_RECOVERED_C, D_LOG_RECOVERY_C = 4, 5
D_EXPOSURE_TAU, D_RECOVERED_TAU, D_LOG_RECOVERY_TAU = 6, 7, 8
N_ROWS = 9

# A unit's own parameters, in the order of its scores: h, the logs of both rates and of c, the
# refractory period, and from `GAINS` on the logs of its gains.
FIELD, ACTIVE, INACTIVE, RECOVERY, REFRACTORY, GAINS = 0, 1, 2, 3, 4, 5

# Stands in for c = 0, where the closed forms read 0/0.
_INSTANT = 1e-15


@kernel
def _segments(spikes: Placement, unit: int, start: int, width: Array) -> tuple:
    """Cut bins at a unit's spikes: each bin's leading segment, then the one after each spike.

    Returns the time since the last spike at the start of each segment, its length, and the
    range of the spikes that lie in these bins.
    """
    real, n_bins, offset = width.dtype.type, len(width), spikes.offsets[unit]
    own = spikes.bin[offset : spikes.offsets[unit + 1]]
    first = offset + np.searchsorted(own, start)
    last = offset + np.searchsorted(own, start + n_bins)
    index, phase, tail = spikes.bin[first:last], spikes.phase[first:last], spikes.tail[first:last]
    age, length = np.empty(n_bins + len(index) + 1, real), np.empty(n_bins + len(index), real)
    # From bin to bin, age = carry * age + increment. Spikes reset it by overwriting both terms,
    # so that no branch depends on where they fall.
    carry = np.ones(n_bins + 1, real)
    for t in range(n_bins):
        age[t], length[t] = 1, width[t]
    age[0] = NEVER
    if first > offset and spikes.reach[first - 1] >= start:
        age[0] = real(start - spikes.bin[first - 1]) - spikes.phase[first - 1]
    for k in range(len(index)):
        after, back = np.uint64(index[k] + 1 - start), np.uint64(len(index) - 1 - k)
        carry[after], age[after] = 0, real(1) - phase[k]
        length[np.uint64(index[back] - start)] = phase[back]
    for k in range(max(first - 1, offset), last):
        ends_epoch = k + 1 == last or spikes.interval[np.uint64(k + 1)] > NEVER / 2
        beyond = spikes.reach[np.uint64(k)] + 1 - start
        if ends_epoch and 0 <= beyond < n_bins:
            carry[beyond], age[beyond] = 0, NEVER
    running = real(0)
    for t in range(n_bins):
        age[t] = running = carry[t] * running + age[t]
    fresh, rest = age[n_bins:], length[n_bins:]
    for k in range(len(index)):
        fresh[k], rest[k] = 0, tail[k]
    return age[:-1], length, first, last


@kernel
def _integrate(age: Array, length: Array, low: float, high: float, tau: float, c: float) -> tuple:
    """Per segment, over times `low` to `high` since the spike: E, A, dA/dlog(c) and dA/dtau."""
    zero = age.dtype.type(0)
    plain, recovered = np.empty_like(age), np.empty_like(age)
    d_c, d_tau = np.empty_like(age), np.empty_like(age)
    for k in range(len(age)):
        span = max(min(high - age[k], length[k]) - max(low - age[k], zero), zero)
        start = max(max(age[k], low) - tau, zero) + c
        ratio = span / start
        log_ratio = log1p(ratio)
        rise = c * ratio / (start + span)
        plain[k], recovered[k] = span, max(span - c * log_ratio, zero)
        d_c[k], d_tau[k] = c * (rise - log_ratio), -rise
    return plain, recovered, d_c, d_tau


@kernel
def _add_spikes(row: Array, values: Array, bins: Array, scale: float) -> None:
    for k in range(len(bins)):
        row[bins[k]] += scale * values[k]


@kernel
def _add_bins(row: Array, values: Array, scale: float) -> None:
    for t in range(len(row)):
        row[t] += scale * values[t]


@kernel
def _add_segments(row: Array, values: Array, bins: Array, scale: float) -> None:
    _add_bins(row, values, scale)
    _add_spikes(row, values[len(row) :], bins, scale)


@kernel
def _recovery_at_spikes(interval: Array, tau: float, c: float) -> tuple:
    """Per spike: log(rho) and its derivatives in log(c) and tau; zero within the period."""
    zero, one = interval.dtype.type(0), interval.dtype.type(1)
    value, d_c, d_tau = np.empty_like(interval), np.empty_like(interval), np.empty_like(interval)
    for k in range(len(interval)):
        inverse = one / (interval[k] - tau) if interval[k] > tau else zero
        ratio = c * inverse
        deficit = ratio / (one + ratio)
        value[k], d_c[k], d_tau[k] = -log1p(ratio), -deficit, -deficit * inverse
    return value, d_c, d_tau


@kernel
def exposure_rows(
    spikes: Placement, unit: int, start: int, width: Array, emission: Emission, derivatives: bool
) -> Array:
    """One unit's exposures in the bins from `start`, as ``[row, bin]``."""
    real = width.dtype.type
    one, tau = real(1), real(emission.refractory_period[unit])
    c = real(max(emission.recovery_time[unit], _INSTANT))
    age, length, first, last = _segments(spikes, unit, start, width)
    bins = (spikes.bin[first:last] - start).astype(np.uint32)
    interval = spikes.interval[first:last]
    rows, n = np.zeros((N_ROWS + 2 * len(emission.knots), len(width)), width.dtype), len(width)

    # Spikes are added to several rows in one loop, as each addition waits for the one before.
    plain, recovered, d_c, d_tau = _integrate(age, length, tau, real(2 * NEVER), tau, c)
    log_recovery, d_log_c, d_log_tau = _recovery_at_spikes(interval, tau, c)
    _add_bins(rows[EXPOSURE], plain, one)
    _add_bins(rows[RECOVERED], recovered, one)
    for k, t in enumerate(bins):
        rows[COUNT, t] += one
        rows[EXPOSURE, t] += plain[np.uint64(n + k)]
        rows[RECOVERED, t] += recovered[np.uint64(n + k)]
        rows[LOG_RECOVERY, t] += log_recovery[np.uint64(k)]
    if derivatives:
        for k in range(len(age)):
            plain[k] = one if (age[k] <= tau) & (tau < age[k] + length[k]) else real(0)
        _add_bins(rows[D_EXPOSURE_TAU], plain, -one)
        _add_bins(rows[D_RECOVERED_C], d_c, one)
        _add_bins(rows[D_RECOVERED_TAU], d_tau, one)
        for k, t in enumerate(bins):
            rows[D_EXPOSURE_TAU, t] -= plain[np.uint64(n + k)]
            rows[D_RECOVERED_C, t] += d_c[np.uint64(n + k)]
            rows[D_RECOVERED_TAU, t] += d_tau[np.uint64(n + k)]
            rows[D_LOG_RECOVERY_C, t] += d_log_c[np.uint64(k)]
            rows[D_LOG_RECOVERY_TAU, t] += d_log_tau[np.uint64(k)]

    low = real(0)
    for piece in range(len(emission.knots)):
        high, gain = real(emission.knots[piece]), real(emission.gains[unit, piece])
        _, recovered, d_c, d_tau = _integrate(age, length, max(low, tau), high, tau, c)
        inside = ((low <= interval) & (interval < high)).astype(width.dtype)
        _add_spikes(rows[N_ROWS + 2 * piece], inside, bins, one)
        _add_segments(rows[N_ROWS + 2 * piece + 1], recovered, bins, gain)
        _add_spikes(rows[LOG_RECOVERY], inside, bins, real(np.log(gain)))
        _add_segments(rows[RECOVERED], recovered, bins, gain - one)
        if derivatives:
            _add_segments(rows[D_RECOVERED_C], d_c, bins, gain - one)
            _add_segments(rows[D_RECOVERED_TAU], d_tau, bins, gain - one)
        low = high
    return rows


@kernel
def _interval_likelihoods(rows: Array, active: float, inactive: float) -> tuple:
    """Per bin: the observation field, and the log-likelihood of the inactive state."""
    real = rows.dtype.type
    log_ratio, log_inactive = real(np.log(active / inactive)), real(np.log(inactive))
    high, low = real(active), real(inactive)
    count, exposure = rows[COUNT], rows[EXPOSURE]
    recovered, log_recovery = rows[RECOVERED], rows[LOG_RECOVERY]
    field, baseline = np.empty_like(count), np.empty_like(count)
    for t in range(len(count)):
        field[t] = count[t] * log_ratio + log_recovery[t] - high * recovered[t] + low * exposure[t]
        baseline[t] = count[t] * log_inactive - low * exposure[t]
    return field, baseline


@kernel
def observation_field(spikes: Placement, start: int, width: Array, emission: Emission) -> Array:
    """The log-likelihood ratio of the active to the inactive state, as ``[bin, unit]``."""
    field = np.empty((len(width), len(spikes.offsets) - 1), width.dtype)
    for unit in range(field.shape[1]):
        rows = exposure_rows(spikes, unit, start, width, emission, False)
        own, _ = _interval_likelihoods(
            rows, emission.active_rate[unit], emission.inactive_rate[unit]
        )
        for t in range(len(own)):
            field[t, unit] = own[t]
    return field


@kernel
def _mix(mean_field: Array, field: Array, baseline: Array) -> tuple:
    """Sum each bin over its two states: the log-likelihood, and the prior and posterior."""
    zero, one = field.dtype.type(0), field.dtype.type(1)
    prior, posterior, terms = np.empty_like(field), np.empty_like(field), np.empty_like(field)
    for t in range(len(field)):
        before, after = mean_field[t], mean_field[t] + field[t]
        e_before, e_after = decay(before), decay(after)
        norm = one / (one + e_before)
        prior[t] = (one if before > zero else e_before) * norm
        posterior[t] = (one if after > zero else e_after) / (one + e_after)
        softplus_gap = max(after, zero) - max(before, zero) + log1p((e_after - e_before) * norm)
        terms[t] = baseline[t] + softplus_gap
    total = 0.0
    for t in range(len(terms)):
        total += terms[t]
    return total, prior, posterior


@kernel
def _scores(rows: Array, residual: Array, m: Array, active: float, inactive: float) -> Array:
    """Each bin's derivative of the log-likelihood in the unit's own parameters."""
    real = m.dtype.type
    one, high, low = real(1), real(active), real(inactive)
    scores = np.empty((GAINS + (len(rows) - N_ROWS) // 2, len(m)), m.dtype)
    _active_score(scores[ACTIVE], m, rows[COUNT], rows[RECOVERED], high)
    _active_score(scores[RECOVERY], m, rows[D_LOG_RECOVERY_C], rows[D_RECOVERED_C], high)
    _active_score(scores[REFRACTORY], m, rows[D_LOG_RECOVERY_TAU], rows[D_RECOVERED_TAU], high)
    for piece in range(len(scores) - GAINS):
        row = N_ROWS + 2 * piece
        _active_score(scores[GAINS + piece], m, rows[row], rows[row + 1], high)
    for t in range(len(m)):
        scores[FIELD, t] = residual[t]
    for t in range(len(m)):
        scores[INACTIVE, t] = (one - m[t]) * (rows[COUNT, t] - low * rows[EXPOSURE, t])
    for t in range(len(m)):
        scores[REFRACTORY, t] -= (one - m[t]) * low * rows[D_EXPOSURE_TAU, t]
    return scores


@kernel
def _active_score(out: Array, m: Array, at_spikes: Array, integral: Array, rate: float) -> None:
    for t in range(len(m)):
        out[t] = m[t] * (at_spikes[t] - rate * integral[t])


@kernel
def _dot(a: Array, b: Array) -> float:
    total = a.dtype.type(0)
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@kernel
def score_block(
    spikes: Placement,
    start: int,
    width: Array,
    follows: Array,
    emission: Emission,
    units: Array,
    mean_field: Array,
    reaction: Array,
    curvature: bool,
) -> tuple:
    """The log-likelihood of some units' spikes with each bin's own state summed out.

    `mean_field` (eta) and `reaction` (R, or empty) are ``[unit, bin]``. `follows` is 1 for a bin
    with a predecessor, and 0 for the first of an epoch, whose eta is no function of the weights.

    Returns, per unit: the value; its gradient in the unit's own parameters; and the residuals
    m - p, its derivative in eta. With `curvature` also the summed outer products of the scores,
    and the observed information about eta in each bin, p(1 - p) - m(1 - m).
    """
    one, n_own = width.dtype.type(1), GAINS + len(emission.knots)
    value, gradient = np.empty(len(units)), np.empty((len(units), n_own))
    outer = np.empty((len(units) * curvature, n_own, n_own))
    residuals = np.empty_like(mean_field)
    information = np.empty((len(outer), len(width)), width.dtype)
    ones = np.ones_like(width)
    for row, unit in enumerate(units):
        active, inactive = emission.active_rate[unit], emission.inactive_rate[unit]
        rows = exposure_rows(spikes, unit, start, width, emission, True)
        field, baseline = _interval_likelihoods(rows, active, inactive)
        if len(reaction):
            for t in range(len(field)):
                field[t] += reaction[row, t]
        value[row], p, m = _mix(mean_field[row], field, baseline)
        for t in range(len(m)):
            residuals[row, t] = follows[t] * (m[t] - p[t])
        scores = _scores(rows, residuals[row], m, active, inactive)
        for a in range(n_own):
            gradient[row, a] = _dot(scores[a], ones)
        if curvature:
            for a in range(n_own):
                for b in range(a + 1):
                    outer[row, a, b] = outer[row, b, a] = _dot(scores[a], scores[b])
            for t in range(len(m)):
                information[row, t] = follows[t] * (p[t] * (one - p[t]) - m[t] * (one - m[t]))
    return value, gradient, residuals, outer, information


@kernel
def segment_exposures(
    spikes: Placement, unit: int, start: int, width: Array, emission: Emission
) -> tuple:
    """E and A of each of a unit's segments, then the recovery and the bin of each of its spikes."""
    tau, c = emission.refractory_period[unit], max(emission.recovery_time[unit], _INSTANT)
    age, length, first, last = _segments(spikes, unit, start, width)
    interval = spikes.interval[first:last]
    plain, recovered, _, _ = _integrate(age, length, tau, 2 * NEVER, tau, c)
    recovery, low = np.exp(_recovery_at_spikes(interval, tau, c)[0]), 0.0
    for piece, high in enumerate(emission.knots):
        gain = emission.gains[unit, piece]
        recovered += (gain - 1) * _integrate(age, length, max(low, tau), high, tau, c)[1]
        recovery *= np.where((low <= interval) & (interval < high), gain, 1.0)
        low = high
    return plain, recovered, recovery, spikes.bin[first:last] - start
