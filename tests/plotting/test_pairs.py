"""`plot_pair` and `plot_transmission`."""

import functools

import numpy as np
import pytest
import quantities as pq
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from matplotlib.text import Text

import elephant_spikising as es
from elephant_spikising import plotting
from tests.examples import EXCITER, FOLLOWER, IDS, INHIBITOR, SILENCED, five_units

pytestmark = pytest.mark.filterwarnings("ignore::elephant_spikising.DataWarning")


def column(height=3.4):
    """Axes as wide as a journal's column, 85 mm."""
    return Figure((3.35, height), layout="constrained").add_subplot()


def assert_nothing_is_clipped(ax):
    FigureCanvasAgg(ax.figure).draw()
    drawn = ax.figure.get_tightbbox()
    assert min(drawn.x0, drawn.y0) >= 0
    assert (drawn.max <= ax.figure.get_size_inches()).all()
    assert ax.get_position().width > 0.45
    if legend := ax.get_legend():
        assert not legend.get_window_extent().overlaps(ax.texts[-1].get_window_extent())


@functools.cache
def tables():
    trains, result = five_units()
    halves = {"$a": (0, 60) * pq.s, r"$\b$": (60, 120) * pq.s}
    return {
        "sizes": es.measure_transmission(trains, result),
        "conditions": es.compare_conditions(trains, result, halves),
        "time": es.track_transmission(
            trains, result, step=20 * pq.s, epochs=[(0, 40), (80, 120)] * pq.s
        ),
        "interval": es.short_term_plasticity(trains, result),
    }


def test_a_pair_shows_its_lags_both_autocorrelograms_and_its_distance():
    trains, result = five_units()
    ax = plotting.plot_pair(result, EXCITER, FOLLOWER, spiketrains=trains, ax=column(4))
    source, target = (trains[IDS.index(unit)].magnitude for unit in (EXCITER, FOLLOWER))
    ends = [(source, target), (source, source), (target, target)]
    for axes, (first, second) in zip(ax.figure.axes, ends, strict=True):
        counts, edges, _ = axes.findobj(StepPatch)[0].get_data()
        lags = 1e3 * np.subtract.outer(second, first)
        assert np.abs(counts - np.histogram(lags[lags != 0], edges)[0]).max() <= 1
    assert np.diff(ax.findobj(StepPatch)[0].get_data()[1]).max() < 0.25
    assert ax.get_xlim() == (-10, 10)
    assert "120 µm apart" in ax.texts[-1].get_text().replace("\n", " ")
    assert_nothing_is_clipped(ax)
    with pytest.raises(ValueError, match="Pass the trains that were analysed"):
        plotting.plot_pair(result, EXCITER, FOLLOWER, spiketrains=[x[::2] for x in trains])


def test_the_longest_legend_fits_a_column():
    result = five_units()[1].curate(reject=[(INHIBITOR, SILENCED)])
    assert_nothing_is_clipped(
        plotting.plot_correlogram(result, SILENCED, INHIBITOR, ax=column(2.6))
    )


@pytest.mark.parametrize("show", ["transmission", "gain"])
@pytest.mark.parametrize("kind", ["sizes", "conditions", "time", "interval"])
def test_each_table_is_drawn_within_a_column(kind, show):
    table = tables()[kind]
    ax = plotting.plot_transmission(table, show=show, ax=column())
    assert_nothing_is_clipped(ax)
    points = [line.get_xydata() for line in ax.lines] + [x.get_offsets() for x in ax.collections]
    drawn = np.concatenate(points)[:, int(kind != "sizes")]
    assert np.isin(table[show].dropna(), drawn).all()


@pytest.mark.parametrize("kind", ["sizes", "interval"])
def test_long_ids_fit_a_column(kind):
    table = tables()[kind]
    long = {end: "mouse3_probeA_shank2_" + table[end] + "_cluster" for end in ("source", "target")}
    assert_nothing_is_clipped(plotting.plot_transmission(table.assign(**long), ax=column()))


def test_only_changed_pairs_are_named_and_gaps_break_a_line():
    table = tables()["conditions"].assign(q_value=[0.01, 0.5])
    words = [x.get_text() for x in plotting.plot_transmission(table, ax=column()).findobj(Text)]
    assert f"{EXCITER} → {FOLLOWER}" in words
    assert f"{INHIBITOR} → {SILENCED}" not in words
    line = plotting.plot_transmission(tables()["time"], ax=column()).lines[-1]
    assert np.isnan(line.get_ydata()).tolist() == [False, False, True, False, False]


def test_other_tables_are_refused():
    with pytest.raises(TypeError, match="must come from measure_transmission"):
        plotting.plot_transmission(five_units()[1].edges().drop(columns="transmission_low"))
    with pytest.raises(ValueError, match="no transmission to plot"):
        plotting.plot_transmission(tables()["sizes"].head(0))
