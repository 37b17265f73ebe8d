from dataclasses import FrozenInstanceError

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from tests.reference import example, fit, network, sample, train


@pytest.fixture(scope="module")
def trains():
    return [*example()[1], train([], "quiet", 30, depth=2 * pq.mm)]


@pytest.fixture(scope="module")
def result(trains):
    return fit(trains)


def test_the_source_is_the_column_of_the_matrix_and_is_named_in_the_table():
    couplings = np.zeros((3, 3))
    couplings[1, 0], couplings[2, 0] = 2, -1.5
    result = fit(sample(network(3, coupling_matrix=couplings), 60))
    assert_allclose(result.coupling_matrix, couplings, atol=0.3)
    table = result.couplings().set_index(["source", "target"])
    assert len(table) == 6
    assert table.coupling["a", "b"] == result.coupling_matrix[1, 0]
    assert table.standard_error["a", "b"] == result.standard_error_matrix[1, 0]
    assert table.coupling_high["a", "c"] < 0 < table.coupling_low["a", "b"]
    assert_allclose(table.coupling_high - table.coupling_low, 3.92 * table.standard_error, 1e-3)


def test_the_table_of_units_has_the_units_that_its_columns_name(trains, result):
    table, parameters = result.units().set_index("unit_id"), result.parameters
    assert_allclose(table.rate_hz, [len(each) / 30 for each in trains])
    for column, unit in [
        ("active_rate", "Hz"),
        ("inactive_rate", "Hz"),
        ("recovery_time", "ms"),
        ("refractory_period", "ms"),
    ]:
        values = table[f"{column}_{unit.lower()}"]
        assert_allclose(values[:4], getattr(parameters, column).rescale(unit).magnitude[:4])
        assert np.isnan(values["quiet"])
    assert set(table.type) == {"undetermined"}
    assert list(table["flags"]) == ["", "", "", "", "silent_units"]


def test_the_repr_is_a_short_summary(result):
    for words in ("5 units (1 untested)", "30 s", "10 ms", "converged", "silent_units"):
        assert words in repr(result)
    assert len(repr(result).splitlines()) < 10


def test_the_result_is_frozen(result):
    with pytest.raises(FrozenInstanceError):
        result.unit_ids = ()
    for values in (result.coupling_matrix, result.dale_score, result.diagnostics.objective):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 1


def test_annotations_go_to_copies_matched_by_id(trains, result):
    quiet, b = result.annotate_spiketrains([trains[4], trains[1]])
    assert b.annotations["spikising_dale_score"] == result.dale_score[1]
    assert_array_equal(b.magnitude, trains[1].magnitude)
    assert not np.shares_memory(b, trains[1])
    assert trains[1].annotations == {"unit_id": "b"}
    assert quiet.annotations["depth"] == 2 * pq.mm
    assert "spikising_dale_score" not in quiet.annotations
    with pytest.raises(ValueError, match="Unit 'other'"):
        result.annotate_spiketrains([train([], "other")])


def test_annotating_again_leaves_nothing_stale(trains, result):
    annotated = example()[2].annotate_spiketrains(trains[:4])
    later = fit([*trains[:3], train([], "d", 30)])
    assert "spikising_dale_score" not in later.annotate_spiketrains(annotated)[3].annotations


def test_some_of_the_trains_cannot_be_matched_by_position():
    trains = [train(each.magnitude, None, 30) for each in example()[1]]
    with pytest.raises(ValueError, match="unit_id"):
        fit(trains).annotate_spiketrains(trains[2:])


@pytest.mark.parametrize("ids", [None, [0, 2, 539, 7, 9], ["µ1", "=1+1", "<b>x</b>", "a/b", "10"]])
def test_annotations_survive_nixio(tmp_path, trains, ids):
    trains = [train(each.magnitude, ids and ids[k], 30) for k, each in enumerate(trains)]
    result = fit(trains)
    block, annotated = neo.Block(), result.annotate_spiketrains(trains)
    expected = [dict(each.annotations) for each in annotated]
    block.segments.append(neo.Segment())
    block.segments[0].spiketrains.extend(annotated)
    with neo.NixIO(str(tmp_path / "units.nix"), "ow") as file:
        file.write_block(block)
    with neo.NixIO(str(tmp_path / "units.nix"), "ro") as file:
        loaded = file.read_block().segments[0].spiketrains
    for each, wanted in zip(loaded, expected, strict=True):
        assert {name: each.annotations[name] for name in wanted} == wanted
    again = fit(loaded)
    assert again.unit_ids == result.unit_ids
    assert_array_equal(again.coupling_matrix, result.coupling_matrix)
