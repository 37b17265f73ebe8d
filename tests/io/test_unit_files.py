import pytest
import quantities as pq


@pytest.fixture
def folder(tmp_path):
    def write(files):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode())
        return tmp_path

    return write


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        (["2002.11.26 R2 a4a", "2002.11.26 R2 b1a"], ["a4a", "b1a"]),
        (["unit10.txt", "unit11.txt"], [10, 11]),
        (["rat_cell.txt", "rat_cell2.txt"], ["cell", "cell2"]),
        (["A1_11.csv", "B1_11.csv"], ["A1_11", "B1_11"]),
        (["cell.txt"], ["cell"]),
    ],
)
def test_ids_are_names_less_the_common_prefix(folder, read, names, ids):
    assert read(folder(dict.fromkeys(names, "0.5\n1.5\n"))).ids == ids


@pytest.mark.parametrize(
    "content",
    [
        "0.5\r1.25\r",
        "0,5\r\n\r\n1,25",
        "Time\n0.5\n1.25\n",
        "0.5 1.25\n",
        "0.5,1.25",
        "0.5;\n1.25;\n",
        "# cell 1\n0.5\n1.25\n0\n0\n",
    ],
)
def test_ways_of_saving(folder, read, content):
    files = {"a.txt": content, "b.txt": "", "c.txt": "time\n", ".DS_Store": "\0", "README": "Hi"}
    outcome = read(folder(files | {"raster.png": "\0"}))
    assert outcome.times == {"a": [0.5, 1.25], "b": [], "c": []}
    assert "raster.png" in outcome.findings["files_skipped"].message


def test_samples_written_as_decimals_are_not_seconds(folder, read):
    path = folder({"a": "30000.000000\r", "b": "10000.000000\r"})
    with pytest.raises(ValueError, match="sampling_rate"):
        read(path)
    assert read(path, sampling_rate=20 * pq.kHz).times == {"a": [1.5], "b": [0.5]}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no files"),
        ({"a": "", "b": ""}, "no spikes"),
        ({"a": "0.5\n1x\n2\n"}, "a: Line 2"),
        ({"a": "0.5\n#DIV/0!\n2\n"}, "a: Line 2"),
        ({"a": "unit,time\n1,0.5\n2,0.7\n"}, "several columns"),
        ({"a": "Time (s)\n0.5\n", "b": "Time (ms)\n0.5\n"}, "mix time units"),
    ],
)
def test_refusals(folder, read, files, message):
    with pytest.raises(ValueError, match=message):
        read(folder(files))
