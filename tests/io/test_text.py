import openpyxl
import pytest

ROWS = [["Mouse 3"], [], [None, "Unit", "Time (ms)"], [None, 7, 1.25], [None, 2, "500"]]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_sheet_with_spikes_is_found(tmp_path, read):
    path = workbook(tmp_path / "a.xlsx", notes=[["Recorded on Monday"]], spikes=ROWS)
    assert read(path).times == {2: [0.5], 7: [0.00125]}


def test_true_numbers_are_never_ambiguous(tmp_path, read):
    path = workbook(tmp_path / "a.xlsx", spikes=[["a", "b"], [1.234, 2], [3.456, None]])
    assert read(path).times == {"a": [1.234, 3.456], "b": [2]}


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({}, "workbook is empty"),
        ({"before": ROWS, "after": ROWS}, "'before', 'after'.*sheet_name"),
        ({"spikes": [*ROWS, [None, 2, "5x"]]}, "Sheet 'spikes': Row 6"),
    ],
)
def test_refusals(tmp_path, read, sheets, message):
    with pytest.raises(ValueError, match=message):
        read(workbook(tmp_path / "a.xlsx", **sheets))
