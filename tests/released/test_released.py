"""What a release promised still holds. Never rewrite the files in `stored`: add to them."""

import gzip
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import elephant_spikising as es
from elephant_spikising.result.schema import VERSION
from tests.reference import quietly
from tests.released import readings

STORED = Path(__file__).parent / "stored"
RESULTS = sorted(path.stem for path in STORED.glob("*.npz"))
RELEASES = sorted(STORED.glob("interface_*.json"))


def differences(old, new, tolerance=1e-12, where=""):
    """The places where `new` lacks something of `old`, or has another value. It may have more."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from differences(old[key], new.get(key, "missing"), tolerance, f"{where}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for place, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, tolerance, f"{where}/{place}")
    elif isinstance(old, float) and isinstance(new, float):
        if not np.isclose(old, new, rtol=tolerance, atol=tolerance, equal_nan=True):
            yield where, old, new
    elif old != new:
        yield where, old, new


def expected(name):
    return json.loads(gzip.decompress((STORED / f"{name}.json.gz").read_bytes()))


def test_a_difference_is_noticed_at_any_depth_and_an_addition_is_none():
    old = {"a": [1.0, {"b": np.nan}], "c": "x"}
    assert not list(differences(old, {"a": [1.0, {"b": np.nan, "new": 1}], "c": "x"}))
    found = differences(old, {"a": [1.001, {"b": 0.0}]})
    assert [each[0] for each in found] == ["/a/0", "/a/1/b", "/c"]


def test_every_format_version_has_a_file():
    assert {name.split("_")[0] for name in RESULTS} == {f"v{k + 1}" for k in range(VERSION)}


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_result_opens_with_the_values_that_it_had(name, tmp_path):
    result = es.load_connectivity(STORED / f"{name}.npz")
    assert not list(differences(expected(name)["stored"], readings.stored_values(result)))
    result.save(tmp_path / "again.npz")
    assert es.load_connectivity(tmp_path / "again.npz") == result


@pytest.mark.parametrize("name", [name for name in RESULTS if "derived" in expected(name)])
def test_a_saved_fit_still_gives_the_same_states(name):
    found = readings.derived_values(es.load_connectivity(STORED / f"{name}.npz"), name[3:])
    assert not list(differences(expected(name)["derived"], found, tolerance=1e-6))


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_every_name_argument_and_flag_remains(path):
    old, new = json.loads(path.read_text())["interface"], readings.interface()
    for name, arguments in old.items():
        added = [value for key, value in new[name].items() if key not in arguments]
        assert not any(x["required"] if isinstance(x, dict) else x[-1] for x in added), name
    # An argument may gain a default.
    changed = differences(old, new)
    assert not [x for x in changed if not (x[0].endswith("/required") and x[2] is False)]


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_every_column_remains_in_its_order(path, tmp_path):
    new = readings.table_columns(tmp_path)
    for table, columns in json.loads(path.read_text())["columns"].items():
        assert [name for name in new[table] if name in columns] == columns, table


@pytest.mark.parametrize("path", sorted(STORED.glob("batch_*.zip")), ids=lambda path: path.stem)
def test_a_batch_folder_is_not_overwritten_unasked(path, tmp_path):
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    table = quietly(es.run_batch, [tmp_path / "a.csv"], tmp_path / "out", report=False)
    assert table["status"].item() in ("kept", "exists")
    del before[tmp_path / "out/summary.csv"]
    assert {file: file.read_bytes() for file in before} == before
    assert len(es.load_connectivity(tmp_path / "out/a/result.npz").edges()) == 1
