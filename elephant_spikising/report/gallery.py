"""The pairs that the report's gallery shows, as data for its script to draw."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd

from ..core.spikes import Array
from ..io.export import as_cell
from ..plotting._counts import SearchedSpikes
from ..result.connectivity import Connectivity, synapses_of
from ..result.marks import fingerprint

# A pair that was not called is a near miss from this probability on; but there are at least, and at
# most, so many, since in a dense network most pairs reach it.
_NEAR_MISS, _N_MISSES = 0.1, (3, 100)
# Every call and decision is shown. Other pairs are added until the data fill so many bytes.
_MOST_BYTES = 12e6
# Correlograms are kept to this lag, in ms.
_REACH = 30
_NUMBERS = ("probability", "log_odds", "latency_ms", "peak_ms", "transmission", "distance_um")


def gallery(connectivity: Connectivity, spiketrains: Any) -> dict[str, Any] | None:
    """The ``data``, as JSON that is safe inside a script element, and what the page says of it."""
    if connectivity.synapses is None:
        return None
    synapses, ids = synapses_of(connectivity), connectivity.unit_ids
    table = _chosen(connectivity.edges(all_pairs=True))
    place = {unit: row for row, unit in enumerate(ids)}
    near = np.abs(synapses.lags.magnitude) <= _REACH
    pairs, size = [], 0
    for row in table.to_dict("records"):
        if size > _MOST_BYTES and not row["essential"]:
            break
        _, counts, baseline, kernel = synapses.correlogram(row["source"], row["target"])
        source, target = place[row["source"]], place[row["target"]]
        leaning = (
            row["automatic_sign"] or row["sign"] or np.sign(np.nan_to_num(row["transmission"]))
        )
        pair = {
            "source": source,
            "target": target,
            "status": row["group"],
            "sign": int(leaning),
            "decision": row["decision"].removesuffix("ed"),
            "flag": row["flag"].replace("_", " "),
            "same_electrode": bool(row["same_electrode"]),
            **{name: _rounded(row.get(name, np.nan)) for name in _NUMBERS},
            "counts": counts[near].tolist(),
            "baseline": _curve(baseline[near]) if np.isfinite(row["log_odds"]) else None,
            "kernel": _curve(kernel[near]) if kernel.any() else None,
        }
        pairs.append(_json(pair))
        size += len(pairs[-1])

    # As text, since a script's numbers cannot hold every integer.
    names = [str(unit).encode(errors="backslashreplace").decode() for unit in ids]
    units: list[dict[str, Any]] = [{"name": x, "cell": as_cell(x)} for x in names]
    note = _add_autocorrelograms(units, connectivity, spiketrains) if pairs else ""
    head = {
        "recording": fingerprint(ids, connectivity.spike_counts),
        "lags": np.round(synapses.lags.magnitude[near], 4).tolist(),
        "units": units,
    }
    data = f'{_json(head)[:-1]},"pairs":[{",".join(pairs)}]}}'
    return {
        "data": data,
        "n_shown": len(pairs),
        "n_left_out": len(table) - len(pairs),
        "note": note,
    }


def _add_autocorrelograms(units: list[Any], connectivity: Connectivity, spiketrains: Any) -> str:
    """Add them to the units' entries; or say why not, as other spikes may serve the diagnostics."""
    if spiketrains is None:
        return ""
    try:
        spikes = SearchedSpikes(connectivity, spiketrains, connectivity.unit_ids)
    except ValueError as error:
        return f"The autocorrelograms are left out. {error}"
    for unit, entry in zip(connectivity.unit_ids, units, strict=True):
        counts, edges = spikes.autocorrelogram(unit)
        entry |= {"counts": counts.astype(int).tolist(), "reach": round(edges[-1])}
    return ""


def _chosen(table: pd.DataFrame) -> pd.DataFrame:
    """The pairs worth a look, each in the `group` of its automatic status, the essential first."""
    if "decision" not in table:
        table = table.assign(decision="", automatic_status=table["status"], automatic_sign=0)
    status = table["automatic_status"]
    absent = status == "absent"
    n_near = (absent & (table["probability"] >= _NEAR_MISS)).sum()
    missed = absent & (absent.cumsum() <= np.clip(n_near, *_N_MISSES))
    table = table.assign(
        group=status.mask(missed, "near miss"),
        essential=(status == "called") | (table["decision"] != ""),
    )
    rank = table["group"].map({"uncertain": 1, "flagged": 2, "near miss": 3})
    return table.loc[rank.mask(table["essential"], 0).dropna().sort_values(kind="stable").index]


def _rounded(value: float) -> float | None:
    return float(f"{value:.4g}") if np.isfinite(value) else None


def _curve(values: Array) -> list[Any]:
    """A scale, and the values as whole multiples of it, finer than a picture can show."""
    scale = _rounded(np.abs(values).max() / 500) or 1.0
    return [scale, np.rint(values / scale).astype(int).tolist()]


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
