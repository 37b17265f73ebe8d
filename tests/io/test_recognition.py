import sys

import pytest

import elephant_spikising as es
from elephant_spikising.io import formats, recognition

READER = """
import numpy as np
from elephant_spikising.io.recognition import reads
from elephant_spikising.io.source import SECONDS, Source, Unit

@reads("file", lambda clues: clues.start.startswith(b"TOY"))
def read_toy(path, options):
    return Source([Unit("toy", np.frombuffer(path.read_bytes()[3:], "u1") / 10)], SECONDS)
"""


def test_a_new_reader_is_one_file(tmp_path, monkeypatch):
    (tmp_path / "a.toy").write_bytes(b"TOY\x00\x02\x05")
    with pytest.raises(ValueError, match="neither text nor a known format"):
        es.read_spiketrains(tmp_path / "a.toy")
    (tmp_path / "toy.py").write_text(READER)
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    monkeypatch.setattr(recognition, "_SPECIFIC", list(recognition._SPECIFIC))
    assert es.read_spiketrains(tmp_path / "a.toy")[0].magnitude.tolist() == [0, 0.2, 0.5]
    del sys.modules[f"{formats.__name__}.toy"]
