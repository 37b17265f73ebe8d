"""Every finding that the package can give. The docs' table of findings is made from this file.

A kind is public and stays for good; its wording may change. One kind may have several notices.
"""

from .findings import Notice

# In reading a file
ASSUMED_SECONDS = Notice(
    "assumed_seconds",
    "The times have no stated unit and were taken as seconds, which gives {outcome}.",
    "Give {--time-unit} to confirm or correct this.",
)
UNHEADED_TABLE = Notice(
    "assumed_layout", "The table has no header of names, so the reader took {layout}."
)
GUESSED_COLUMNS = Notice(
    "assumed_layout",
    "Took column {first} for the units and column {second} for the times, by their values.",
    "Give {--columns unit time} to confirm or correct this.",
)
UNORDERED_COLUMNS = Notice(
    "assumed_layout",
    "{units}: each column was taken for a unit's spike times, but these are not in order.",
    "Check that the table holds spike times.",
)
NOISE_LEFT_OUT = Notice(
    "noise_left_out", "{units}: labelled noise, and left out.", "To keep it, give {--labels}."
)
JOINED_IDS = Notice(
    "joined_ids",
    "The same ids occur with several values of {heading!r}, so each pair was taken for a unit, "
    "such as {example!r}.",
    "If that is wrong, remove the column.",
)
SIMILAR_IDS = Notice(
    "similar_ids",
    "{units}: the ids differ only in case or spacing, and were kept apart.",
    "If they name one unit, spell them alike.",
)
MIXED_LABELS = Notice(
    "mixed_labels", "{units}: the rows disagree on the label, so it was left blank."
)
ROWS_SKIPPED = Notice("rows_skipped", "Took the last rows for notes, not for spikes: {rows}.")
FILES_SKIPPED = Notice(
    "files_skipped", "Left out {files}, whose extension is not that of the units' files."
)
SAMPLING_RATE = Notice(
    "sampling_rate",
    "Used {--sampling-rate}, {given:.10g} Hz, in place of the {stated:.10g} Hz in params.py.",
)
NO_POSITIONS = Notice(
    "no_positions", "The templates do not match the spikes, so units have no position: {cause}"
)

# In the spike times
SILENT_UNITS = Notice(
    "silent_units", "{units}: fewer than 2 spikes, so left untested. Each keeps its row and column."
)
SILENT_IN_BINS = Notice(
    "silent_units",
    "{units}: fewer than 2 spikes once the last partial bin of each epoch is left out, so left "
    "untested.",
)
REPEATS = Notice(
    "repeats", "{units}: {n} spikes repeat a time of the same unit, and were merged with it."
)
NEAR_REPEATS = Notice(
    "near_repeats",
    "{units}: {n} spikes come within 0.2 ms of the unit's previous one, which no cell can do. "
    "They were kept.",
    "Check the sorting for spikes counted twice.",
)
ZERO_PADDING = Notice(
    "zero_padding",
    "{units}: took {n} of the zeros or -1s at the ends of the trains for padding, not for spikes.",
)
WHOLE_SECONDS = Notice(
    "whole_seconds",
    "Spikes lie whole seconds apart, so the times may be sample numbers or milliseconds.",
    "Convert them with {to_spiketrains}, giving sampling_rate or time_unit.",
)
COARSE_TIMES = Notice(
    "coarse_times",
    "{units}: times were stored as float32 or with few digits, in steps of up to {step:.3g} ms, "
    "which is too coarse for synaptic lags.",
    "Export them again in full, as float64 or as sample numbers.",
)
COARSE_CLOCK = Notice(
    "coarse_clock",
    "Spike times lie on a grid of {step:.3g} ms, which is too coarse for synaptic lags, so no "
    "pair was tested.",
    "Use the times as they were before any binning.",
)

# In the time analysed
ENDS_TRIMMED = Notice(
    "empty_ends",
    "Spikes fill only {filled} of {stated}. Shared silence looks like excitation, so the window "
    "is {kept}.",
    "Give {--t-start} and {--t-stop} to choose another.",
)
EMPTY_ENDS = Notice(
    "empty_ends",
    "No unit fires in {ends} of the {duration:.4g} s analysed. Shared silence looks like "
    "excitation everywhere.",
    "Set {--t-start} and {--t-stop}, or {--epochs}, to the time that was really recorded.",
)
EMPTY_STRETCH = Notice(
    "empty_stretch",
    "No unit fires for {pause:.4g} s on end, in the midst of the {duration:.4g} s analysed. "
    "Shared silence looks like excitation everywhere.",
    "Set {--epochs} to the time that was really recorded.",
)
OBSERVATION_GAPS = Notice(
    "observation_gaps",
    "The units were not observed for {time}.",
    "Shared silence looks like excitation, so give analyses "
    "epochs=spiketrains[0].annotations['observed'].reshape(-1, 2).",
)
GAPS_LEFT_OUT = Notice(
    "observation_gaps",
    "The units were not observed for {time}. Only the observed intervals are analysed.",
)
OBSERVED_APART = Notice(
    "different_windows",
    "{units} cut the time in which all units were observed from {longest:.6g} s to {shared:.6g} s.",
    "To keep more of it, choose the others with {--unit-ids}.",
)
DIFFERENT_WINDOWS = Notice(
    "different_windows",
    "{units} cut the analysis short: the trains cover {covered}, but only their overlap, "
    "{overlap}, is used.",
    "If all were recorded throughout, give them one t_start and t_stop; if not, consider leaving "
    "these out.",
)
OUTSIDE_READ_WINDOW = Notice(
    "outside_window",
    "{units}: left out {spikes} outside the window, {window}.",
    "{--t-start} and {--t-stop} set the window.",
)
OUTSIDE_WINDOW = Notice(
    "outside_window", "{units}: {n} spikes lie outside the shared window, and were left out."
)
EPOCHS_OUTSIDE = Notice(
    "epochs_outside", "{n} of the epochs reach outside {recording}; only the parts inside are used."
)

# In the sorting and the activity
DOUBLE_COUNTING = Notice(
    "double_counting",
    "Units {pairs}: share spikes to within half a millisecond, as when one cell is counted twice. "
    "Such a pair is flagged and gets no synapse, but each unit may show the other's synapses as "
    "its own.",
    "Merge the units, or drop one.",
)
SPLIT_BURST = Notice(
    "split_burst",
    "Units {pairs}: may be one cell whose bursts were split, as nearly every spike of the second "
    "follows one of the first. Timing cannot tell this from a synapse, so such a pair is flagged "
    "and gets none.",
    "Compare the waveforms.",
)
SHADOW = Notice(
    "shadow",
    "Units {pairs}: hardly ever fire within a millisecond or so of each other, as when a sorter "
    "misses spikes that overlap. Those lags are not counted as inhibition.",
)
DRIFT = Notice(
    "drift",
    "{units}: the rate changes more than {ratio:g}-fold over the recording. Synapses allow for "
    "such drift, but couplings may reflect it.",
    "Consider {--epochs} in which rates are steady.",
)
SHARED_INPUT = Notice(
    "shared_input",
    "Units fire together {ratio:.3g} times as often as by chance, as in network bursts. Couplings "
    "include such shared input.",
    "Read connections from the synapses.",
)
NOT_SINGLE_CELLS = Notice(
    "not_single_cells",
    "{units}: not sorted into single cells, so given no cell type. Their edges join groups of "
    "cells.",
)
MIXED_SIGNS = Notice(
    "mixed_signs",
    "{units}: clearly excites some units and inhibits others, which one cell rarely does. Each "
    "edge keeps its sign.",
    "Check for merged cells, and for inhibition relayed by a cell that was not recorded.",
)
FIXED_SEQUENCE = Notice(
    "fixed_sequence",
    "{units}: the latencies of the peaks among them add up, as when units answer a stimulus or a "
    "volley in a fixed order. Their pairs are flagged and get no synapse, and they get no type.",
    "Use {--epochs} that leave the responses out.",
)

# In the fit of the couplings
NOT_CONVERGED = Notice(
    "not_converged", "The fit did not converge in {n} iterations. {units}: {state}.", "{remedy}"
)
STATES_UNSETTLED = Notice(
    "not_converged", "The forward-backward states did not settle.", "Use e_step='forward'."
)
FOLDS_UNSETTLED = Notice(
    "not_converged",
    "Some fits did not converge: see the `converged` column.",
    "Raise max_iterations.",
)
HALF_UNSETTLED = Notice(
    "not_converged",
    "The fit of a half did not converge.",
    "Fit with more max_iterations, and try again.",
)
EMISSIONS_RESTRAINED = Notice(
    "emissions_restrained",
    "The fit would not settle with freely learned emissions, so it was started again with "
    "{prior}. The emissions stay near their start values, and the couplings' size depends on "
    "those.",
)
IDLE_STATES = Notice(
    "idle_states",
    "{units}: the inactive state accounts for nearly every spike, as for a Poisson train, so "
    "their couplings are poorly determined.",
    "An emission_prior keeps both states in use.",
)
EXTREME_COUPLINGS = Notice(
    "extreme_couplings",
    "{units}: some outgoing couplings exceed {limit:g} in size. These usually magnify a faint "
    "trace of shared input in a source that is seldom active.",
    "Do not interpret them. An l2_penalty in the prior removes them.",
)
INFLATED_COUPLINGS = Notice(
    "inflated_couplings",
    "The spikes leave {share:.0%} of the latent states' variance unknown. The forward-backward "
    "objective then rewards large couplings, and inflates them.",
    "Prefer e_step='forward'.",
)

# In a batch
FAILED = Notice("failed", "{n} of {total} gave no result (see `error`), first: {error}")
