import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import elephant_spikising as es
from tests.reference import counts, example, findings, fit, train


def with_a(times):
    """The example's trains, with other times for the first."""
    return [train(times, "a", 30), *example()[1][1:]]


def times_of_a():
    return example()[1][0].magnitude


def test_unsorted_times_give_the_same_result():
    assert fit(with_a(np.random.default_rng(0).permutation(times_of_a()))) == example()[2]


def test_exact_repeats_are_merged():
    result = fit(with_a(np.append(times_of_a(), times_of_a()[[5, 5, 9]])))
    assert result.parameters == example()[2].parameters
    (finding,) = result.diagnostics.findings
    assert (finding.kind, finding.unit_ids) == ("repeats", ("a",))
    assert "3 spikes" in finding.message


def test_near_repeats_are_kept_and_counted():
    trains = [train([1, 1, 1.0001, 2], "A"), train([3, 3.0002], "B")]
    assert findings(trains)["near_repeats"].unit_ids == ("A",)
    assert list(counts(trains).sum(axis=0)) == [3, 2]


@pytest.mark.parametrize("gap", [1e-4, 1e-7, 1e-12])
def test_near_repeats_leave_the_fit_finite_and_its_couplings_much_the_same(gap):
    result = fit(with_a(np.append(times_of_a(), times_of_a()[5] + gap)))
    assert result.diagnostics.converged
    assert np.isfinite(result.diagnostics.objective).all()
    assert float(result.parameters.refractory_period[0]) < gap
    assert_allclose(result.coupling_matrix, example()[2].coupling_matrix, atol=0.15)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "inf"), (-np.inf, "inf")])
def test_a_time_that_is_not_finite_names_its_unit(value, word):
    for analysis in (es.check_spiketrains, fit, counts):
        with pytest.raises(ValueError, match=f"Unit 'a' has 1 {word}"):
            analysis(with_a([0.1, value, 0.3]))


@pytest.mark.parametrize("row", [[1, 2, 3, 0, 0, 0], [0, 0, 0, 1, 2, 3], [1, 2, 3, 0]])
def test_zero_padding_is_reported_and_not_counted(row):
    trains = [train(row, "A")]
    assert findings(trains)["zero_padding"].unit_ids == ("A",)
    assert list(np.flatnonzero(counts(trains))) == [100, 200, 300]


@pytest.mark.parametrize("row", [[0, 1, 2], [-2, -1, 0], [-1, 0, 1], [2, 1, 0]])
def test_one_spike_at_zero_is_a_spike(row):
    trains = [train(row, "A", t_start=-5)]
    assert findings(trains) == {}
    assert counts(trains).sum() == 3


def test_spikes_outside_the_window_are_counted_and_never_wrapped_round():
    trains = [train([-1, 2, 3, 10.001], "A")]
    assert "2 spikes" in findings(trains)["outside_window"].message
    assert list(np.flatnonzero(counts(trains))) == [200, 300]


@pytest.mark.parametrize(("start", "stop"), [(0, 500), (-4397, 30), (-10, 40)])
def test_empty_ends_are_reported_unless_epochs_leave_them_out(start, stop):
    trains = [train(each.magnitude, None, stop, start) for each in example()[1]]
    assert "excitation" in findings(trains)["empty_ends"].message
    result = fit(trains, solver=es.NewtonSolver(max_iterations=1))
    assert "empty_ends" in {each.kind for each in result.diagnostics.findings}
    assert "empty_ends" not in findings(trains, epochs=[0, 30] * pq.s)


def test_a_break_in_the_recording_is_reported_unless_epochs_leave_it_out():
    trains = [train(t.magnitude + 100 * (t.magnitude > 12), None, 130) for t in example()[1]]
    assert "100 s" in findings(trains)["empty_stretch"].message
    assert "empty_stretch" not in findings(trains, epochs=[(0, 12), (112, 130)] * pq.s)


def test_an_empty_end_and_a_break_do_not_hide_each_other():
    trains = [train(t.magnitude + 100 * (t.magnitude > 12), None, 200) for t in example()[1]]
    assert {"empty_ends", "empty_stretch"} <= set(findings(trains))


def test_the_pauses_of_a_bursting_culture_are_not_empty_ends():
    bursts = np.add.outer(np.arange(9, 100, 10), np.linspace(0, 0.3, 40)).ravel()
    assert not {"empty_ends", "empty_stretch"} & set(findings([train(bursts, t_stop=108)]))


@pytest.mark.parametrize(
    ("dtype", "unit", "start", "coarse"),
    [
        (np.float32, "s", 20_000, True),
        (np.float32, "ms", 2e7, True),
        (np.float32, "s", 100, False),
        (np.float32, "ms", 20_000, False),
        (np.float64, "s", 20_000, False),
    ],
)
def test_float32_is_reported_where_it_is_too_coarse(dtype, unit, start, coarse):
    times = (start + np.array([10.5, 20.25, 40])).astype(dtype)
    trains = [neo.SpikeTrain(times, start + 50, unit, t_start=start)]
    assert ("coarse_times" in findings(trains)) == coarse


def test_sample_numbers_given_as_seconds_are_pointed_out():
    samples = np.cumsum(np.random.default_rng(0).integers(30, 900, 100))
    assert (
        "sampling_rate" in findings([train(samples, t_stop=samples[-1])])["whole_seconds"].message
    )
    with pytest.raises((TypeError, ValueError), match="sampling_rate"):
        es.to_spiketrains([samples.astype(float)])


@pytest.mark.parametrize("times", [[], [4.0]])
def test_a_silent_unit_keeps_its_place_and_moves_nothing(times):
    _, trains, expected = example()
    result = fit([*trains[:2], train(times, "quiet", 30), *trains[2:]])
    others = np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
    assert_array_equal(result.coupling_matrix[others], expected.coupling_matrix)
    assert_array_equal(result.standard_error_matrix[others], expected.standard_error_matrix)
    assert_array_equal(np.delete(result.dale_score, 2), expected.dale_score)
    pairs = result.couplings().query("source == 'quiet' or target == 'quiet'")
    assert len(pairs) == 8
    assert not pairs.tested.any()
    assert not pairs.coupling.any()
    assert pairs.standard_error.isna().all()
    row = result.units().iloc[2]
    assert (row.tested, row.type, row["flags"]) == (False, "undetermined", "silent_units")


def test_a_unit_left_untested_by_the_partial_bin_is_reported_too():
    trains = [*example()[1], train([4, 20.004], "quiet", 30)]
    row = fit(trains, epochs=[0, 20.005] * pq.s).units().iloc[4]
    assert row.tested or row["flags"] == "silent_units"
