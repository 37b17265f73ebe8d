import warnings
from types import SimpleNamespace

import neo
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import matthews_corrcoef

import elephant_spikising as es
from elephant_spikising.benchmarks import score_connectivity, score_matrix

# Unit 0 excites 1 and 2; unit 2 inhibits 0; unit 1 has no outgoing edge.
TRUTH = np.array([[np.nan, 0, -2], [1, np.nan, 0], [3, 0, np.nan]])
ESTIMATE = np.array([[9, 0.5, 0.4], [1, 9, 0], [2, 0.1, 9]])


def test_every_score_of_an_example_worked_by_hand():
    # Ranked: edge, edge, none, edge, none, none.
    assert score_matrix(ESTIMATE, TRUTH, calls=ESTIMATE > 0.2) == pytest.approx(
        {
            "auc": 8 / 9,
            "average_precision": (1 + 1 + 3 / 4) / 3,
            "auc_excitatory": np.nan,
            "auc_inhibitory": 1,
            "best_mcc": 0.5**0.5,
            "mcc": 0.5**0.5,
            "precision": 3 / 4,
            "recall": 1,
            "sign_accuracy": 2 / 3,
            "typed_fraction": 1,
            "type_accuracy": 1 / 2,
            "mse": (0.25 + 2.4**2 + 1 + 0.01) / 6,
        },
        nan_ok=True,
    )


@pytest.mark.parametrize("seed", range(3))
def test_best_mcc_is_the_best_of_every_threshold(seed):
    rng = np.random.default_rng(seed)
    truth = rng.random((12, 12)) < 0.3
    estimate = np.abs(truth + rng.normal(size=truth.shape)).round(1)
    pairs = ~np.eye(12, dtype=bool)
    best = max(matthews_corrcoef(truth[pairs], estimate[pairs] > t) for t in np.unique(estimate))
    assert score_matrix(estimate, truth)["best_mcc"] == pytest.approx(best)


def test_tiny_true_weights_are_edges():
    assert score_matrix(ESTIMATE, TRUTH * 1e-12)["auc"] == pytest.approx(8 / 9)


def test_an_untested_edge_ranks_last_and_an_unknown_pair_is_left_out():
    evidence = np.array([[0, -5, np.nan], [np.inf, 0, -7], [2, -6, 0]])
    assert score_matrix(ESTIMATE, TRUTH, evidence=evidence)["auc"] == pytest.approx(6 / 9)
    unknown = np.where(np.isnan(evidence), np.nan, TRUTH)
    assert score_matrix(ESTIMATE, unknown, evidence=evidence)["auc"] == 1


@pytest.mark.filterwarnings("error")
def test_scores_that_are_undefined_are_nan():
    scores = score_matrix(ESTIMATE, np.zeros((3, 3)), calls=np.zeros((3, 3), dtype=bool))
    assert [name for name, score in scores.items() if not np.isnan(score)] == ["mse"]
    assert np.isnan(score_matrix(ESTIMATE, TRUTH)["mcc"])


def test_couplings_and_synapses_get_a_row_each():
    result = SimpleNamespace(
        coupling_matrix=ESTIMATE, dale_score=np.array([0.9, 0.9, 0.5]), synapses=None
    )
    alone = score_connectivity(result, TRUTH)
    assert alone.index.tolist() == ["couplings"]
    assert alone.loc["couplings", ["type_accuracy", "precision"]].tolist() == [1, 3 / 5]

    result.synapses = SimpleNamespace(
        sign_matrix=np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0]]),
        log_odds_matrix=np.array([[np.nan, -9, -1], [5, np.nan, -8], [6, -7, np.nan]]),
    )
    result.units = lambda: pd.DataFrame({"type": ["excitatory", "undetermined", "undetermined"]})
    both = score_connectivity(result, TRUTH, true_types=[1, 1, -1])
    scores = both.loc["synapses", ["auc", "precision", "recall", "typed_fraction", "type_accuracy"]]
    assert scores.tolist() == pytest.approx([1, 1, 2 / 3, 1 / 3, 1])
    assert np.isnan(both.loc["synapses", "mse"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"matrix": np.zeros((2, 3))}, "must be square"),
        ({"true_matrix": np.zeros((4, 4))}, r"true_matrix has shape \(4, 4\)"),
        ({"true_matrix": np.full((3, 3), np.nan)}, "no pair to score"),
        ({"true_types": [1, -1]}, "true_types has shape"),
        ({"true_types": [True, True, False]}, "-1 for inhibitory"),
        ({"types": ["E", "E", "I"]}, "-1 for inhibitory"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        score_matrix(**{"matrix": ESTIMATE, "true_matrix": TRUTH} | arguments)


def test_a_matrix_is_pointed_to_its_own_function():
    with pytest.raises(TypeError, match="score_matrix"):
        score_connectivity(ESTIMATE, TRUTH)


def test_a_real_result_is_scored_with_rows_as_targets():
    rng = np.random.default_rng(0)
    times = list(rng.uniform(0, 299, (4, 3000)))
    times[1] = np.r_[times[1], times[0][::3] + 0.002 + rng.exponential(0.002, 1000)]
    trains = [neo.SpikeTrain(np.sort(train), 300, units="s") for train in times]
    with warnings.catch_warnings(action="ignore", category=es.DataWarning):
        result = es.detect_synapses(trains, es.fit_spikising(trains))
    truth = np.zeros((4, 4))
    truth[1, 0] = 1
    scores = score_connectivity(result, truth)
    assert scores.index.tolist() == ["couplings", "synapses"]
    assert (scores[["auc", "recall", "sign_accuracy"]] == 1).all(axis=None)
    assert score_connectivity(result, truth.T).loc["synapses", "recall"] == 0
