from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import elephant_spikising as es
from elephant_spikising.model.priors import Penalties, Prior
from elephant_spikising.report.methods import paragraph
from tests.reference import example, fit


def couplings(prior):
    return fit(example()[1], prior=prior).coupling_matrix


def test_the_simpler_priors_are_special_cases():
    assert_allclose(couplings(es.DalePrior(3, 0, 2)), couplings(es.SparsePrior(3, 2)))
    assert_allclose(couplings(es.SparsePrior(0)), couplings(None))


def test_a_heavy_l1_penalty_gives_exact_zeros():
    assert not couplings(es.SparsePrior(1e4)).any()


def test_known_types_and_a_heavy_sign_penalty_forbid_the_other_sign_of_each_source():
    types = np.array([1, 0, 0, 1])
    result = fit(example()[1], prior=es.DalePrior(0, 1e4, 0, types))
    assert (result.dale_score == types).all()
    assert (result.coupling_matrix * (2 * types - 1) >= 0).all()
    assert (example()[2].coupling_matrix * (2 * types - 1) < 0).any()
    assert np.isfinite(result.diagnostics.objective).all()


def test_a_firmer_emission_prior_holds_the_rates_nearer_their_start():
    def log_rates(prior):
        return np.log(fit(example()[1], emission_prior=prior).parameters.active_rate.magnitude)

    start = log_rates(es.EmissionPrior(1e7))
    free, firm = log_rates(None), log_rates(es.EmissionPrior(spike_fraction=1))
    assert np.linalg.norm(firm - start) < np.linalg.norm(free - start) / 2
    assert_allclose(log_rates(es.EmissionPrior(0)), free)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (es.SparsePrior, "l1_penalty", -1),
        (es.SparsePrior, "l1_penalty", "1"),
        (es.DalePrior, "sign_penalty", np.nan),
        (es.DalePrior, "l2_penalty", np.inf),
        (es.DalePrior, "excitatory_fraction", 80),
        (es.DalePrior, "excitatory_fraction", [0.5, np.nan]),
        (es.EmissionPrior, "strength", -1),
        (es.NewtonSolver, "max_iterations", 0),
        (es.NewtonSolver, "max_iterations", 2.5),
        (es.NewtonSolver, "tolerance", -1),
        (es.GradientSolver, "learning_rate", 0),
        (es.GradientSolver, "emission_interval", 0),
        (es.GradientSolver, "emission_warmup", -1),
    ],
)
def test_a_bad_setting_is_named(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value})


def test_a_new_prior_is_one_class():
    @dataclass(frozen=True)
    class OnlyExcitation(Prior):
        _name = "an excitatory prior"
        negative_penalty: float = 1e4

        def _penalties(self, types):
            return Penalties(0.0, self.negative_penalty, 0.0)

    result = fit(example()[1], prior=OnlyExcitation())
    assert result.coupling_matrix.min() == 0 > couplings(None).min()
    assert "an excitatory prior on the couplings (negative penalty 10000)" in paragraph(result)
