"""Tables as people save them give the trains of the clean file, or a message."""

import gzip

import numpy as np
import pandas as pd
import pytest
import quantities as pq

TIMES = {"c2": [0.25, 1.5, 2.75], "c10": [0.125, 2.0]}
LONG = "unit,time\nc10,0.125\nc2,0.25\nc2,1.5\nc10,2\nc2,2.75\n"
WIDE = "c10,c2\n0.125,0.25\n2,1.5\n,2.75\n"
LONG_MS = "c10,125\nc2,250\nc2,1500\nc10,2000\nc2,2750\n"


def each_line(change):
    return lambda text: "".join(f"{change(line)}\n" for line in text.splitlines())


SAVED = {
    "clean": str,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces after commas": lambda text: text.replace(",", " , "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": lambda text: text.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": each_line(
        lambda x: '"' + x.replace(",", '","').replace(".", ",") + '"'
    ),
    "declared separator": lambda text: "sep=;\n" + text.replace(",", ";"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "windows title": lambda text: f"Rétine, 5 µM\n{text}".encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "titles": lambda text: f"Spikes of mouse 3\nRate,30000\n\n{text}",
    "title with a duration": lambda text: f"Recording time (min): 15\n{text}",
    "comments": lambda text: f"# exported today\n{text}# 5 spikes\n",
    "empty rows": each_line(lambda line: f"{line}\n,\n"),
    "margins": each_line(lambda line: f",{line},,"),
    "remarks": lambda text: text.replace("\n", ",Notes\n", 1).replace("0.25\n", "0.25,odd\n"),
    "footer": lambda text: f"{text}\nTotal,5\nSD,0.5\nExported by the rig\n",
}


@pytest.mark.parametrize("table", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("saved", SAVED)
def test_ways_of_saving(read_content, table, saved):
    outcome = read_content(SAVED[saved](table))
    assert outcome.times == TIMES
    assert outcome.ids == ["c2", "c10"]
    assert ("rows_skipped" in outcome.findings) == (saved == "footer")


@pytest.mark.parametrize(
    "header",
    [
        "Unit,Time (ms)",
        "CHANNEL,TIME [MS]",
        "cluster_id,spike_times_ms",
        "Neuron,time in milliseconds",
        "cell,t/ms",
        "UnitID,TimeMs",
        "unit,ms",
        "# unit,time (msec)",
        "unit,time\n-,ms",
        "unit,Time (ms)\n,(ms)",
        "unit,Time \uff08ms\uff09",
        "Spike times (ms)\nunit,time",
        "Time unit: ms\nunit,time",
        "Time unit,ms\nunit,time",
        "Units: ms\nunit,time",
        "Zelle,Zeit (ms)",
    ],
)
def test_unit_of_time_in_the_header(read_content, header):
    outcome = read_content(f"{header}\n{LONG_MS}")
    assert outcome.times == TIMES
    assert "assumed_seconds" not in outcome.findings


@pytest.mark.parametrize(
    "content",
    [
        "Unit  Time (ms)\n" + LONG_MS.replace(",", "   "),
        "c10 (ms),c2 (ms)\n125,250\n2000,1500\n,2750\n",
        "c10,c2\nms,ms\n125,250\n2000,1500\nNaN,2750\n",
        "c10,c2\n-,-\n0.125,0.25\n2,1.5\n0,2.75\n",
        "c10,c2\n#N/A,#N/A\n0.125,0.25\n2,1.5\n#N/A,2.75\n",
        ",c10,c2\n0,0.125,0.25\n1,2,1.5\n2,,2.75\n",
        '"c10" "c2"\n"1" 0.125 0.25\n"2" 2 1.5\n"3" NA 2.75\n',
        "time,cell,units\n125,c10,ms\n250,c2,ms\n1500,c2,ms\n2000,c10,ms\n2750,c2,ms\n",
        "c2,0.25,1.5,2.75\nc10,0.125,2\n",
        LONG.partition("\n")[2],
        'unit,Time (us)\nc10,"125,000"\nc2,"250,000"\nc2,"1,500,000"\nc10,2000000\nc2,2.75E+06\n',
        "unit;Time (ms)\nc10;125,0\nc2;250\nc2;1.500,0\nc10;2 000\nc2;2'750\n",
    ],
)
def test_other_layouts(read_content, content):
    assert read_content(content).times == TIMES


@pytest.mark.parametrize(
    ("content", "times"),
    [
        ("0.25 1.5 2.75 3.5\n0.125 2\n", {0: [0.25, 1.5, 2.75, 3.5], 1: [0.125, 2]}),
        ("0.25,0.125\n1.5,2\n2.75,\n", {0: [0.25, 1.5, 2.75], 1: [0.125, 2]}),
        ("539,2\n0.25,0.125\n1.5,2\n", {2: [0.125, 2], 539: [0.25, 1.5]}),
        ("1,2a\n0.25,0.125\n1.5,2\n", {"1": [0.25, 1.5], "2a": [0.125, 2]}),
        ("0.5 7.0e+00\n0.75 2.0e+00\n1.5 7.0e+00\n2.5 2.0e+00\n", {2: [0.75, 2.5], 7: [0.5, 1.5]}),
        ("Time\n0,5\n1,25\n", {0: [0.5, 1.25]}),
        ("unit,time\n01,0.5\n1,0.75\n", {"01": [0.5], "1": [0.75]}),
        ("unit,time\na,0.5\nb,\nc,1.5\n", {"a": [0.5], "b": [], "c": [1.5]}),
        ("a,b,c\n0.5,,1.5\n", {"a": [0.5], "b": [], "c": [1.5]}),
        ("unit,time\n=1+1,0.5\n<b>x</b>,1\n#3,2\n", {"#3": [2], "<b>x</b>": [1], "=1+1": [0.5]}),
        ("a_h,a_i\n0.5,1.5\n", {"a_h": [0.5], "a_i": [1.5]}),
        ("Channel,Unit,Timestamp\n1,1,0.5\n2,1,1\n2,2,2\n", {"1_1": [0.5], "2_1": [1], "2_2": [2]}),
        ("well,electrode,time\nA1,11,0.5\nB1,11,1\n", {"A1_11": [0.5], "B1_11": [1]}),
        ("trial,unit,time\n1,a,0.5\n1,b,1\n2,a,2\n", {"a": [0.5, 2], "b": [1]}),
    ],
)
def test_ids_and_orientation(read_content, content, times):
    assert read_content(content).times == times


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("unit,time\n", "no rows"),
        ("\n \n", "no table"),
        ("Dear colleague,\nthe spikes follow.\n", "to_spiketrains"),
        ("unit,time\n" + LONG_MS, "whole numbers.*time_unit.*sampling_rate"),
        ("unit,sample\n" + LONG_MS, "Give sampling_rate"),
        ("unit,time (a.u.)\na,0.5\n", "'a.u.'.*time_unit"),
        (LONG.replace("1.5", "NaN"), "Line 4: unit 'c2' has a NaN"),
        (LONG.replace("1.5", "1.5x"), "Line 4, column 'time': '1.5x' is not a number"),
        (LONG.replace("c2,1.5", ",1.5"), "Line 4 has a time but no unit"),
        (LONG.replace(".", ","), "more cells than the header"),
        (LONG[:-6], "Line 6: unit 'c2'.*missing"),
        (LONG + LONG, "Line 7.*not a number"),
        (WIDE.replace("1.5", "nan"), "Unit 'c2' has 1 NaN"),
        (WIDE.replace("0.125", "#DIV/0!"), "Line 2, column 'c10'.*not a number"),
        (WIDE.replace("0.125", "about 0.125"), "Line 2, column 'c10'.*not a number"),
        ("0.1x,0.2\n0.5,0.6\n0.7,0.9\n", "not a number|unclear"),
        (WIDE.replace("c10", "c2"), "repeated"),
        ("a (s),b (ms)\n0.5,0.5\n", "mix time units"),
        ("unit;time\na;0,5\na;0.75\n", "Line 3.*decimal mark"),
        ("unit,time,time\na,0.5,0.6\n", "columns="),
        ("Channel,x,y\nc1,70,-242.5\nc2,0,-242.5\n", "columns="),
        ("cluster_id\tAmplitude\n0\t9.9\n1\t10.3\n", "columns="),
        ("time,a,b\n0.01,0,1\n0.02,1,0\n", "columns="),
        ("time,a\n0.01,0\n0.02,1\n0.03,0\n0.04,0\n0.05,1\n", "binned"),
        ("a,b,c\n" + "0,1,2\n1,0,1\n" * 9, "repeat as ids or counts"),
        ("trial,unit,time\n1,a,0.1\n1,a,0.9\n2,a,0.5\n", "'trial' overlap"),
        ("a   b   c\n0.5 0.7 0.8\n    1.7 1.8\n", "Line 3 has too few cells"),
        ("a,b\n0,5,0,7\n1,5,1,7\n", "Column 3 has values but no heading"),
        ("Zelle,Zeit,Amp\n1,0.5,3.1\n2,0.7,2.2\n1,1.9,1.5\n", "'Zelle' seems to hold ids"),
        ("1,1.5,1.7,1.9,2.5\n2,2.1,2.3,2.5\n", "ids or spike times"),
        ("3,7\n120,455\n300,600\n", "ids or the first spikes"),
    ],
)
def test_refusals(read_content, content, message):
    with pytest.raises(ValueError, match=message) as error:
        read_content(content)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_decimal_settles_thousands(read_content, mark, other):
    content = f"unit\ttime (ms)\na\t512\na\t1{mark}250\n"
    with pytest.raises(ValueError, match=r"Line 3.*ambiguous.*decimal="):
        read_content(content)
    assert read_content(content, decimal=mark).times == {"a": [0.00125, 0.512]}
    assert read_content(content, decimal=other).times == {"a": [0.512, 1.25]}


@pytest.mark.parametrize("columns", [("WHO", "onset"), (2, 0)])
def test_columns_settle_unknown_headings(read_content, columns):
    content = "onset,size,who\n0.5,3.5,a\n1.5,2.5,b\n2.5,1.5,a\n"
    with pytest.raises(ValueError, match="columns="):
        read_content(content)
    assert read_content(content, columns=columns).times == {"a": [0.5, 2.5], "b": [1.5]}
    with pytest.raises(ValueError, match="'cell', which is not one column"):
        read_content(content, columns=("cell", "onset"))


def test_a_last_number_cut_short(read_content):
    content = "unit,time\n" + "".join(f"a,{10 + k}.5\n" for k in range(9))
    with pytest.raises(ValueError, match="Line 10 seems cut short"):
        read_content(content[:-4])


def test_header_and_option_must_agree(read_content):
    content = "unit,Time (ms)\n" + LONG_MS
    assert read_content(content, time_unit=pq.ms).times == TIMES
    with pytest.raises(ValueError, match="Leave time_unit out"):
        read_content(content, time_unit="s")


def test_labels_and_channels(read_content):
    content = "cluster,time,ch,group\n0,0.5,7,Good\n0,1,7,good\n1,1,8,noise\n2,2,9,\n"
    outcome = read_content(content + "3,1,9,mua\n3,2,9,good\n")
    assert outcome.ids == [0, 2, 3]
    assert outcome.annotation("quality") == ["good", None, None]
    assert outcome.annotation("channel_id") == [7, 9, 9]
    assert outcome.findings["mixed_labels"].unit_ids == (3,)


def test_ids_that_differ_in_case_are_reported(read_content):
    assert read_content(LONG + "C2,3\n").findings["similar_ids"].unit_ids == ("c2", "C2")


def test_a_long_file_keeps_every_digit_and_line_number(read_content):
    rng = np.random.default_rng(0)
    times, ids = np.sort(rng.uniform(0, 900, 60_000)), rng.integers(0, 3, 60_000)
    content = pd.DataFrame({"unit": ids, "time": times}).to_csv()
    assert len(content) > 2**20
    assert read_content(content).times == {k: times[ids == k].tolist() for k in range(3)}
    with pytest.raises(ValueError, match="Line 60002,"):
        read_content(content + "60000,1,9x\n")
