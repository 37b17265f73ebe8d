import numpy as np
import pytest
from scipy.special import logsumexp

from elephant_spikising.synapses import evidence
from elephant_spikising.synapses.population import Population
from elephant_spikising.synapses.shapes import BASELINES, shapes_for


def test_baselines_are_the_inverse_covariances_of_their_processes():
    shapes, level = shapes_for(1.0), 16.0
    (found,) = shapes.baselines([level], np.zeros((81, 81)))
    index = BASELINES.index(((0.3, 30, np.inf), (0.1, 4, np.inf)))
    distance = np.sqrt(5) * np.abs(shapes.lags - shapes.lags[:, None])
    process = 100 + sum(
        size**2 * (1 + distance / length + (distance / length) ** 2 / 3) / np.exp(distance / length)
        for size, length in ((0.3, 30), (0.1, 4))
    )
    covariance = np.eye(81) + 4 * level * process
    np.testing.assert_allclose(found.precision[index], np.linalg.inv(covariance), atol=1e-5)
    assert found.log_scale[index] == pytest.approx(-np.linalg.slogdet(covariance)[1] / 2)


@pytest.mark.parametrize("height", [0.0, 2.0, 4.0, -3.0])
def test_bayes_factors_equal_the_plain_sum_over_every_candidate(height, monkeypatch):
    monkeypatch.setattr(evidence, "MISFIT", 0.0)
    shapes, level, population = shapes_for(1.0), 16.0, Population.default()
    (baselines,) = shapes.baselines([level], np.zeros((81, 81)))
    prior, templates = population.prior(shapes), shapes.templates.astype(float)
    curve = np.random.default_rng(0).normal(size=81) + height * templates[83]
    log_heights = np.full((1, len(templates)), np.log(2 * np.sqrt(level)))
    cells, odds = np.zeros((4, evidence.N_CELLS)), np.full((1, 4), 0.1)
    found = evidence.weigh(
        curve[None], log_heights, 0 * log_heights, odds, shapes, baselines, prior, np.ones(1), cells
    )

    precision, curve = baselines.precision.astype(float), curve - curve.mean()
    null = np.log(prior.baselines) + baselines.log_scale - curve @ precision @ curve / 2
    overlap = (precision @ curve) @ templates.T
    energy = ((templates @ precision) * templates).sum(axis=2)
    expected = []
    for kind, sign in enumerate(evidence.SIGNS):
        own = slice(shapes.n_kernels) if kind < 2 else slice(shapes.n_kernels, None)
        a = sign * 2 * np.sqrt(level) * evidence.SIZES
        logs = null[:, None, None] + a * overlap[:, own, None] - a**2 * energy[:, own, None] / 2
        weights = prior.templates[own, kind % 2, None] * population.sizes[kind]
        expected.append(logsumexp(logs, b=weights) - logsumexp(null))
    # Candidates that cannot matter are skipped, which shows only in the kinds that lose.
    matters = np.array(expected) > max(expected) - 4
    np.testing.assert_allclose(
        found.log_factors[0, matters], np.array(expected)[matters], atol=0.25
    )
    assert cells.sum() == pytest.approx(found.kinds.sum(), abs=0.03)


def test_hidden_lags_are_integrated_out():
    shapes = shapes_for(1.0)
    (whole,) = shapes.baselines([16.0], np.zeros((81, 81)))
    seen = np.abs(shapes.lags) > 1
    found = whole.without(~seen, shapes.templates)
    covariance = np.linalg.inv(whole.precision[5].astype(float))[np.ix_(seen, seen)]
    precision, templates = np.linalg.inv(covariance), shapes.templates[::50, seen]
    np.testing.assert_allclose(found.precision[5][np.ix_(seen, seen)], precision, atol=1e-4)
    assert found.log_scale[5] == pytest.approx(-np.linalg.slogdet(covariance)[1] / 2, abs=0.1)
    information = np.sqrt(((templates @ precision) * templates).sum(axis=1))
    np.testing.assert_allclose(found.information[5, ::50], information, atol=0.04)
