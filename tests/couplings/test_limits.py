import tracemalloc

import numpy as np
import pytest
import quantities as pq

import elephant_spikising as es
from tests.reference import counts, example, fit, train


def test_a_violated_refractory_period_names_the_units_and_the_remedies():
    trains = [train([1, 1.0005, 2], "A"), train([1, 2], "B"), train([1, 1.002], "C")]
    period, words = 2 * pq.ms, r"Units 'A' and 'C'.*0\.5 ms.*shorter.*learn"
    with pytest.raises(ValueError, match=words):
        fit(trains, fixed={"refractory_period": period})
    with pytest.raises(ValueError, match=words):
        es.compute_exposures(
            trains, bin_size=period, refractory_period=period, recovery_time=period
        )


def test_an_interval_across_a_join_violates_nothing():
    trains = [train([0.5, 0.9999, 1.0001], "A"), train([0.2, 1.5], "B")]
    result = fit(trains, fixed={"refractory_period": 2 * pq.ms}, epochs=[(0, 1), (1, 2)] * pq.s)
    assert list(result.spike_counts) == [3, 2]


@pytest.mark.parametrize("solver", [es.NewtonSolver(), es.GradientSolver(emission_warmup=196)])
def test_a_learned_period_stays_below_the_shortest_interval_and_the_cap(solver):
    trains = [*example()[1], train(np.arange(0.053, 30, 0.1), "sparse", 30)]
    periods = fit(trains, solver=solver).parameters.refractory_period.magnitude
    assert (periods < [np.diff(each.magnitude).min() for each in trains]).all()
    assert periods[-1] <= 5e-3 * (1 + 1e-9)


def test_an_absurd_size_is_refused_before_anything_is_allocated():
    trains, result = [train([1e3, 5e7], name, 54e6) for name in "abcd"], example()[2]
    for analysis in (fit, counts, lambda trains: es.infer_latent_states(trains, result)):
        tracemalloc.start()
        try:
            with pytest.raises(ValueError, match=r"54,000,000 s.*20,000,000.*time unit.*max_bins"):
                analysis(trains)
            assert tracemalloc.get_traced_memory()[1] < 50e6
        finally:
            tracemalloc.stop()


def test_the_limit_can_be_moved():
    with pytest.raises(ValueError, match="2,999"):
        fit(example()[1], max_bins=2999)
    assert fit(example()[1], max_bins=3000) == example()[2]


@pytest.mark.parametrize(
    ("trains", "words"),
    [
        ([], "no spike trains"),
        ([train([1, 2])], "one unit"),
        ([train([1, 2], "A"), train([1], "B")], "Unit 'B'.*no pair"),
        ([train([], "A"), train([], "B")], "no pair"),
        ([train([0.001, 0.005], name, 0.019) for name in "AB"], "under two bins"),
    ],
)
def test_too_little_is_an_error_that_says_so(trains, words):
    with pytest.raises(ValueError, match=words):
        fit(trains)


def test_the_least_that_can_be_fitted_is_finite_and_claims_nothing():
    result = fit([train([0.001, 0.015], "A", 0.02), train([0.003, 0.008], "B", 0.02)])
    table = result.couplings()
    assert ((table.coupling_low < 0) & (table.coupling_high > 0)).all()
