"""
What the model is
=================

SpiKIsing gives each unit a hidden on/off state in every time bin. The states drive one another,
and each sets how fast its unit fires. Here we draw spikes from the model, and then recover its
states and parameters from the spikes alone. :doc:`/model` has the equations.
"""

# %%
# A network of hidden states
# --------------------------
# A unit's log-odds of being active are its ``local_field``, plus a coupling from each unit that
# was active in the bin before. An active unit fires at up to ``active_rate``, and an inactive one
# at ``inactive_rate``. After a spike it is silent for its ``refractory_period``, and then recovers.

import matplotlib.pyplot as plt
import numpy as np
import quantities as pq

import elephant_spikising as es
from elephant_spikising import plotting

rng = np.random.default_rng(0)
types = np.repeat([1, -1], [7, 3])
couplings = (rng.random((10, 10)) < 0.3) * rng.uniform(0.5, 1.5, (10, 10)) * types
np.fill_diagonal(couplings, 0)

truth = es.Parameters(
    coupling_matrix=couplings,
    local_field=-2.5,
    active_rate=300 * pq.Hz,
    inactive_rate=2 * pq.Hz,
    recovery_time=4 * pq.ms,
    refractory_period=2 * pq.ms,
    bin_size=10 * pq.ms,
)
spiketrains, states = es.generate_spiketrains(truth, t_stop=200 * pq.s, seed=1, return_states=True)

# %%
# Fit it
# ------
# `fit_spikising` fits the model with the settings that you give it. Unlike `infer_connectivity`,
# it chooses nothing, and does not look for synapses.

connectivity = es.fit_spikising(spiketrains, bin_size=10 * pq.ms)
print(connectivity.parameters)
print(truth)

# %%
# Spikes do not give the states away: an active bin may hold none, and an inactive one may hold a
# stray spike. So `infer_latent_states` returns probabilities, as a ``neo.AnalogSignal`` per epoch.

inferred = es.infer_latent_states(spiketrains, connectivity)

figure, axes = plt.subplots(2, 1, figsize=(9, 6), layout="constrained")
plotting.plot_latent_states(spiketrains, states, t_stop=1 * pq.s, ax=axes[0])
plotting.plot_latent_states(spiketrains, inferred, t_stop=1 * pq.s, ax=axes[1])
axes[0].set_title("True states", loc="left", pad=18)
axes[1].set_title("Inferred states", loc="left", pad=18)
plt.show()

# %%
# The couplings come with 95% intervals. These hold if the model is right, as it is here.

table = connectivity.couplings()
true = couplings[table["target"], table["source"]]
margin = table["coupling_high"] - table["coupling"]

figure, ax = plt.subplots(figsize=(4.5, 4.5), layout="constrained")
ax.axline((0, 0), slope=1, color="0.7")
ax.errorbar(true, table["coupling"], margin, fmt="o", color="black", markersize=3, linewidth=0.7)
ax.set(xlabel="True coupling (log-odds)", ylabel="Fitted coupling (log-odds)")
plt.show()

# %%
# Which bin size?
# ---------------
# The bin size is the lag at which couplings act. Spike times are never rounded to it, so fits with
# different bins can be compared by how well they predict the same held-out spikes.

scores = es.cross_validate(spiketrains, bin_size=[5 * pq.ms, 10 * pq.ms, 20 * pq.ms], n_folds=2)
scores[["bin_size_ms", "bits_per_spike", "standard_error"]].round(3)

# %%
# Can the fit be trusted?
# -----------------------
# It should have converged, and it should describe each unit's intervals. Measured on the model's
# own clock, those of a well described unit lie on the diagonal. Real cells stray further.

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
plotting.plot_convergence(connectivity, ax=axes[0])
plotting.plot_goodness_of_fit(es.goodness_of_fit(spiketrains, connectivity), ax=axes[1])
plt.show()

# %%
# :doc:`/model_choice` has more checks, among them whether a recording is long enough.
