"""Draw the README's picture, from the simulated network of ``spikising demo``."""

import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import elephant_spikising as es
from elephant_spikising import plotting

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "elephant_spikising", "demo", "-o", folder], check=True)
    connectivity = es.load_connectivity(Path(folder, "result.npz"))

figure, axes = plt.subplots(1, 3, figsize=(12, 4.4), layout="constrained")
plotting.plot_graph(connectivity, ax=axes[0])
for ax, sign in zip(axes[1:], (1, -1), strict=True):
    surest = next(edge for edge in connectivity.edges().itertuples() if edge.sign == sign)
    plotting.plot_correlogram(connectivity, surest.source, surest.target, ax=ax)
figure.savefig(Path(__file__).parent / "figures" / "overview.png", dpi=120)
