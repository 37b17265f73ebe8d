"""Networks with known wiring, scores against that wiring, and other methods to compare with.

``python -m elephant_spikising.benchmarks --help`` lists the experiments that are built on them.
"""

from .lif import LIF_VARIANTS, LifNetwork, simulate_lif_network
from .peers import fit_binned_ising, run_tspe
from .scoring import score_connectivity, score_matrix

__all__ = [
    "LIF_VARIANTS",
    "LifNetwork",
    "fit_binned_ising",
    "run_tspe",
    "score_connectivity",
    "score_matrix",
    "simulate_lif_network",
]
