"""Numbers as spreadsheets in any country write them."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from ...core.messages import phrase
from ...core.spikes import Array
from ..clock import named_clock

MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "---")
UNIT_IN_CELLS = "Remove the unit from the cells, and put it in the headings, as in 'Time (s)'."

_SPACERS = " '\u00a0\u2009\u202f\u2019"


def _numeral(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{grouping}{_SPACERS}]\d{{3}})+"
    digits = rf"({grouped}|\d+)([{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+\u2212]?(({digits})(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE)


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(numeral.fullmatch(cell) for numeral in _NUMERALS.values())


def readings(cell: str) -> list[float]:
    """The numbers that a cell could be, with a decimal point or a decimal comma."""
    marks = (mark for mark, numeral in _NUMERALS.items() if numeral.fullmatch(cell))
    return [float(cell.translate(_plain(mark))) for mark in marks]


def _plain(mark: str) -> dict[int, str | None]:
    return str.maketrans({mark: ".", "\u2212": "-"} | dict.fromkeys(_SPACERS + ".,".strip(mark)))


def has_unit(cell: str) -> bool:
    """Whether a cell is a time with its unit, as in "0.29 s"."""
    found = re.fullmatch(r"(.{0,30}\d)\s?([^\W\d]+)\.?", cell)
    return bool(found and is_number(found[1]) and named_clock(found[2]))


def is_missing(cell: str) -> bool:
    """Whether a cell is blank, or says that it has no value."""
    return cell.lower() in MISSING


def parse_numbers(
    cells: Array, where: Callable[..., str], decimal: str | None, separator: str | None
) -> Array:
    """Cells of text as floats, NaN where missing. `where` names the place of an index."""
    present = cells != ""
    numbers = np.full(cells.shape, np.nan)
    if decimal != ",":
        try:
            numbers[present] = cells[present].astype(np.float64)
        except ValueError:
            pass
        else:
            # Nearly always, one of the first few cells rules out that dots group thousands.
            if decimal or not all(_NUMERALS[","].fullmatch(x) or is_missing(x) for x in cells.flat):
                return numbers

    present[present] = [not is_missing(cell) for cell in cells[present].tolist()]
    words = cells[present].tolist()
    misfits = {
        mark: next((k for k, word in enumerate(words) if not numeral.fullmatch(word)), len(words))
        for mark, numeral in _NUMERALS.items()
        if decimal in (None, mark)
    }

    def quote(index: int) -> str:
        return f"{where(*np.argwhere(present)[index])}: {words[index][:40]!r}"

    marks = [mark for mark, misfit in misfits.items() if misfit == len(words)]
    if not marks:
        index = max(misfits.values())
        if is_number(words[index]):
            raise ValueError(
                phrase(
                    "{cell} does not have the decimal mark of the other times, or the one given "
                    "as {--decimal}. Use one mark throughout.",
                    cell=quote(index),
                )
            )
        if has_unit(words[index]):
            raise ValueError(f"{quote(index)} is not a number. {UNIT_IN_CELLS}")
        raise ValueError(f"{quote(index)} is not a number. Correct or remove it.")
    mark = marks[0] if len(marks) == 1 else _likely_mark(words, separator, quote)
    plain = _plain(mark)
    numbers[present] = [float(word.translate(plain)) for word in words]
    return numbers


def _likely_mark(words: list[str], separator: str | None, quote: Callable[[int], str]) -> str:
    """The decimal mark of numbers that, like 1,234, can all be read with either."""
    marked = [index for index, word in enumerate(words) if "." in word or "," in word]
    if not marked:
        return "."
    mark = "." if "." in words[marked[0]] else ","
    # Grouping leaves numbers under 1000 unmarked, and alone keeps a final zero beside them.
    if len(marked) == len(words):
        if mark == "." or separator == ";":
            return mark
    elif mark == "." and separator != ";" and not any(words[k].endswith("0") for k in marked):
        return mark
    raise ValueError(
        phrase(
            "{cell} is ambiguous: {mark!r} may mark decimals or thousands. Give "
            "{--decimal=}{mark!r} for decimals, or {--decimal=}{other!r} for thousands.",
            cell=quote(marked[0]),
            mark=mark,
            other=".,".strip(mark),
        )
    )
