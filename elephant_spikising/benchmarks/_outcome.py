"""What a benchmark hands to the command, and the helpers that shape it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.extras import require


@dataclass(frozen=True)
class Outcome:
    """A benchmark's results, by the stem of the file that each is written to.

    Attributes
    ----------
    tables
        Printed, and written as CSV. The index is not kept.
    details
        Only written: the rows behind the tables, such as one for each seed.
    figures
        Matplotlib figures, written as PNG.
    """

    tables: dict[str, pd.DataFrame]
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)

    def write(self, folder: Path) -> None:
        for stem, table in (self.tables | self.details).items():
            table.to_csv(folder / f"{stem}.csv", index=False)
        for stem, figure in self.figures.items():
            figure.savefig(folder / f"{stem}.png", dpi=100)

    def __str__(self) -> str:
        return "\n\n".join(f"{stem}\n{_as_text(table)}" for stem, table in self.tables.items())


def _as_text(table: pd.DataFrame) -> str:
    """The table, with each score's standard deviation in brackets after it."""
    shown = table.copy()
    for name in table:
        if f"{name}_sd" in table:
            shown[name] = [
                "-" if pd.isna(mean) else f"{mean:.4g}" + ("" if pd.isna(sd) else f" ({sd:.2g})")
                for mean, sd in zip(table[name], shown.pop(f"{name}_sd"), strict=True)
            ]
    return shown.to_string(index=False, na_rep="-", float_format="{:.4g}".format)


def over_seeds(runs: pd.DataFrame, by: Sequence[str], scores: Sequence[str]) -> pd.DataFrame:
    """Each score's mean and, as ``<score>_sd``, its standard deviation over the seeds."""
    groups = runs.groupby(list(by), sort=False)
    table = groups["seed"].nunique().to_frame("seeds")
    for score in scores:
        table[score] = groups[score].mean()
        table[f"{score}_sd"] = groups[score].std()
    return table.reset_index()


def new_figure(rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, Any]:
    """A figure that pyplot does not know of, so that it opens no window, and its flat axes."""
    figure = require("matplotlib.figure", "benchmarks").Figure(size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes
