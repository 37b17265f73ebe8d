import neo
import numpy as np
import pytest
import quantities as pq

from elephant_spikising.recording.prepare import prepare_recording
from tests.io import writers

SAMPLES = np.array([3000, 6000, 9000, 15000, 24000, 30000])
CLUSTERS = np.array([539, 0, 2, 539, 539, 0])
TIMES = {0: [0.2, 1.0], 2: [0.3], 539: [0.1, 0.5, 0.8]}


@pytest.fixture
def folder(tmp_path):
    np.save(tmp_path / "spike_times.npy", SAMPLES)
    np.save(tmp_path / "spike_clusters.npy", CLUSTERS.astype(np.int32))
    (tmp_path / "params.py").write_text(
        "dat_path = 'C:\\Users\\x.bin'\nsample_rate = 30000. # Hz\n"
    )
    return tmp_path


def test_a_bare_folder_or_one_of_its_files(folder, read):
    for path in (folder, str(folder / "params.py")):
        outcome = read(path)
        assert (outcome.times, outcome.window, outcome.findings) == (TIMES, (0, 1), {})
        assert "quality" not in outcome.trains[0].annotations


def test_old_kilosort_before_curation(folder, read):
    (folder / "spike_clusters.npy").unlink()
    np.save(folder / "spike_times.npy", np.append(SAMPLES, -3).astype(np.uint64)[:, None])
    np.save(folder / "spike_templates.npy", np.append(CLUSTERS, 2).astype(np.uint32)[:, None])
    outcome = read(folder)
    assert outcome.times == TIMES
    assert outcome.findings["outside_window"].unit_ids == (2,)


def test_params_are_never_run(folder, read):
    marker = folder / "ran"
    (folder / "params.py").write_text(f"open({str(marker)!r}, 'w')\nsample_rate = np.float64(3e4)")
    assert read(folder).times == TIMES
    assert not marker.exists()


def test_sampling_rate(folder, read):
    outcome = read(folder, sampling_rate=15 * pq.kHz)
    assert outcome.times[2] == [0.6]
    assert "30000 Hz" in outcome.findings["sampling_rate"].message
    (folder / "params.py").write_text("sample_rate = 30 * 1000")
    with pytest.raises(ValueError, match="Give sampling_rate"):
        read(folder)
    assert read(folder, sampling_rate=30 * pq.kHz).times == TIMES


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("cluster_group.tsv", "cluster_id\tgroup\n0\tgood\n2\tnoise\n539\t\n"),
        ("cluster_group.tsv", "cluster_id\tKSLabel\r\n0\tgood\r\n2\tnoise\r\n7\tgood\r\n"),
        ("cluster_groups.csv", "cluster_id\tgroup\n0\tgood\n2\tnoise\n539\tunsorted\n"),
        ("cluster_groups.csv", '\ufeff"Cluster_ID","Group"\n0,Good\n2,NOISE\n'),
        ("cluster_info.tsv", "id\tKSLabel\tgroup\n0\tmua\tgood\n2\tgood\tnoise\n539\tgood\t\n"),
        ("cluster_KSLabel.tsv", "cluster_id\tKSLabel\n0\tgood\n2\tnoise\n"),
    ],
)
def test_labels(folder, read, name, content):
    (folder / name).write_text(content, encoding="utf-8")
    outcome = read(folder)
    assert (outcome.ids, outcome.annotation("quality")) == ([0, 539], ["good", None])
    assert outcome.findings["noise_left_out"].unit_ids == (2,)
    assert read(folder, labels="good").ids == [0]
    assert read(folder, labels=["Noise", "unlabelled"]).ids == [2, 539]
    assert read(folder, unit_ids=["539", 2]).ids == [2, 539]
    with pytest.raises(ValueError, match="Choose from 'good', 'noise', 'unlabelled'"):
        read(folder, labels="god")


def test_curation_comes_before_the_sorter_s_labels(folder, read):
    (folder / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tgood\n2\tgood\n")
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n")
    assert read(folder, labels="good").ids == [0, 2]
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tmua\n2\tgood\n")
    assert read(folder, labels="good").ids == [2]


@pytest.mark.parametrize("sparse", [False, True])
def test_peak_channel_of_the_commonest_template(folder, read, sparse):
    templates = np.zeros((3, 5, 3))
    templates[[0, 1, 2], 2, [1, 2, 0]] = -9
    if sparse:
        np.save(folder / "template_ind.npy", [[1, -1], [2, 0], [0, 1]])
        templates = np.zeros((3, 5, 2))
        templates[:, 2] = [-9, 1]
    np.save(folder / "templates.npy", templates)
    np.save(folder / "spike_templates.npy", [1, 0, 1, 2, 2, 0])
    np.save(folder / "channel_map.npy", [[4], [5], [7]])
    np.save(folder / "channel_positions.npy", [[0, 0], [16, 20], [32, 60]])
    outcome = read(folder)
    assert outcome.annotation("channel_id") == [5, 7, 4]
    positions = [each.rescale("um").magnitude.tolist() for each in outcome.annotation("position")]
    assert positions == [[16, 20], [32, 60], [0, 0]]

    np.save(folder / "spike_templates.npy", [1, 0])
    assert "no_positions" in read(folder).findings


def test_channel_from_the_cluster_table(folder, read):
    (folder / "cluster_info.tsv").write_text("cluster_id\tch\tgroup\n0\t12\t\n539\t3\t\n")
    assert read(folder).annotation("channel_id") == [12, None, 3]


def test_refusals(folder, read):
    with pytest.raises(ValueError, match="no labels to choose by"):
        read(folder, labels="good")
    with pytest.raises(ValueError, match="unit_ids names '3'"):
        read(folder, unit_ids=[0, 3])
    with pytest.raises(ValueError, match="max_bytes"):
        read(folder, max_bytes=100)
    (folder / "cluster_group.tsv").write_text("")
    with pytest.raises(ValueError, match=r"cluster_group\.tsv has no column"):
        read(folder)
    np.save(folder / "spike_clusters.npy", CLUSTERS[1:])
    with pytest.raises(ValueError, match="different runs"):
        read(folder)
    times = folder / "spike_times.npy"
    times.write_bytes(times.read_bytes()[:-8])
    with pytest.raises(ValueError, match=r"spike_times\.npy is truncated"):
        read(folder)
    times.unlink()
    with pytest.raises(FileNotFoundError, match=r"no spike_times\.npy"):
        read(folder)


def test_labels_left_from_another_run_are_not_used(folder, read):
    info = "cluster_id\tch\tgroup\tn_spikes\n0\t7\tgood\t{}\n2\t7\tnoise\t1\n"
    (folder / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tmua\n2\tgood\n539\tgood\n")
    for count in ("2", "2,0", "2.0E+00", "#N/A"):
        (folder / "cluster_info.tsv").write_text(info.format(count))
        assert read(folder, labels="good").ids == [0]
    (folder / "cluster_info.tsv").write_text(info.format(81))
    for _ in range(2):
        outcome = read(folder, labels="good")
        assert (outcome.ids, outcome.annotation("channel_id")) == ([2, 539], [None, None])
        assert "cluster 0 has 2 spikes, not 81" in outcome.findings["stale_labels"].message
        (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tgood\n2\tnoise\n")


def test_partial_curation_by_the_folder_and_by_neo(folder, read, convert):
    (folder / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tmua\n2\tgood\n539\tmua\n")
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tgood\n")
    np.save(folder / "spike_templates.npy", CLUSTERS)
    (folder / "params.py").write_text("sample_rate = 30000.0\n")
    message = read(folder, labels="good").findings["partial_curation"].message
    assert "2 of the 3 units were not curated" in message
    assert "calls 1 of them good" in message
    trains = list(neo.io.PhyIO(str(folder)).read_segment().spiketrains)
    for outcome in (read(folder), convert(trains)):
        assert outcome.annotation("quality") == ["good", None, "mua"]
    assert [x.get("quality") for x in prepare_recording(trains).annotations] == [
        "good",
        None,
        "mua",
    ]


def test_spikeinterface_s_own_ids_and_shanks(folder, read):
    (folder / "cluster_si_unit_ids.tsv").write_text("cluster_id\tsi_unit_id\n0\t5\n2\t6\n539\t9\n")
    (folder / "cluster_channel_group.tsv").write_text("cluster_id\tchannel_group\n0\t0\n2\t1\n")
    outcome = read(folder)
    assert (outcome.ids, outcome.annotation("unit_name")) == ([0, 2, 539], [5, 6, 9])
    assert (outcome.annotation("shank"), list(outcome.findings)) == ([0, 1, None], ["other_ids"])


def test_peaks_are_those_that_phy_shows(tmp_path, read):
    assert read(writers.phy(tmp_path)).annotation("channel_id") == [0, 1]
    np.save(tmp_path / "whitening_mat_inv.npy", np.diag([1.0, 2.0]))
    np.save(tmp_path / "channel_shanks.npy", [3, 4])
    outcome = read(tmp_path)
    assert (outcome.annotation("channel_id"), outcome.annotation("shank")) == ([1, 1], [4, 4])
    (tmp_path / "cluster_info.tsv").write_text("cluster_id\tch\n2\t0\n")
    assert [float(x[1]) for x in read(tmp_path).annotation("position")] == [0, 20]
    np.save(tmp_path / "spike_templates.npy", np.array([0, 1, 0, 1, 4294967295], "u4"))
    assert "4294967295" in read(tmp_path).findings["no_positions"].message
