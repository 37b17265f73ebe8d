"""What the plots share: colours, titles, and ids as plain text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D

from ..core.findings import UnitId

# From Okabe and Ito's palette, which stays distinct under the usual kinds of colour blindness.
EXCITATORY, INHIBITORY, ACCENT = "#D55E00", "#0072B2", "#009E73"
INK, MUTED, FAINT, UNTESTED = "#222222", "#666666", "#B8B8B8", "#E2E2E2"
SIGN_COLOURS = {1: EXCITATORY, -1: INHIBITORY, 0: "#969696"}
SIGN_NAMES = {1: "excitatory", -1: "inhibitory", 0: "undetermined"}
SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#00456C", INHIBITORY, "#8FC1DD", "white", "#F0B68A", EXCITATORY, "#853A00"], 255
).with_extremes(bad=UNTESTED)

# For any text that holds a user's label, which may contain a $ or a backslash.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 24


def axes(ax: Axes | None, size: tuple[float, float], *, frame: bool = False) -> Axes:
    """The given axes, or those of a new figure of this size in inches."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="compressed")[1]
    ax.spines[["top", "right"]].set_visible(frame)
    ax.tick_params(labelsize="small")
    return ax


def set_title(ax: Axes, title: str, note: str, *, lift: float = 0) -> None:
    """A title, with a quieter note under it. `lift` leaves that many points free below them."""
    text = ax.annotate(
        note,
        (0, 1),
        (0, 4 + lift),
        xycoords="axes fraction",
        textcoords="offset points",
        va="bottom",
        color=MUTED,
        fontsize="small",
        **PLAIN,
    )
    height = 1.25 * float(text.get_fontsize()) * (note.count("\n") + 1)
    pad = 8 + lift + height
    ax.set_title(title, loc="left", y=1, pad=pad, fontsize="medium", fontweight="bold", **PLAIN)


def label(unit_id: UnitId) -> str:
    """An id on one line. A long one keeps both its ends, where ids usually differ."""
    text = "".join(each if each.isprintable() else " " for each in str(unit_id))
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def side_points(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes, as far as they are known before the layout is made."""
    per_pixel = 72 / ax.figure.dpi
    return per_pixel * ax.bbox.width, per_pixel * ax.bbox.height


def label_units(axis: Axis, unit_ids: Sequence[UnitId], length: float) -> None:
    """Name the units along an axis of this many points: all that fit, else every few."""
    size = float(axis.get_major_ticks(1)[0].label1.get_fontsize())
    least = 1.15 * size * len(unit_ids) / length
    # Once most names must go, a few round steps read better than a dense row of them.
    steps = (1, 2) if least <= 2 else (x * 10**power for power in range(9) for x in (1, 2, 5))
    step = next(x for x in steps if x >= (least if least <= 2 else 2 * least))
    ticks = range(0, len(unit_ids), step)
    labels = [label(unit_ids[tick]) for tick in ticks]
    crowded = 0.62 * size * max(map(len, labels)) > length / len(labels)
    rotation = 90 if crowded and axis.axis_name == "x" else 0  # type: ignore[attr-defined]
    axis.set_ticks(list(ticks), labels, rotation=rotation, **PLAIN)
    axis.set_tick_params(length=2)


def key(name: str, colour: str, marker: str = "", **style: Any) -> Line2D:
    """An entry for a legend: a marker if one is given, else a line."""
    style = {"linestyle": "" if marker else "-"} | style
    return Line2D([], [], label=name, color=colour, marker=marker, **style)


def legend(ax: Axes, handles: Sequence[Any], *, outside: bool = False, **options: Any) -> None:
    """A quiet legend; `outside` puts it to the right, where it hides no data."""
    if outside:
        options |= {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
    if handles:
        options |= {"frameon": False, "fontsize": "small", "handlelength": 1.4}
        # The names are set afterwards, as matplotlib may drop one that starts with an underscore.
        texts = ax.legend(handles, ["name"] * len(handles), **options).get_texts()
        for text, handle in zip(texts, handles, strict=True):
            text.set(text=handle.get_label(), **PLAIN)
