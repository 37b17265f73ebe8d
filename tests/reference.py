"""The paper's equations, written plainly and without the package's kernels. Times are seconds."""

import warnings
from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import neo
import numpy as np
import quantities as pq
from scipy.special import entr, expit

import elephant_spikising as es

EMISSIONS = ("active_rate", "inactive_rate", "recovery_time", "refractory_period")
# As in the paper's matched experiments, these spikes leave little doubt about the states. With
# more doubt, the forward-backward objective favours couplings that are too large.
CLEAR = {
    "active_rate": 1000 * pq.Hz,
    "inactive_rate": 1 * pq.Hz,
    "recovery_time": 2 * pq.ms,
    "refractory_period": 0.25 * pq.ms,
}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)


def recovery(since, period, c, gains=(), knots=()):
    """rho, at these times since the last spike."""
    delta = np.maximum(since - period, 1e-300)
    gain = np.append(gains, 1.0)[np.searchsorted(knots, since, side="right")]
    return (since > period) * gain / (1 + c / delta)


def exposures(times, edges, period, c, gains=(), knots=()):
    """n, E, A and C between the edges, by Gauss quadrature over pieces on which rho is smooth."""
    times = times[(times >= edges[0]) & (times < edges[-1])]
    lags = np.concatenate([[0], knots, period + c * (2.0 ** np.arange(12) - 1)])
    cuts = (times[:, None] + lags)[lags < np.diff(times, append=edges[-1])[:, None]]
    cuts = np.union1d(edges, cuts)
    half, history = np.diff(cuts)[:, None] / 2, np.append(-np.inf, times)
    last = history[np.searchsorted(times, cuts[:-1], side="right")]
    since = (cuts[:-1] - last)[:, None] + half * (NODES + 1)

    def per_bin(at, values):
        return np.bincount(np.searchsorted(edges, at, side="right") - 1, values, len(edges) - 1)

    return (
        per_bin(times, np.ones(len(times))),
        per_bin(cuts[:-1], (half * (since > period)) @ WEIGHTS),
        per_bin(cuts[:-1], (half * recovery(since, period, c, gains, knots)) @ WEIGHTS),
        per_bin(times, np.log(recovery(np.diff(history), period, c, gains, knots))),
    )


def shape_of(parameters, unit):
    """A unit's arguments to `exposures`: period, c, gains and knots."""
    shape = float(parameters.refractory_period[unit]), float(parameters.recovery_time[unit])
    if isinstance(parameters.recovery, es.RationalRecovery):
        return shape
    gains = parameters.recovery.gains * np.ones((parameters.n_units, 1))
    return *shape, gains[unit], parameters.recovery.knots.magnitude


def all_exposures(trains, parameters, epoch=None):
    """n, E, A and C of one epoch, each as [bin, unit]."""
    start, stop = epoch or (float(trains[0].t_start), float(trains[0].t_stop))
    size = float(parameters.bin_size)
    edges = start + size * np.arange(int((stop - start) / size + 1e-9) + 1)
    each = [exposures(t.magnitude, edges, *shape_of(parameters, u)) for u, t in enumerate(trains)]
    return np.transpose(each, (1, 2, 0))


def likelihoods(trains, parameters, epoch=None):
    """Each bin's log-likelihood in the inactive state, and in the active one."""
    n, plain, recovered, log_recovery = all_exposures(trains, parameters, epoch)
    high, low = parameters.active_rate.magnitude, parameters.inactive_rate.magnitude
    return n * np.log(low) - low * plain, n * np.log(high) + log_recovery - high * recovered


def mean_field(m, parameters):
    """eta; the uniform initial state has none."""
    eta = parameters.local_field + m[:-1] @ parameters.coupling_matrix.T
    return np.vstack([np.zeros(len(eta.T)), eta])


def reaction(m, parameters):
    residual = m - expit(mean_field(m, parameters))
    return np.vstack([residual[1:] @ parameters.coupling_matrix, np.zeros(len(m.T))])


def forward(trains, parameters, epoch=None):
    inactive, active = likelihoods(trains, parameters, epoch)
    m = expit(active - inactive)
    for before, t in pairwise(range(len(m))):
        eta = parameters.local_field + parameters.coupling_matrix @ m[before]
        m[t] = expit(eta + active[t] - inactive[t])
    return m


def keep_of(parameters):
    if parameters.lifetime is None:
        return np.zeros(parameters.n_units)
    return np.exp(-float(parameters.bin_size) / parameters.lifetime.magnitude)


def filtered(trains, parameters, variance, epoch=None, inputs=None):
    """m, and each unit's chance p before the spikes; with `inputs` held, if they are given."""
    inactive, active = likelihoods(trains, parameters, epoch)
    couplings, keep = parameters.coupling_matrix, keep_of(parameters)
    m, p = expit(active - inactive), np.full_like(active, 0.5)
    for t in range(1, len(m)):
        others = (m if inputs is None else inputs)[t - 1]
        eta = parameters.local_field + couplings @ others
        eta /= np.sqrt(1 + variance * np.pi / 8 * couplings**2 @ (others * (1 - others)))
        p[t] = keep * m[t - 1] + (1 - keep) * expit(eta)
        m[t] = expit(np.log(p[t] / (1 - p[t])) + active[t] - inactive[t])
    return m, p


def score(trains, parameters, p, epoch=None):
    """Each unit's log-likelihood, given its chances of being active."""
    inactive, active = likelihoods(trains, parameters, epoch)
    return np.logaddexp(np.log(p) + active, np.log1p(-p) + inactive).sum(axis=0)


def enumerated(trains, parameters):
    """The exact log-likelihood, and filtered and smoothed m, by a sum over every joint state."""
    inactive, active = likelihoods(trains, parameters)
    s, keep = np.array(list(product([0, 1], repeat=parameters.n_units))), keep_of(parameters)
    p = keep * s + (1 - keep) * expit(parameters.local_field + s @ parameters.coupling_matrix.T)
    step = np.where(s[None], p[:, None], 1 - p[:, None]).prod(axis=2)
    seen = np.exp((active - inactive) @ s.T)
    ahead, back, total = np.empty_like(seen), np.ones_like(seen), inactive.sum()
    for t in range(len(seen)):
        ahead[t] = seen[t] * (ahead[t - 1] @ step if t else 1 / len(s))
        total += np.log(ahead[t].sum())
        ahead[t] /= ahead[t].sum()
    for t in reversed(range(len(seen) - 1)):
        back[t] = step @ (seen[t + 1] * back[t + 1])
        back[t] /= back[t] @ ahead[t]
    return total, ahead @ s, (ahead * back) @ s


def free_energy(trains, parameters, m, epoch=None):
    """F_nMF, with the constant that the paper drops: log(1/2) for each initial state."""
    inactive, active = likelihoods(trains, parameters, epoch)
    eta = mean_field(m, parameters)
    observed = (1 - m) * inactive + m * active
    return np.sum(observed + m * eta - np.logaddexp(0, eta) + entr(m) + entr(1 - m))


def network(n_units=4, seed=0, strength=0.8, **changes):
    """A small network in which no two units have the same parameters."""
    rng = np.random.default_rng(seed)
    values = {
        "coupling_matrix": rng.normal(0, strength, (n_units, n_units)) * (1 - np.eye(n_units)),
        "local_field": rng.uniform(-1.5, -0.7, n_units),
        "active_rate": rng.uniform(300, 500, n_units) * pq.Hz,
        "inactive_rate": rng.uniform(2, 6, n_units) * pq.Hz,
        "recovery_time": rng.uniform(1, 3, n_units) * pq.ms,
        "refractory_period": rng.uniform(0.5, 1.5, n_units) * pq.ms,
        "bin_size": 10 * pq.ms,
    }
    return es.Parameters(**values | changes)


def bursty(n_units=4):
    gains = np.random.default_rng(1).uniform(0.4, 2.5, (n_units, 3))
    return es.FlexibleRecovery([3, 8, 25] * pq.ms, gains)


def emissions_of(parameters, but=()):
    return {name: getattr(parameters, name) for name in EMISSIONS if name not in but}


def sample(parameters, duration, seed=0):
    """Trains named a, b, c and so on."""
    trains = es.generate_spiketrains(parameters, t_stop=duration * pq.s, seed=seed)
    return [train(t.magnitude, chr(97 + unit), duration) for unit, t in enumerate(trains)]


def train(times, unit_id=None, t_stop=10.0, t_start=0.0, **annotations):
    """A train in seconds that holds these times as they are, even where Neo would refuse them."""
    made = neo.SpikeTrain(np.full(len(times), float(t_start)), t_stop, "s", t_start=t_start)
    made.magnitude[:] = times
    made.annotations.update(annotations if unit_id is None else {"unit_id": unit_id, **annotations})
    return made


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", es.DataWarning)
        return function(*args, **options)


def fit(trains, **options):
    return quietly(es.fit_spikising, trains, **{"n_jobs": 1} | options)


@cache
def example():
    """A network, 30 s of its spikes, and their default fit. Callers must not change them."""
    trains = sample(network(), 30)
    return network(), trains, fit(trains)


def states(trains, parameters, **options):
    """The package's m for four units under any parameters, as an array per epoch."""
    result = replace(example()[2], parameters=parameters)
    signals = quietly(es.infer_latent_states, trains, result, n_jobs=1, **options)
    return [signal.magnitude for signal in signals]


def counts(trains, bin_size=10 * pq.ms, **options):
    """The package's spike counts, as [bin, unit]."""
    shape = {"refractory_period": 0 * pq.s, "recovery_time": 0 * pq.s}
    return quietly(es.compute_exposures, trains, bin_size=bin_size, **shape, **options).spike_counts


def findings(trains, **options):
    return {each.kind: each for each in es.check_spiketrains(trains, **options)}
