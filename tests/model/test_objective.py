from dataclasses import replace

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from scipy.special import entr

import elephant_spikising as es
from elephant_spikising.core.threads import SERIAL
from elephant_spikising.model.binning import bin_spikes
from elephant_spikising.model.e_steps import activity, e_step_named
from elephant_spikising.model.objective import evaluate
from elephant_spikising.recording import prepare_recording
from elephant_spikising.result.parameters import to_model
from tests import reference

EPOCHS = [(0.0, 11.0), (12.005, 14.0)]
E_STEPS = pytest.mark.parametrize("e_step", ["forward", "forward-backward"])


def free_energy(parameters, states):
    trains = reference.example()[1]
    pairs = zip(states, EPOCHS, strict=True)
    return sum(reference.free_energy(trains, parameters, m, epoch) for m, epoch in pairs)


def log_prior(prior, couplings, phi):
    """The paper's MAP terms, without the normalisation of the Laplace densities."""
    if prior is None:
        return 0.0
    value = -prior.l1_penalty * np.abs(couplings).sum() - prior.l2_penalty * np.sum(couplings**2)
    if isinstance(prior, es.SparsePrior):
        return value
    wrong = phi * np.maximum(-couplings, 0) + (1 - phi) * np.maximum(couplings, 0)
    share = prior.excitatory_fraction
    types = phi * np.log(share) + (1 - phi) * np.log(1 - share) + entr(phi) + entr(1 - phi)
    return value - prior.sign_penalty * wrong.sum() + types.sum()


@E_STEPS
@pytest.mark.parametrize("prior", [None, es.SparsePrior(3, 2), es.DalePrior(1, 2, 0.5, 0.8)])
def test_the_reported_objective_is_the_papers(e_step, prior, monkeypatch):
    # The paper starts every stretch at even odds, which a fit does only for a single epoch.
    monkeypatch.setattr(activity, "typical_field", lambda bins, _: np.zeros(bins.n_units))
    trains, options, seen = reference.example()[1], {"epochs": EPOCHS * pq.s, "e_step": e_step}, []
    result = reference.fit(
        trains,
        prior=prior,
        emission_prior=None,
        solver=es.NewtonSolver(max_iterations=2),
        callback=seen.append,
        **options,
    )
    assert [each.objective for each in seen] == list(result.diagnostics.objective)
    for each in seen:
        expected = free_energy(
            each.parameters, reference.states(trains, each.parameters, **options)
        )
        expected += log_prior(prior, each.parameters.coupling_matrix, each.dale_score)
        assert each.objective == pytest.approx(expected, abs=0.02)


@E_STEPS
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-4), (np.float32, 5e-3)])
def test_the_gradient_is_that_of_the_free_energy_at_fixed_states(e_step, dtype, error):
    parameters, trains = reference.network(recovery=reference.bursty()), reference.example()[1]
    model, unit, step = to_model(parameters), 2, 1e-7
    bins = bin_spikes(prepare_recording(trains, EPOCHS * pq.s).spikes, 0.01, dtype)
    bins = replace(bins, even_start=True)
    inferred = e_step_named(e_step).infer(bins, model, SERIAL)
    (found,) = evaluate(inferred, model, np.array([unit]), SERIAL).gradient
    states = reference.states(trains, parameters, epochs=EPOCHS * pq.s, e_step=e_step)

    def moved(size, direction):
        """In the solver's coordinates: J, h, the logs of rates and c, the period, log gains."""
        change = np.zeros((4, 12))
        change[unit, direction] = size
        return replace(
            parameters,
            coupling_matrix=parameters.coupling_matrix + change[:, :4],
            local_field=parameters.local_field + change[:, 4],
            active_rate=parameters.active_rate * np.exp(change[:, 5]),
            inactive_rate=parameters.inactive_rate * np.exp(change[:, 6]),
            recovery_time=parameters.recovery_time * np.exp(change[:, 7]),
            refractory_period=parameters.refractory_period + change[:, 8] * parameters.bin_size,
            recovery=replace(
                parameters.recovery, gains=parameters.recovery.gains * np.exp(change[:, 9:])
            ),
        )

    directions = np.delete(np.arange(12), unit)
    expected = []
    for direction in directions:
        step = 1e-6 if direction == 8 else 1e-4
        up, down = (free_energy(moved(sign * step, direction), states) for sign in (1, -1))
        expected.append((up - down) / (2 * step))
    assert_allclose(found[directions], expected, rtol=error, atol=error)
