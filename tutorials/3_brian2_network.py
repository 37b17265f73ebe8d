"""
A Brian2 network, its ground truth, and TSPE
============================================

Spikes drawn from the model are an easy test. Here they come from conductance-based
integrate-and-fire cells, and we score the result against their wiring, beside Elephant's total
spiking probability edges (TSPE). This needs the ``benchmarks`` extra and a C++ compiler.
"""

# %%
# Simulate
# --------
# The defaults give the network of Ghio and Saad: 30 excitatory and 10 inhibitory cells, recorded
# for 98 s. For a Brian2 model of your own, ``es.to_spiketrains(spike_monitor)`` gives the trains.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import quantities as pq
from matplotlib.colors import LinearSegmentedColormap
from sklearn.metrics import PrecisionRecallDisplay

import elephant_spikising as es
from elephant_spikising import benchmarks

network = benchmarks.simulate_lif_network(seed=0)
spiketrains, weights = network.spiketrains, network.weight_matrix

figure, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
first_seconds = [train.time_slice(0 * pq.s, 2 * pq.s).magnitude for train in spiketrains]
ax.eventplot(first_seconds, colors=np.where(network.types > 0, "#D55E00", "#0072B2"))
ax.set(xlabel="Time (s)", ylabel="Cell", title="Excitatory (vermilion) and inhibitory (blue) cells")
plt.show()

# %%
# Infer
# -----
# These are the two steps of `infer_connectivity`, with the paper's bin size in place of a choice.
# `~benchmarks.run_tspe` bins the trains at 1 ms, and calls Elephant.

connectivity = es.fit_spikising(spiketrains, bin_size=10 * pq.ms)
connectivity = es.detect_synapses(spiketrains, connectivity, fdr=0.05)
tspe = benchmarks.run_tspe(spiketrains)

# %%
# Compare with the truth
# ----------------------
# Each matrix is in its own units, so each has its own colour scale. Vermilion is positive.

matrices = {
    "True weights": weights,
    "Called synapses": connectivity.synapses.sign_matrix,
    "Effective couplings": connectivity.coupling_matrix,
    "TSPE": tspe,
}
colours = LinearSegmentedColormap.from_list("", ["#0072B2", "w", "#D55E00"])
figure, axes = plt.subplots(1, 4, figsize=(11, 3.2), layout="constrained", sharey=True)
for ax, (name, matrix) in zip(axes, matrices.items(), strict=True):
    limit = np.quantile(np.abs(matrix), 0.99)
    ax.imshow(matrix, cmap=colours, vmin=-limit, vmax=limit)
    ax.set(title=name, xlabel="Source")
axes[0].set_ylabel("Target")
plt.show()

# %%
# ``auc`` and ``average_precision`` score how the pairs are ranked. ``precision`` and ``recall``
# score the calls: TSPE makes none, and for couplings every value but zero counts as one.

scores = benchmarks.score_connectivity(connectivity, weights, true_types=network.types)
scores.loc["TSPE"] = pd.Series(benchmarks.score_matrix(tspe, weights, true_types=network.types))
scores[["auc", "average_precision", "precision", "recall", "type_accuracy"]].round(2)

# %%
# Going down each ranking, how many of the pairs so far are truly connected?

pairs = ~np.eye(len(weights), dtype=bool)
rankings = {
    "Synaptic evidence": connectivity.synapses.log_odds_matrix,
    "Effective couplings": np.abs(connectivity.coupling_matrix),
    "TSPE": np.abs(tspe),
}
figure, ax = plt.subplots(figsize=(5, 4.5), layout="constrained")
for name, ranking in rankings.items():
    PrecisionRecallDisplay.from_predictions(weights[pairs] != 0, ranking[pairs], name=name, ax=ax)
ax.set(xlabel="Share of true synapses found", ylabel="Share of pairs that are true synapses")
plt.show()

# %%
# What was missed?
# ----------------
# A missing edge is no proof that there is no synapse. Here it is mostly weak ones that go unseen.

strength, called = np.abs(weights), connectivity.synapses.sign_matrix != 0
figure, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
groups = [strength[(weights != 0) & called], strength[(weights != 0) & ~called]]
ax.hist(groups, bins=20, stacked=True, color=["black", "0.75"], label=["Found", "Missed"])
ax.set(xlabel="True conductance (nS)", ylabel="Synapses")
ax.legend()
plt.show()

# %%
# This is one network, with every cell recorded. :doc:`/synapse_benchmarks` and
# :doc:`/paper_benchmarks` cover several seeds, and harder cases.
