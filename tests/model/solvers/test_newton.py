from dataclasses import replace

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import elephant_spikising as es
from elephant_spikising.model.solvers import newton, surface
from tests import reference
from tests.reference import emissions_of, example, fit

TIGHT = es.NewtonSolver(tolerance=0.002)


@pytest.mark.parametrize("e_step", ["forward", "forward-backward"])
@pytest.mark.parametrize("prior", [None, es.SparsePrior(15, 4)])
def test_both_solvers_reach_the_same_optimum(e_step, prior):
    truth = reference.network(**reference.CLEAR)
    trains = reference.sample(truth, 20)
    options = {"prior": prior, "e_step": e_step, "fixed": emissions_of(truth)}
    default = fit(trains, solver=TIGHT, **options)
    gradient = fit(trains, solver=es.GradientSolver(tolerance=0.002, max_iterations=100), **options)
    assert default.diagnostics.converged
    assert gradient.diagnostics.converged
    assert_allclose(default.coupling_matrix, gradient.coupling_matrix, atol=1e-3)
    assert_allclose(default.parameters.local_field, gradient.parameters.local_field, atol=1e-3)
    assert ((default.coupling_matrix == 0) == (gradient.coupling_matrix == 0)).all()


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("l1", "l2"), [(0, 1e-9), (0, 10), (12, 0), (8, 5)])
def test_with_visible_states_the_fit_is_a_logistic_regression(l1, l2):
    truth = reference.network(
        active_rate=3000 * pq.Hz,
        inactive_rate=0 * pq.Hz,
        recovery_time=0 * pq.ms,
        refractory_period=0 * pq.ms,
    )
    trains, states = es.generate_spiketrains(truth, t_stop=15 * pq.s, seed=0, return_states=True)
    s, prior = states.magnitude, es.SparsePrior(l1, l2)
    result = fit(trains, prior=prior, fixed=emissions_of(truth), solver=TIGHT)
    for unit in range(4):
        others, total = np.arange(4) != unit, l1 + 2 * l2
        peer = LogisticRegression(
            penalty="elasticnet", C=1 / total, l1_ratio=l1 / total, solver="saga", random_state=0
        ).set_params(tol=1e-8, max_iter=2000)
        peer.fit(s[:-1, others], s[1:, unit])
        assert_allclose(result.coupling_matrix[unit, others], peer.coef_[0], atol=1e-3)
        assert_allclose(result.parameters.local_field[unit], peer.intercept_[0], atol=1e-3)
        if total < 1e-6:
            design = np.column_stack([s[:-1, others], np.ones(len(s) - 1)])
            weights = peer.predict_proba(s[:-1, others]).prod(axis=1)
            errors = np.sqrt(np.diag(np.linalg.inv(design.T * weights @ design)))
            assert_allclose(result.standard_error_matrix[unit, others], errors[:-1], rtol=0.01)


@pytest.mark.parametrize("e_step", ["forward", "forward-backward"])
def test_a_converged_fit_is_a_fixed_point_of_all_the_papers_updates(e_step):
    changes = {} if e_step == "forward" else reference.CLEAR
    trains, l1, beta = reference.sample(reference.network(**changes), 20), 6.0, 4.0
    prior = es.DalePrior(l1, beta)
    result = fit(trains, prior=prior, emission_prior=None, e_step=e_step, solver=TIGHT)
    assert result.diagnostics.converged
    found, couplings = result.parameters, result.coupling_matrix
    (m,) = reference.states(trains, found, e_step=e_step)

    phi = expit(beta * couplings.sum(axis=0))
    assert_allclose(result.dale_score, phi)
    residual = (m - expit(reference.mean_field(m, found)))[1:]
    assert_allclose(residual.sum(axis=0), 0, atol=0.1)
    stepped = couplings + (residual.T @ m[:-1]) * (1 - np.eye(4))
    shrunk = stepped - np.clip(stepped, -l1 - beta * phi, l1 + beta * (1 - phi))
    assert_allclose(shrunk, couplings, atol=0.1)

    n, plain, recovered, _ = reference.all_exposures(trains, found)
    assert_allclose(found.active_rate.magnitude, (m * n).sum(0) / (m * recovered).sum(0), 1e-3)
    expected = ((1 - m) * n).sum(0) / ((1 - m) * plain).sum(0)
    assert_allclose(found.inactive_rate.magnitude, expected, rtol=1e-3, atol=1e-3)

    peak = reference.free_energy(trains, found, m)
    for name, slack in (("recovery_time", 0), ("refractory_period", 0.1)):
        for unit in range(4):
            for change in (-0.01, 0.01):
                value = getattr(found, name) * (1 + change * (np.arange(4) == unit))
                moved = replace(found, **{name: value})
                assert reference.free_energy(trains, moved, m) < peak + slack


def test_a_learned_flexible_recovery_finds_the_gains():
    recovery = es.FlexibleRecovery([3, 8] * pq.ms, [[2.0, 0.5], [0.5, 1.5]])
    truth = reference.network(2, recovery=recovery)
    result = fit(
        reference.sample(truth, 300),
        recovery=es.FlexibleRecovery(recovery.knots),
        fixed=emissions_of(truth),
    )
    assert result.diagnostics.converged
    assert_allclose(result.parameters.recovery.gains, recovery.gains, rtol=0.1)


def test_a_start_far_from_the_optimum_leads_to_it_too():
    truth, trains, _ = example()
    options = {"prior": es.SparsePrior(1), "fixed": emissions_of(truth), "solver": TIGHT}
    far = replace(truth, coupling_matrix=-6 * truth.coupling_matrix, local_field=4.0)
    result = fit(trains, initial_parameters=far, **options)
    assert result.diagnostics.converged
    assert_allclose(result.coupling_matrix, fit(trains, **options).coupling_matrix, atol=1e-3)


@pytest.mark.parametrize("options", [{"prior": None}, {"shared_input": True}])
def test_a_rough_start_saves_passes_and_reaches_the_same_optimum(options, monkeypatch):
    trains = reference.sample(reference.network(), 1400)
    # This unit fires only in the first block, which no rough fit looks at.
    trains[3] = reference.train(trains[3].magnitude[trains[3].magnitude < 35], "d", 1400)
    evaluate, strides = surface.evaluate, []

    def counted(activity, *rest):
        strides.append(activity.bins.stride)
        return evaluate(activity, *rest)

    monkeypatch.setattr(surface, "evaluate", counted)
    quick = fit(trains, **options)
    rough, full = strides.count(4), strides.count(1)
    monkeypatch.setattr(newton, "_STRIDES", ())
    plain = fit(trains, **options)
    assert rough
    assert full < strides.count(1) - full
    assert quick.diagnostics.converged
    gap = (quick.coupling_matrix - plain.coupling_matrix) / plain.standard_error_matrix
    assert np.nanmax(np.abs(gap)) < 0.1


@pytest.mark.parametrize(("left", "diverging"), [(0.2, False), (3.0, True)])
def test_one_overshoot_does_not_condemn_a_fit_that_was_close(left, diverging):
    watch = newton._Progress(np.array([1000]))
    watch.accept(0.0, np.array([left]))
    assert all(watch.overshot(-1.0, np.array([left * growth])) for growth in (60, 40, 20, 9))
    watch.accept(0.0, np.array([left / 2]))
    assert watch.diverging() == diverging
