"""Scores of an estimated network against the true one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.extras import require
from ..core.spikes import Array

if TYPE_CHECKING:
    from ..result.connectivity import Connectivity


def score_connectivity(
    connectivity: Connectivity, true_matrix: ArrayLike, *, true_types: ArrayLike | None = None
) -> pd.DataFrame:
    """Score a result's couplings, and its synapses if it has them, against the true wiring.

    Parameters
    ----------
    connectivity : Connectivity
        The result to score.
    true_matrix : array_like
        ``[target, source]``, in the order of ``connectivity.unit_ids``: positive for excitation,
        negative for inhibition, zero for no edge, and NaN for a pair to leave out.
    true_types : array_like, optional
        +1 or -1 for each unit, or 0 if unknown. By default, the sign that all of a unit's true
        outgoing edges share.

    Returns
    -------
    pandas.DataFrame
        The columns of `score_matrix`, in one or two rows.

        ``"couplings"``
            The paper's rules: pairs are ranked by the size of the coupling, one that is not zero
            is a call, and a unit is excitatory if its ``dale_score`` is above one half.
        ``"synapses"``
            Pairs are ranked by their log odds, calls and signs are those of ``edges()``, and
            types are those of ``units()``.

    Examples
    --------
    >>> network = simulate_lif_network(seed=0)  # doctest: +SKIP
    >>> connectivity = es.fit_spikising(network.spiketrains)  # doctest: +SKIP
    >>> score_connectivity(connectivity, network.weight_matrix)  # doctest: +SKIP
    """
    if not hasattr(connectivity, "dale_score"):
        raise TypeError(
            f"connectivity must be a Connectivity, not a {type(connectivity).__name__}. "
            "Use score_matrix for a matrix."
        )
    rows = {}
    if (dale_score := connectivity.dale_score) is not None:
        rows["couplings"] = score_matrix(
            connectivity.coupling_matrix,
            true_matrix,
            calls=connectivity.coupling_matrix != 0,
            types=np.select([dale_score > 0.5, dale_score <= 0.5], [1, -1]),
            true_types=true_types,
        )
    if (synapses := connectivity.synapses) is not None:
        names = connectivity.units()["type"].to_numpy()
        rows["synapses"] = score_matrix(
            synapses.sign_matrix,
            true_matrix,
            evidence=synapses.log_odds_matrix,
            calls=synapses.sign_matrix != 0,
            types=np.select([names == "excitatory", names == "inhibitory"], [1, -1]),
            true_types=true_types,
        ) | {"mse": np.nan}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimate")


def score_matrix(
    matrix: ArrayLike,
    true_matrix: ArrayLike,
    *,
    evidence: ArrayLike | None = None,
    calls: ArrayLike | None = None,
    types: ArrayLike | None = None,
    true_types: ArrayLike | None = None,
) -> dict[str, float]:
    """Score any method's matrix against the true wiring, leaving out the diagonal.

    Parameters
    ----------
    matrix : array_like
        The signed estimate, ``[target, source]``.
    true_matrix, true_types : array_like
        As for `score_connectivity`.
    evidence : array_like, optional
        What ranks the pairs; by default the size of `matrix`. NaN ranks last, so a method gains
        nothing by leaving a pair untested.
    calls : array_like of bool, optional
        The pairs that the method calls edges, if it has a threshold.
    types : array_like, optional
        +1, -1, or 0 for undetermined. By default the sign of each unit's summed outgoing
        estimates, which is the paper's rule.

    Returns
    -------
    dict
        A score is NaN where it is undefined, as is precision without any call.

        ``auc``, ``average_precision``
            Of the ranking. Chance is one half, and the share of pairs that are connected.
        ``auc_excitatory``, ``auc_inhibitory``
            Over the pairs whose source truly has that type.
        ``best_mcc``
            Matthews' correlation at the best threshold, which only the truth can tell.
        ``mcc``, ``precision``, ``recall``
            Of the calls, whatever their sign.
        ``sign_accuracy``
            The share of true edges whose estimate has the right sign. Zero is a wrong sign.
        ``typed_fraction``, ``type_accuracy``
            Of the units with a true type, the share given one; and of those, the share right.
        ``mse``
            The mean squared error, which means something only if both are in the same units.
    """
    metrics = require("sklearn.metrics", "benchmarks")
    estimate = np.asarray(matrix, dtype=np.float64)
    if estimate.ndim != 2 or len(estimate) != len(estimate.T):
        raise ValueError(f"matrix must be square, [target, source], not of shape {estimate.shape}.")
    truth = _shaped(true_matrix, estimate.shape, "true_matrix")
    scored = ~np.eye(len(truth), dtype=bool) & ~np.isnan(truth)
    if not scored.any():
        raise ValueError("true_matrix has no pair to score: off the diagonal, it is all NaN.")
    ranking = np.abs(estimate) if evidence is None else _shaped(evidence, truth.shape, "evidence")
    # Ranks, because scikit-learn refuses infinite evidence.
    ranking = np.unique(np.where(np.isnan(ranking), -np.inf, ranking), return_inverse=True)[1]
    estimate = np.where(np.isnan(estimate) | np.eye(len(truth), dtype=bool), 0, estimate)
    truth = np.where(scored, truth, 0)
    edges = truth != 0

    if true_types is None:
        true_types = (truth > 0).any(axis=0).astype(int) - (truth < 0).any(axis=0)
    true_types = _types(true_types, len(truth), "true_types")
    types = _types(np.sign(estimate.sum(axis=0)) if types is None else types, len(truth), "types")
    typed = (true_types != 0) & (types != 0)

    def of_ranking(metric: Any, pairs: Array) -> float:
        return float(metric(edges[pairs], ranking[pairs])) if _mixed(edges[pairs]) else np.nan

    scores = {
        "auc": of_ranking(metrics.roc_auc_score, scored),
        "average_precision": of_ranking(metrics.average_precision_score, scored),
        "auc_excitatory": of_ranking(metrics.roc_auc_score, scored & (true_types > 0)),
        "auc_inhibitory": of_ranking(metrics.roc_auc_score, scored & (true_types < 0)),
        "best_mcc": of_ranking(_best_mcc, scored),
    } | dict.fromkeys(["mcc", "precision", "recall"], np.nan)
    if calls is not None:
        called = np.nan_to_num(_shaped(calls, truth.shape, "calls")) != 0
        if _mixed(edges[scored]):
            scores["mcc"] = float(metrics.matthews_corrcoef(edges[scored], called[scored]))
        scores |= {"precision": _mean(edges[called & scored]), "recall": _mean(called[edges])}
    return scores | {
        "sign_accuracy": _mean((np.sign(estimate) == np.sign(truth))[edges]),
        "typed_fraction": _mean(typed[true_types != 0]),
        "type_accuracy": _mean((types == true_types)[typed]),
        "mse": _mean((estimate - truth)[scored] ** 2),
    }


def _best_mcc(edges: Array, ranking: Array) -> float:
    false_rate, true_rate, _ = require("sklearn.metrics", "benchmarks").roc_curve(edges, ranking)
    density = edges.mean()
    called = (density * true_rate + (1 - density) * false_rate)[1:-1]
    scale = np.sqrt(density * (1 - density) / (called * (1 - called)))
    return float(np.max((true_rate - false_rate)[1:-1] * scale, initial=0))


def _shaped(values: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    array = np.asarray(values, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(
            f"{name} has shape {array.shape}, but the estimate's {shape[0]} units need {shape}. "
            "Give the same units, in the same order."
        )
    return array


def _types(values: ArrayLike, n_units: int, name: str) -> Array:
    # False would read as "unknown", where it means "inhibitory".
    if np.asarray(values).dtype.kind not in "iuf" or not np.isin(values, (-1, 0, 1)).all():
        raise ValueError(f"{name} must hold +1 for excitatory, -1 for inhibitory or 0 for unknown.")
    return _shaped(values, (n_units,), name)


def _mixed(flags: Array) -> bool:
    return bool(flags.any() and not flags.all())


def _mean(values: Array) -> float:
    return float(values.mean()) if values.size else np.nan
