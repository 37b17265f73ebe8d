from dataclasses import replace

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit, logit

import elephant_spikising as es
from tests import reference
from tests.reference import emissions_of, example, fit

RATE = 2e-3


def one_step(start, **options):
    solver = es.GradientSolver(learning_rate=RATE, max_iterations=1, emission_warmup=0)
    trains = example()[1]
    return fit(trains, initial_parameters=start, solver=solver, emission_prior=None, **options)


@pytest.mark.parametrize("e_step", ["forward", "forward-backward"])
@pytest.mark.parametrize(
    ("prior", "l1", "beta", "l2", "share"),
    [
        (None, 0, 0, 0, 0.5),
        (es.SparsePrior(60), 60, 0, 0, 0.5),
        (es.SparsePrior(60, 25), 60, 0, 25, 0.5),
        (es.DalePrior(60, 5, 0, [0.8, 0.3, 0.5, 0.6]), 60, 5, 0, [0.8, 0.3, 0.5, 0.6]),
    ],
)
def test_one_step_is_the_papers_update(e_step, prior, l1, beta, l2, share):
    truth, trains, _ = example()
    start = replace(truth, coupling_matrix=-0.3 * truth.coupling_matrix)
    (m,) = reference.states(trains, start, e_step=e_step)
    couplings, mu = start.coupling_matrix, m[:-1].mean(axis=0)
    residual = (m - expit(reference.mean_field(m, start)))[1:]
    stepped = couplings + RATE * (residual.T @ (m[:-1] - mu) - 2 * l2 * couplings)
    phi = expit(logit(share) + beta * couplings.sum(axis=0))
    up, down = RATE * (l1 + beta * (1 - phi)), RATE * (l1 + beta * phi)
    expected = np.select([stepped > up, stepped < -down], [stepped - up, stepped + down])
    np.fill_diagonal(expected, 0)
    fields = [
        brentq(lambda h, i=i: np.sum(expit(h + m[:-1] @ expected[i]) - m[1:, i]), -9, 9)
        for i in range(4)
    ]

    result = one_step(start, prior=prior, e_step=e_step, fixed=emissions_of(truth))
    assert_allclose(result.coupling_matrix, expected, atol=1e-5)
    assert ((result.coupling_matrix == 0) == (expected == 0)).all()
    assert (np.count_nonzero(expected) < 12) == (prior is not None)
    assert_allclose(result.parameters.local_field, fields, atol=1e-4)
    phi = expit(logit(share) + beta * expected.sum(axis=0))
    assert_allclose(result.dale_score, phi, atol=1e-4)


def test_the_rates_take_their_closed_forms():
    truth, trains, _ = example()
    start = replace(truth, active_rate=200 * pq.Hz, inactive_rate=10 * pq.Hz)
    m = reference.forward(trains, start)
    n, plain, recovered, _ = reference.all_exposures(trains, start)
    fixed = emissions_of(truth, but=("active_rate", "inactive_rate"))
    found = one_step(start, fixed=fixed).parameters
    assert_allclose(found.active_rate.magnitude, (m * n).sum(0) / (m * recovered).sum(0), 1e-4)
    expected = ((1 - m) * n).sum(0) / ((1 - m) * plain).sum(0)
    assert_allclose(found.inactive_rate.magnitude, expected, 1e-4)


def observed(parameters, m):
    inactive, active = reference.likelihoods(example()[1], parameters)
    return np.sum((1 - m) * inactive + m * active, axis=0)


@pytest.mark.parametrize("factor", [0.3, 3])
def test_the_recovery_time_moves_uphill(factor):
    truth, trains, _ = example()
    start = replace(truth, recovery_time=factor * truth.recovery_time)
    m = reference.forward(trains, start)
    found = one_step(start, fixed=emissions_of(truth, but=["recovery_time"])).parameters
    assert (
        observed(replace(start, recovery_time=found.recovery_time), m) > observed(start, m)
    ).all()


def test_the_refractory_period_maximises_its_profile():
    truth, trains, _ = example()
    start = replace(truth, refractory_period=0.2 * pq.ms)
    m = reference.forward(trains, start)
    found = one_step(start, fixed=emissions_of(truth, but=["refractory_period"])).parameters
    shortest = np.array([np.diff(each.magnitude).min() for each in trains])
    grid = [
        observed(replace(start, refractory_period=share * shortest * pq.s), m)
        for share in (0, 0.5, 0.8, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99)
    ]
    best = observed(replace(start, refractory_period=found.refractory_period), m)
    assert (best > np.max(grid, axis=0) - 0.2).all()
    assert (found.refractory_period.magnitude < shortest).all()


def test_emissions_wait_for_the_warmup_and_then_for_each_interval():
    seen = []
    solver = es.GradientSolver(max_iterations=9, emission_warmup=3, emission_interval=4)
    fit(example()[1], solver=solver, callback=seen.append, epochs=[0, 5] * pq.s)
    rates = np.array([float(each.parameters.active_rate[0]) for each in seen])
    changed = ~np.isclose(rates[1:], rates[:-1], rtol=1e-9)
    assert list(np.flatnonzero(changed) + 2) == [4, 8]


def test_a_fit_has_not_converged_before_it_has_learned_the_refractory_period():
    truth, trains, _ = example()
    fixed = emissions_of(truth, but=["refractory_period"])
    result = fit(trains, fixed=fixed, prior=None, solver=es.GradientSolver())
    found = result.parameters.refractory_period.magnitude
    assert_allclose(found, truth.refractory_period.magnitude, rtol=0.15)


def test_a_learning_rate_that_is_too_large_is_reported():
    solver = es.GradientSolver(learning_rate=1.0, max_iterations=12)
    with pytest.warns(es.ConvergenceWarning, match="learning_rate"):
        result = es.fit_spikising(example()[1], solver=solver, n_jobs=1)
    assert not result.diagnostics.converged
    assert np.isfinite(result.coupling_matrix).all()
