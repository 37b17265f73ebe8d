"""How a result came about, and whether its fit can be relied on."""

from __future__ import annotations

import platform
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from .._version import __version__
from ..core.findings import Finding
from ..core.frozen import ComparedByValue, freeze
from ..core.spikes import Array


@dataclass(frozen=True, eq=False, repr=False)
class Selection(ComparedByValue):
    """What `infer_connectivity` chose, and why.

    Attributes
    ----------
    reasons : tuple of str
        A sentence for each choice.
    scores : tuple of dict
        The rows of `table`.
    """

    reasons: tuple[str, ...]
    scores: tuple[dict[str, Any], ...]

    def table(self) -> Any:
        """The candidates' held-out scores, as `cross_validate` gives them; empty if none ran."""
        import pandas as pd

        return pd.DataFrame(list(self.scores))

    def __repr__(self) -> str:
        return "<Selection:" + "".join(f"\n  {reason}" for reason in self.reasons) + ">"


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(ComparedByValue):
    """The record of an analysis.

    Attributes
    ----------
    converged : bool or None
        Whether the parameters settled to within the solver's tolerance; None without a fit.
    objective : numpy.ndarray
        After each iteration, the paper's mean-field objective plus the log-priors, in nats with
        time in seconds. With the forward E-step it can fall slightly near the end. It starts
        afresh where a fit was started again (the finding ``emissions_restrained``).
    remaining_distance : float
        How many standard errors the least settled unit's parameters had left to move.
    findings : tuple of Finding
        What was noticed about the input and the fit.
    settings : dict
        The options that were used, by the names of their arguments.
    versions : dict
        The versions of this package and of the libraries that the numbers depend on.
    selection : Selection or None
        How the settings were chosen, if `infer_connectivity` chose them.
    """

    converged: bool | None
    objective: Array
    remaining_distance: float
    findings: tuple[Finding, ...]
    settings: dict[str, Any]
    versions: dict[str, str]
    selection: Selection | None = None

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def n_iterations(self) -> int:
        """The number of EM iterations that were run."""
        return len(self.objective)

    def _outcome(self) -> str:
        state = "converged in" if self.converged else "NOT converged after"
        return "no fit" if self.converged is None else f"{state} {self.n_iterations} iterations"

    def __repr__(self) -> str:
        findings = "".join(f"\n  {finding.kind}: {finding}" for finding in self.findings)
        return f"<Diagnostics: {self._outcome()}{findings}>"


def library_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("neo", "numba", "numpy", "quantities", "scipy")}
    return {"elephant-spikising": __version__, "python": platform.python_version(), **libraries}
