import numpy as np
import pytest
import quantities as pq

import elephant_spikising as es
from elephant_spikising.report.methods import paragraph
from tests.examples import five_units
from tests.reference import train

pytestmark = pytest.mark.filterwarnings("ignore::elephant_spikising.DataWarning")


def test_synapses_of_other_epochs_are_given_their_own_spikes_and_time():
    trains, result = five_units()
    half = es.detect_synapses(trains, result, epochs=[(0, 60)] * pq.s)
    n_spikes = sum(np.sum(each.magnitude < 60) for each in trains)
    assert f"cross-correlograms of {n_spikes:,} spikes in 60 s" in paragraph(half)
    assert "from cross-correlograms (" in paragraph(result)


def test_a_report_without_a_fit_says_nothing_of_one(tmp_path):
    trains, fitted = five_units()
    pages = []
    for result in (fitted, es.detect_synapses(trains)):
        es.write_report(result, tmp_path / "report.html", spiketrains=trains)
        pages.append((tmp_path / "report.html").read_text(encoding="utf-8"))
    for words in ("Effective coupling", "Ghio", "Active rate", "#diagnostics"):
        assert [words in page for page in pages] == [True, False]
    assert "1 excitatory and 1 inhibitory synapses were called" in pages[1]


def test_a_fixed_sequence_is_not_called_a_sorting_artefact():
    rng, events = np.random.default_rng(0), np.arange(0.5, 299, 0.25)
    answers = [rng.normal(rng.choice(events, 600, False) + 1.3e-3 * k, 5e-4) for k in range(10)]
    times = [np.append(each, rng.uniform(0, 300, 1500)) for each in answers]
    result = es.detect_synapses([train(each, None, 300) for each in times])
    title = [text.get_text() for text in es.plotting.plot_correlogram(result, 0, 2).texts]
    assert "responses to shared events" in paragraph(result)
    assert "Flagged" in title[0]
    assert "artefact" not in paragraph(result) + title[0]


def test_one_drifting_unit_is_not_denied():
    rng = np.random.default_rng(0)
    times = [rng.uniform(0, stop, 600) for stop in (30, 60, 60, 60, 60)]
    trains = [train(each, None, 60) for each in times]
    result = es.infer_connectivity(trains, bin_size=50 * pq.ms, prior=None)
    assert "drift" in {finding.kind for finding in result.diagnostics.findings}
    assert "no more than 25% of them drift" in repr(result.diagnostics.selection)
