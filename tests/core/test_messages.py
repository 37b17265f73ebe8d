import pickle
import re
from pathlib import Path
from string import Formatter

import pytest

import elephant_spikising as es
from elephant_spikising.core import catalogue
from elephant_spikising.core.findings import Notice, from_annotations, to_annotation
from elephant_spikising.core.messages import phrase
from tests.released.readings import interface

SOURCES = {x: x.read_text(encoding="utf-8") for x in Path(es.__file__).parent.rglob("*.py")}
NOTICES = {name: each for name, each in vars(catalogue).items() if isinstance(each, Notice)}


def test_each_front_end_spells_options_and_neither_touches_values():
    inner = ValueError(phrase("Give {--well=}{name!r} or {--overwrite}", name="{--t-stop}"))
    message = phrase("{error}; raise {--max-bins} to {n:,}{ here|}.", error=inner, n=2000)
    message = pickle.loads(pickle.dumps(message))
    assert message == "Give well='{--t-stop}' or overwrite=True; raise max_bins to 2,000 here."
    assert message.terminal == "Give --well '{--t-stop}' or --overwrite; raise --max-bins to 2,000."


def test_every_option_that_a_message_names_is_a_flag():
    named = {flag for text in SOURCES.values() for flag in re.findall(r"\{(--[a-z-]+)", text)}
    assert "--max-bins" in named
    assert named <= set(interface()["spikising fit"])


def test_findings_are_made_only_from_the_catalogue():
    makers = {path.name for path, text in SOURCES.items() if re.search(r"\bFinding\(", text)}
    assert makers == {"findings.py"}


@pytest.mark.parametrize("name", NOTICES)
def test_a_notice_is_used_and_survives_an_annotation(name):
    assert any(f"catalogue.{name}" in text for text in SOURCES.values())
    notice = NOTICES[name]
    fields = {field for _, field, *_ in Formatter().parse(notice.message + notice.remedy) if field}
    values = dict.fromkeys(filter(str.isidentifier, fields - {"to_spiketrains"}), 1.5)
    finding = notice(["a"], **values)
    (back,) = from_annotations([to_annotation([finding])])
    assert (back, back.message.terminal) == (finding, finding.message.terminal)
    assert "--" not in finding.message


def test_annotations_of_the_first_release_are_read():
    (finding,) = from_annotations([{"reader_findings": '[["repeats", "Some text.", [3]]]'}])
    assert finding == es.Finding("repeats", "Some text.", (3,))
