"""Other laboratories' files, against answers that were read independently."""

import json

import pytest
import quantities as pq

OPTIONS = {
    "plexon_text": {"columns": ((0, 1), 2), "time_unit": "s"},
    "mountainsort": {"sampling_rate": 30 * pq.kHz},
    "spyking_circus": {"sampling_rate": 25 * pq.kHz},
}
FOLDERS = [
    *OPTIONS,
    *("sonata", "nest_gdf", "mat_cells", "meanap", "mcs_h5", "mcs_dat", "nex_text", "klusters"),
]


@pytest.mark.parametrize("folder", FOLDERS)
def test_real_files(real_data, read, folder):
    expected = json.loads((real_data / "formats/expected.json").read_text())
    names = [name for name in expected if name.partition("/")[0] == folder]
    assert names
    for name in names:
        outcome = read(real_data / "formats" / name, **OPTIONS.get(folder, {}))
        spikes = [time for times in outcome.times.values() for time in times]
        found = len(outcome.ids), len(spikes), min(spikes), max(spikes)
        keys = "n_units", "n_spikes", "first_spike_s", "last_spike_s"
        assert found == pytest.approx([expected[name][key] for key in keys], rel=0, abs=1e-6)
