"""The result of an analysis."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq

from ._frozen import ComparedByValue, freeze
from ._spikes import Array
from .diagnostics import Diagnostics
from .findings import UnitId, name_units
from .parameters import Parameters
from .recording.trials import identify, load_trains
from .synaptic_evidence import Synapses

if TYPE_CHECKING:
    import neo
    import pandas as pd

_PREFIX = "spikising_"
_Z_95 = 1.959964


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Connectivity(ComparedByValue):
    """A fitted network. Every pair matrix is ``[target, source]``, in the order of the input.

    Attributes
    ----------
    parameters : Parameters
        The fitted model. An untested unit is unconnected and never active.
    standard_error_matrix : numpy.ndarray
        The standard errors of the couplings, if the model is right; NaN for an untested pair and
        on the diagonal. They say nothing of shared input.
    dale_score : numpy.ndarray
        The paper's phi: above one half where a unit's outgoing couplings sum to more than zero.
        It is no calibrated probability, and unconnected units score near 0 or 1 too.
    unit_ids : tuple
        Each unit's ``unit_id`` annotation, else its name, else its position.
    annotations : tuple of dict
        The annotations of each input train.
    spike_counts : numpy.ndarray
        Each unit's spikes in the time analysed.
    duration : quantities.Quantity
        The time analysed, without the gaps between epochs.
    tested : numpy.ndarray
        False for a unit with too few spikes to fit.
    diagnostics : Diagnostics
        Convergence, findings, settings and versions.
    synapses : Synapses or None
        The synaptic evidence, once `detect_synapses` has weighed it.
    """

    parameters: Parameters
    standard_error_matrix: Array
    dale_score: Array
    unit_ids: tuple[UnitId, ...]
    annotations: tuple[dict[str, Any], ...]
    spike_counts: Array
    duration: pq.Quantity
    tested: Array
    diagnostics: Diagnostics
    synapses: Synapses | None = None

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def coupling_matrix(self) -> Array:
        """The effective couplings J: whose state predicts whose. They are not synapses."""
        return self.parameters.coupling_matrix

    def couplings(self) -> pd.DataFrame:
        """The effective couplings, a row per ordered pair.

        Returns
        -------
        pandas.DataFrame
            ``source``, ``target``, ``coupling``, its ``standard_error`` and 95% interval
            (``coupling_low``, ``coupling_high``), and ``tested``, which is False (with a coupling
            of 0) where either unit had too few spikes. A penalty pulls the interval towards 0.
        """
        import pandas as pd

        source, target = np.nonzero(~np.eye(len(self.unit_ids), dtype=bool))
        ids = pd.Index(self.unit_ids)
        coupling = self.coupling_matrix[target, source]
        error = self.standard_error_matrix[target, source]
        return pd.DataFrame(
            {
                "source": ids[source],
                "target": ids[target],
                "coupling": coupling,
                "standard_error": error,
                "coupling_low": coupling - _Z_95 * error,
                "coupling_high": coupling + _Z_95 * error,
                "tested": self.tested[source] & self.tested[target],
            }
        )

    def edges(self, *, all_pairs: bool = False) -> pd.DataFrame:
        """The called synapses, the surest first.

        Parameters
        ----------
        all_pairs : bool
            List every ordered pair, with a ``status``: called, absent, untested (too few spikes)
            or flagged (a sorting artefact, or a fixed sequence of responses).

        Returns
        -------
        pandas.DataFrame
            ``source``, ``target``, ``sign``, ``probability``, ``log_odds`` and ``latency_ms``;
            ``transmission`` (extra target spikes per source spike), with its 95% interval in
            ``transmission_low`` and ``transmission_high``; the least that would surely be found,
            in ``detectable_excitation`` and ``detectable_inhibition``; the effective
            ``coupling``; and ``distance_um`` if the units have positions.
        """
        from .edge_table import edge_table

        return edge_table(self, all_pairs)

    def to_networkx(self) -> Any:
        """The called synapses as a graph, with an arrow from each source to its target.

        Returns
        -------
        networkx.DiGraph
            Every unit is a node, named by its id. Nodes carry the columns of `units`, with
            ``x_um``, ``y_um`` and ``z_um`` where known; edges carry those of `edges`.
        """
        from .edge_table import edge_graph

        return edge_graph(self)

    def units(self) -> pd.DataFrame:
        """What is known of each unit, a row per unit.

        Returns
        -------
        pandas.DataFrame
            Its id, spike count and rate; its ``type``, which comes from its synapses alone; its
            Dale score, field and emission parameters (NaN if untested); and in ``flags`` the
            kinds of the findings that name it. With synapses, also ``excitatory_probability``
            and the numbers of called edges, ``n_outgoing`` and ``n_incoming``.
        """
        import pandas as pd

        parameters, findings = self.parameters, self.diagnostics.findings
        fitted = {
            "dale_score": self.dale_score,
            "local_field": parameters.local_field,
            "active_rate_hz": parameters.active_rate.magnitude,
            "inactive_rate_hz": parameters.inactive_rate.magnitude,
            "recovery_time_ms": 1e3 * parameters.recovery_time.magnitude,
            "refractory_period_ms": 1e3 * parameters.refractory_period.magnitude,
        }
        synaptic: dict[str, Any] = {"type": "undetermined"}
        if synapses := self.synapses:
            synaptic = {
                "type": np.array(["inhibitory", "undetermined", "excitatory"])[synapses.types + 1],
                "excitatory_probability": synapses.excitatory_probability,
                "n_outgoing": np.count_nonzero(synapses.sign_matrix, axis=0),
                "n_incoming": np.count_nonzero(synapses.sign_matrix, axis=1),
            }
        flags = (
            dict.fromkeys(finding.kind for finding in findings if unit in finding.unit_ids)
            for unit in self.unit_ids
        )
        return pd.DataFrame(
            {
                "unit_id": self.unit_ids,
                "n_spikes": self.spike_counts,
                "rate_hz": self.spike_counts / float(self.duration),
                "tested": self.tested,
                **synaptic,
                **{name: np.where(self.tested, values, np.nan) for name, values in fitted.items()},
                "flags": [", ".join(kinds) for kinds in flags],
            }
        )

    def annotate_spiketrains(self, spiketrains: Iterable[neo.SpikeTrain]) -> list[neo.SpikeTrain]:
        """Copy spike trains, adding each unit's row of `units` to its annotations.

        The names gain the prefix ``spikising_``, and the values are plain numbers and text, which
        NixIO stores. Missing values are left out.

        Parameters
        ----------
        spiketrains : list of neo.SpikeTrain
            Any of the analysed units, in any order. They are matched by id, and not changed.

        Returns
        -------
        list of neo.SpikeTrain
        """
        trains = identify(load_trains(spiketrains))
        rows = dict(zip(self.unit_ids, self.units().to_dict("records"), strict=True))
        anonymous = any(
            t.annotations.get("unit_id") is None and not t.name for t in trains.values()
        )
        if anonymous and len(trains) < len(rows):
            raise ValueError(
                "Trains without a name or unit_id are matched by position, so some of them cannot "
                "be told apart. Pass all of them, in the order in which they were analysed."
            )
        unknown = [unit for unit in trains if unit not in rows]
        if unknown:
            raise ValueError(
                f"{name_units(unknown)}: not in this result, whose ids start with "
                f"{self.unit_ids[0]!r}. Pass the trains that were analysed, under the same ids."
            )
        copies = []
        for unit, train in trains.items():
            copy = train.copy()
            kept = {k: v for k, v in train.annotations.items() if not k.startswith(_PREFIX)}
            known = {k: v for k, v in rows[unit].items() if v == v and v != ""}
            copy.annotations = kept | {_PREFIX + name: value for name, value in known.items()}
            # NixIO renames a train that has no name, which would change its id.
            copy.annotations["unit_id"] = copy.annotations.pop(_PREFIX + "unit_id")
            copies.append(copy)
        return copies

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result to one file, which `load_connectivity` opens.

        A file of that name is replaced, but only once the new one is complete.

        Parameters
        ----------
        path : str or path-like
            Used as it is; ``.npz`` is the usual ending.
        """
        from .io.result import save_connectivity

        save_connectivity(self, path)

    def __repr__(self) -> str:
        diagnostics, n_tested = self.diagnostics, int(self.tested.sum())
        untested = "" if self.tested.all() else f" ({np.sum(~self.tested)} untested)"
        state = "converged in" if diagnostics.converged else "NOT converged after"
        kinds = dict.fromkeys(finding.kind for finding in diagnostics.findings)
        lines = [
            f"Connectivity of {len(self.unit_ids)} units{untested}"
            f", from {self.spike_counts.sum():,} spikes in {float(self.duration):.5g} s",
            f"  fit:       {1e3 * float(self.parameters.bin_size):g} ms bins, {state} "
            f"{diagnostics.n_iterations} iterations",
            f"  couplings: {np.count_nonzero(self.coupling_matrix):,} of "
            f"{n_tested * (n_tested - 1):,} are not zero (effective couplings, not synapses)",
            f"  synapses:  {self.synapses or 'not yet sought; see detect_synapses'}",
            f"  findings:  {', '.join(kinds) + '; see .diagnostics' if kinds else 'none'}",
        ]
        return "\n".join(lines)
