"""Ids that start again, and what is no unit."""

import ast
import re

import pandas as pd
import pytest

from elephant_spikising.cli.parser import build_parser
from elephant_spikising.io.files import Columns

ROWS = "{0},1,0.5\n{1},1,0.75\n{0},2,1.25\n{1},1,1.5\n{0},1,2.25\n"
APART = [[0.5, 2.25], [1.25], [0.75, 1.5]]


def remedy(message):
    return ast.literal_eval(re.search(r"columns=(\(\(.*?\), .*?\))", str(message))[1])


@pytest.mark.parametrize(
    ("heading", "values", "annotation"),
    [
        ("probe", "AB", "probe"),
        ("Shank", (1, 2), "shank"),
        ("group", (0, 1), "shank"),
        ("tetrode", (1, 2), "channel_id"),
        ("brain_area", ("CA1", "V1"), "region"),
        ("hemisphere", "LR", None),
        ("Sonde", (1, 2), None),
    ],
)
def test_units_stay_apart_whatever_the_column_is_called(heading, values, annotation, read_content):
    content = f"{heading},cluster,time\n" + ROWS.format(*values)
    outcome = read_content(content)
    assert list(outcome.times.values()) == APART
    if annotation:
        assert outcome.annotation(annotation) == [values[0], values[0], values[1]]
    merged = read_content(content, columns=remedy(outcome.findings["joined_ids"]))
    assert merged.ids == [1, 2]
    again = read_content(content, columns=remedy(merged.findings["column_ignored"]))
    assert again.times == outcome.times


def test_channel_unit_and_time_with_no_header(read_content):
    with pytest.raises(ValueError, match="several columns repeat") as error:
        read_content(ROWS.format(1, 2))
    for columns in (remedy(error.value), (1, 2)):
        outcome = read_content(ROWS.format(1, 2), columns=columns)
        assert (list(outcome.times.values()), outcome.annotation("channel_id")) == (
            APART,
            [1, 1, 2],
        )


@pytest.mark.parametrize("heading", ["id", "sortcode"])
def test_what_varies_within_an_electrode_is_a_sorted_unit(heading, read_content):
    outcome = read_content(f"electrode,{heading},time\n" + ROWS.format(7, 8))
    assert (outcome.ids, outcome.annotation("channel_id")) == (["7_1", "7_2", "8_1"], [7, 7, 8])
    assert outcome.annotation("quality") == [None] * 3


def test_a_faulty_first_time_is_no_title(read_content):
    content = ROWS.format(1, 2)
    with pytest.raises(ValueError, match=r"Line 1, column 3: '#DIV/0!'"):
        read_content(content.replace("0.5", "#DIV/0!"), columns=((0, 1), 2))
    assert read_content("\uff11" + content[1:], columns=((0, 1), 2)).ids == ["1_1", "1_2", "2_1"]


def test_what_describes_a_spike_or_a_moment_splits_nothing(convert):
    rows = range(1000)
    frame = pd.DataFrame({"unit": [k % 2 for k in rows], "time": [k / 8 for k in rows]})
    told = frame.assign(amplitude=[k % 7 for k in rows], stimulus=["a", "a", "b", "b"] * 250)
    outcome = convert(told.assign(row=rows, size=frame.time / 3), time_unit="s")
    assert (outcome.ids, outcome.findings) == ([0, 1], {})
    outcome = convert(frame.assign(drug=["none"] * 300 + ["a"] * 300 + ["b"] * 400))
    assert outcome.findings["column_ignored"].unit_ids == (0, 1)


def test_joined_ids_that_look_alike_are_not_merged(read_content):
    with pytest.raises(ValueError, match="repeated"):
        read_content("a,b,time\nx_1,2,0.5\nx,1_2,0.75\n", columns=(("a", "b"), "time"))


@pytest.mark.parametrize(
    "columns", [Columns((0, 1), 2), Columns(("unit",), "t", True), Columns((), "s/#")]
)
def test_the_command_line_takes_the_columns_that_a_message_gives(columns):
    flag = columns.spelt().terminal.replace("'", "").split()
    given = Columns.of(build_parser().parse_args(["check", "x", *flag]).columns)
    assert given.spelt() == columns.spelt()


def test_sweeps_are_the_time_observed(read_content):
    head = "ch_12A_unit_0\tch_13A_unit_0\tSweep_Start\tSweep_Stop\n"
    outcome = read_content(head + "0.5\t0.75\t0\t1\n2.5\t2.75\t2\t3\n")
    assert outcome.annotation("channel_id") == ["12A", "13A"]
    assert outcome.annotation("observed")[0].magnitude.tolist() == [0, 1, 2, 3]


def test_names_that_spell_out_an_electrode(convert):
    outcome = convert({name: [0.5] for name in ("sig001a", "sig001b", "TT2_1", "x1")})
    assert outcome.annotation("channel_id") == [1, 1, 2, None]


def test_wells_keep_their_labels(read_content):
    netri = read_content("Time (s),Electrode\n0.5,A1_b2\n0.75,A1_12\n1.5,B1_a4\n")
    assert netri.annotation("well") == ["A1", "A1", "B1"]
    both = "Well ID,Well Label,unit,time\n7,B2,1,0.5\n8,b2,1,0.75\n"
    assert read_content(both).annotation("well") == ["B2", "b2"]
    assert read_content(both, well="b2").times == {"b2_1": [0.75]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n0.29 s,0.5 s\n1.5 s,2 s\n", "Line 2: '0.29 s' is not a number. Remove the unit"),
        ("a;b\n0,29 ms;0,5 ms\n1,5 ms;\n", "Line 2: '0,29 ms' is not a number. Remove the unit"),
        ("unit,time\na,0.29s\nb,0.5s\n", "'0.29s' is not a number. Remove the unit"),
        ("unit,time\n" + "a,2024-01-02 10:00:01\n" * 2000, "Line 2, column 'time': '2024"),
        (
            "unit,time\n" + "".join(f"u {k},2024-01-02 10:00:01\n" for k in range(2000)),
            "Line 2, column 'time': '2024",
        ),
        ("a,b\n" + "2024-01-02T10:00:01,2024-01-02T10:00:02\n" * 9, "is a date or a time of day"),
    ],
    ids=range(6),
)
def test_the_cause_is_named(content, message, read_content):
    with pytest.raises(ValueError, match=message):
        read_content(content)
