"""Findings in the sorting and the activity."""

from ..findings import Notice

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
