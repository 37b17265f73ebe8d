"""The tables of measured synapses: their sizes, and how those change."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from . import _style as style
from ._graph import _short_names

_LABELS = {"transmission": "Transmission", "gain": "Gain over baseline"}
_NO_EFFECT = {"transmission": 0, "gain": 1}
# Okabe and Ito's colours, without the two that stand for a sign.
_COLOURS = (style.INK, style.ACCENT, "#CC79A7", "#E69F00", "#56B4E9", "#999999")
_MARKERS = "os^DvP"
_MOST_NAMED, _MOST_CHANGES_NAMED, _LEVEL = 24, 8, 0.05
_LONGEST_ID = 12

# A title, notes, and the entries of a legend.
_Heading = tuple[str, list[str], list[Any]]


def plot_transmission(
    table: pd.DataFrame, *, show: str = "transmission", ax: Axes | None = None
) -> Axes:
    """Plot a table of measured synapses with its 95% intervals, at a journal's column width.

    ======================================= ========================================================
    From                                    Drawn
    ======================================= ========================================================
    ``measure_transmission``                A row per pair, the largest at the top.
    ``compare_conditions``                  Each condition against the reference. Pairs that changed
                                            at q < 0.05 are filled and named.
    ``track_transmission``                  A line per pair, over time.
    ``short_term_plasticity``               A line per pair, over the preceding interval.
    ======================================= ========================================================

    More than six lines are drawn in grey without intervals, under their median.

    Parameters
    ----------
    table : pandas.DataFrame
        From one of those functions, or some of its rows.
    show : {"transmission", "gain"}
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if show not in _LABELS:
        raise ValueError(f"show must be 'transmission' or 'gain', not {show!r}.")
    needed = {"source", "target", show, f"{show}_low", f"{show}_high"}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table):
        raise TypeError(
            "table must come from measure_transmission, compare_conditions, track_transmission or "
            f"short_term_plasticity, with the columns {', '.join(sorted(needed))}."
        )
    if not np.isfinite(table[show]).any():
        raise ValueError(f"The table has no {show} to plot. Choose pairs that have spikes.")
    kinds = {"condition": _conditions, "start_s": _time_course, "interval_ms": _by_interval}
    draw = next((each for column, each in kinds.items() if column in table), _sizes)
    height = float(np.clip(1.3 + 0.15 * len(table), 1.8, 4.4)) if draw is _sizes else 3.4
    ax = style.axes(ax, (3.4, height))
    names, pattern = _names(table)
    title, notes, keys = draw(ax, table.assign(pair=names), show)
    style.set_heading(ax, title, notes + [f"Ids are {pattern}"] * bool(pattern), keys)
    return ax


def _names(table: pd.DataFrame) -> tuple[list[str], str]:
    """Each row's pair; and if long ids had to lose the words that they share, their pattern."""
    ids = list(dict.fromkeys([*table["source"], *table["target"]]))
    short, pattern = [str(unit) for unit in ids], ""
    if max(map(len, short)) > _LONGEST_ID:
        short, pattern = _short_names(ids)
    name = {unit: style.label(x, _LONGEST_ID) for unit, x in zip(ids, short, strict=True)}
    pairs = zip(table["source"], table["target"], strict=True)
    return [f"{name[source]} → {name[target]}" for source, target in pairs], pattern


def _limits(table: pd.DataFrame, name: str) -> tuple[Any, Any]:
    """An interval's ends. One without an upper limit is drawn as far as any other reaches."""
    ends = table[[name, f"{name}_high"]].to_numpy(float)
    return table[f"{name}_low"], table[f"{name}_high"].clip(
        upper=ends[np.isfinite(ends)].max(initial=0)
    )


def _left_out(n: int) -> list[str]:
    return [f"{n:,} without a size left out"] * bool(n)


def _sizes(ax: Axes, table: pd.DataFrame, show: str) -> _Heading:
    shown = table.dropna(subset=show).sort_values(show, kind="stable")
    rows, named = np.arange(len(shown)), len(shown) <= _MOST_NAMED
    low, high = _limits(shown, show)
    signs = (low > _NO_EFFECT[show]).astype(int) - (high < _NO_EFFECT[show])
    colours = [style.SIGN_COLOURS[sign] for sign in signs]
    ax.axvline(_NO_EFFECT[show], color=style.MUTED, linewidth=0.5)
    ax.hlines(rows, low, high, colours, linewidth=1 if named else 0.5)
    ax.scatter(shown[show], rows, 14 if named else 3, colours, linewidths=0, zorder=3)
    ax.set(xlabel=_LABELS[show], ylim=(-0.7 - 0.01 * rows.size, 1.01 * rows.size - 0.3))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    if named:
        names = [each.replace(" → ", " →\n") if len(each) > 20 else each for each in shown["pair"]]
        ax.set_yticks(rows, names, **style.PLAIN)
    else:
        ax.set(yticks=[], ylabel=f"{len(shown):,} pairs, by size")
    notes = ["With 95% intervals", *_left_out(len(table) - len(shown))]
    return "Synapses", notes, []


def _conditions(ax: Axes, table: pd.DataFrame, show: str) -> _Heading:
    before, q_value = f"reference_{show}", "gain_q_value" if show == "gain" else "q_value"
    shown, keys = table.dropna(subset=[show, before]), []
    conditions = list(shown.groupby("condition", sort=False, dropna=False))
    for (name, rows), colour, marker in zip(conditions, cycle(_COLOURS[1:]), cycle(_MARKERS)):
        for changed, part in rows.groupby(rows[q_value] < _LEVEL):
            ink, order = (colour, 3) if changed else (style.FAINT, 2)
            ax.hlines(part[show], *_limits(part, before), ink, linewidth=0.7, zorder=order)
            ax.vlines(part[before], *_limits(part, show), ink, linewidth=0.7, zorder=order)
            fill, edge = (colour, colour) if changed else ("white", style.MUTED)
            ax.scatter(
                part[before],
                part[show],
                14,
                fill,
                marker=marker,
                ec=edge,
                lw=0.6,
                zorder=order + 0.5,
            )
        keys.append(style.key(style.label(name), colour, marker, markersize=4))
    ends = (*ax.get_xlim(), *ax.get_ylim(), _NO_EFFECT[show])
    span = min(ends), max(ends)
    ax.plot(span, span, color=style.MUTED, linewidth=0.5, zorder=1)
    ax.set(xlim=span, ylim=span)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    changes = shown[shown[q_value] < _LEVEL]
    if len(changes) <= _MOST_CHANGES_NAMED:
        _name_points(ax, changes[[before, show]].to_numpy(), changes["pair"].tolist(), span)
    quantity, several = show.capitalize(), table["condition"].nunique() > 1
    ax.set_xlabel(f"{quantity}, {style.label(table['reference'].iloc[0])}", **style.PLAIN)
    own = "each condition" if several else style.label(table["condition"].iloc[0])
    ax.set_ylabel(f"{quantity}, {own}", **style.PLAIN)
    notes = [
        f"Filled: {len(changes):,} of {len(shown):,} changed, at q < {_LEVEL}",
        *_left_out(len(table) - len(shown)),
    ]
    return "Synapses by condition", notes, keys * several


def _name_points(ax: Axes, points: Any, names: list[str], span: tuple[float, float]) -> None:
    """Names on the side away from the diagonal, moved apart where they would collide."""
    places, taken = (points - span[0]) / (span[1] - span[0]), list[tuple[float, float]]()
    for k in np.argsort(-np.abs(places[:, 1] - places[:, 0])):
        (x, y), way = places[k], 1 if places[k, 1] > places[k, 0] else -1
        y += 0.05 * way
        while any(abs(x - a) < 0.35 and abs(y - b) < 0.055 for a, b in taken):
            y += 0.02 * way
        taken.append((x, y))
        leftwards = x > (0.25 if way > 0 else 0.75)
        ax.annotate(
            names[k],
            points[k],
            (x + (-0.04 if leftwards else 0.04), y),
            textcoords="axes fraction",
            ha="right" if leftwards else "left",
            va="center",
            fontsize="x-small",
            arrowprops={"arrowstyle": "-", "lw": 0.3, "shrinkA": 0, "color": style.MUTED},
            zorder=5,
            **style.PLAIN,
        ).set_in_layout(False)


def _time_course(ax: Axes, table: pd.DataFrame, show: str) -> _Heading:
    unit, scale = ("min", 60) if table["stop_s"].max() - table["start_s"].min() > 600 else ("s", 1)
    # A row without a size in each gap between epochs breaks the line there.
    starts, stops = (np.unique(table[name]) for name in ("start_s", "stop_s"))
    gaps = stops[:-1][~np.isclose(stops[:-1], starts[1:], rtol=0, atol=1e-6)]
    breaks = table[["source", "target"]].drop_duplicates().merge(pd.Series(gaps, name="x"), "cross")
    table = pd.concat([table.assign(x=(table["start_s"] + table["stop_s"]) / 2), breaks])
    table["x"] /= scale
    ax.set(xlabel=f"Time ({unit})", xlim=(starts[0] / scale, stops[-1] / scale))
    return _lines(ax, table.assign(place=table["x"]), show, "Synapses over time")


def _by_interval(ax: Axes, table: pd.DataFrame, show: str) -> _Heading:
    ax.set(xscale="log", xlabel="Source's preceding interval (ms)")
    ax.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    table = table.assign(x=table["interval_ms"], place=table["interval_start_ms"])
    return _lines(ax, table, show, "Synapses by interval")


def _lines(ax: Axes, table: pd.DataFrame, show: str, title: str) -> _Heading:
    """A line per pair over `x`. Rows of different pairs that belong together share a `place`."""
    pairs = [
        rows.sort_values("place") for _, rows in table.groupby(["source", "target"], sort=False)
    ]
    ax.axhline(_NO_EFFECT[show], color=style.MUTED, linewidth=0.5)
    keys = []
    if len(pairs) > len(_COLOURS):
        for rows in pairs:
            ax.plot(rows["x"], rows[show], color=style.FAINT, linewidth=0.5)
        median = table.groupby("place")[["x", show]].median()
        ax.plot(median["x"], median[show], color=style.INK, linewidth=1.5)
        note = f"{len(pairs):,} pairs, and their median"
    else:
        for rows, colour, marker in zip(pairs, _COLOURS, _MARKERS, strict=False):
            name, size = rows["pair"].iloc[0], 3 if len(rows) <= 40 else 1
            ax.fill_between(rows["x"], *_limits(rows, show), color=colour, alpha=0.18, lw=0)
            keys += ax.plot(
                rows["x"], rows[show], marker=marker, c=colour, lw=1, ms=size, label=name
            )
        note = "With 95% intervals"
    ax.set_ylabel(_LABELS[show])
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return title, [note], keys
