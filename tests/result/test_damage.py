"""What saves always loads, and what is damaged never does."""

import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import quantities as pq

import elephant_spikising as es
from elephant_spikising.core.tree import storable

SAVED = Path(__file__).parents[1] / "released/stored/v1_trials.npz"
DAMAGED = "not a saved Connectivity, or is damaged"


def rewritten(path, name, change):
    with zipfile.ZipFile(SAVED) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            new.writestr(member, (change if member == name else bytes)(old.read(member)))
    return path


def with_annotation(value):
    result = es.load_connectivity(SAVED)
    return replace(result, annotations=tuple({"x": value} for _ in result.unit_ids))


def test_odd_annotations_are_simplified_so_that_they_load(tmp_path):
    loop, deep, boxed = {"n": 1}, [], np.empty(1, object)
    loop["self"], boxed[0] = loop, boxed
    for _ in range(5000):
        deep = [deep]
    pitch = pq.UnitQuantity("test_pitch", 20 * pq.um)
    odd = {
        "loop": loop,
        "deep": deep,
        "boxed": boxed,
        "pitch": 2 * pitch,
        "own": 3 * pq.UnitQuantity("test_licks"),
        "compound": 2 * pq.CompoundUnit("1/(30*kHz)"),
        "objects": pq.Quantity(np.array([1, 2.5], object), "ms"),
        "masked": np.ma.array([1, 2], mask=[0, 1]),
    }
    result = with_annotation(storable(odd))
    result.save(tmp_path / "a.npz")
    loaded = es.load_connectivity(tmp_path / "a.npz")
    assert loaded == result
    kept = loaded.annotations[0]["x"]
    assert (kept["loop"], kept["masked"]) == ({"n": 1, "self": "..."}, [1, None])
    assert float(kept["pitch"].rescale("um")) == pytest.approx(40)
    assert kept["objects"].rescale("ms").magnitude.tolist() == [1, 2.5]
    assert "test_licks" in kept["own"]
    for value in (np.array([None]), 2 * pitch):
        with pytest.raises(TypeError, match="cannot be saved"):
            with_annotation(value).save(tmp_path / "a.npz")


def test_a_flipped_bit_is_an_error_or_changes_nothing(tmp_path):
    whole, path = es.load_connectivity(SAVED), tmp_path / "a.npz"
    rng, errors = np.random.default_rng(0), []
    for content in SAVED.read_bytes(), rewritten(path, "", bytes).read_bytes():
        # The first array's header, the archive's directory, and anywhere.
        for place in [*range(40, 110, 2), *range(-90, 0, 3), *rng.integers(len(content), size=30)]:
            flipped = bytearray(content)
            flipped[place] ^= 1 << rng.integers(8)
            path.write_bytes(flipped)
            try:
                assert es.load_connectivity(path) == whole
            except ValueError as error:
                errors.append(str(error))
    assert len(errors) > 100
    assert all(DAMAGED in error for error in errors)


@pytest.mark.parametrize("shape", [(1,), (10**12,)])
def test_a_declared_shape_must_be_the_true_one(shape, tmp_path):
    def change(content):
        array, stream = np.load(io.BytesIO(content)), io.BytesIO()
        header = np.lib.format.header_data_from_array_1_0(array) | {"shape": shape}
        np.lib.format.write_array_header_1_0(stream, header)
        return stream.getvalue() + array.tobytes()

    with pytest.raises(ValueError, match=DAMAGED):
        es.load_connectivity(rewritten(tmp_path / "a.npz", "arr_0.npy", change))


@pytest.mark.parametrize(
    ("field", "key", "value"),
    [("duration", "units", None), ("duration", "units", {}), ("unit_ids", "value", ["a"])],
)
def test_a_header_that_makes_no_sense(field, key, value, tmp_path):
    def change(content):
        header, stream = json.loads(np.load(io.BytesIO(content)).tobytes()), io.BytesIO()
        header["content"]["value"][field][key] = value
        np.save(stream, np.frombuffer(json.dumps(header).encode(), "u1"))
        return stream.getvalue()

    with pytest.raises(ValueError, match=DAMAGED):
        es.load_connectivity(rewritten(tmp_path / "a.npz", "header.npy", change))
