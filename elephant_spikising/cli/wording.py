"""Messages as a terminal shows them: options spelt as flags, and lines wrapped."""

from __future__ import annotations

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

from .parser import ANALYSIS_OPTIONS, READ_OPTIONS

if TYPE_CHECKING:
    from ..findings import Finding

_OPTIONS = "|".join(name for name in (*READ_OPTIONS, *ANALYSIS_OPTIONS) if "_" in name)
# Options that are also ordinary words are flags only in the phrases that ask for them.
_WORDS = "labels|well|epochs|decimal|columns"
_RULES = [
    (r"(?:read_spiketrains )?columns=\((\w+), (\w+)\)", r"--columns \1 \2"),
    (r"\b(decimal|labels|well)=", r"--\1 "),
    (r"\boverwrite=True", "--overwrite"),
    (r"\breport=False", "--no-report"),
    (r"\bshared_input=True", "--shared-input"),
    (r"\bshared_input=False", "--no-shared-input"),
    (rf"(?<![\w/\\.-])({_OPTIONS})(?![\w/\\-]|\.\w)", lambda x: "--" + x[1].replace("_", "-")),
    (rf"\b([Gg]ive|Leave|given as|consider|set|, or) ({_WORDS})\b", r"\1 --\2"),
    (r"(^|: )columns (names|must)\b", r"\1--columns \2"),
    (r"(?<![\w/\\.-])to_spiketrains(?![\w/\\-]|\.\w)", "Python's to_spiketrains"),
    (r"Raise the solver's", "In Python, raise the solver's"),
]
# Messages put a user's own names in quotes.
_QUOTED = re.compile(r"""((?<!\w)'(?:[^'\\]|\\.)*'(?!\w)|"[^"]*")""")


def as_flags(message: str) -> str:
    """A message with the Python options that it names turned into flags."""
    pieces = _QUOTED.split(message)
    for pattern, replacement in _RULES:
        pieces[::2] = [re.sub(pattern, replacement, piece) for piece in pieces[::2]]  # type: ignore[call-overload]
    return "".join(pieces)


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return "".join(x if x.isprintable() or x == "\n" else repr(x)[1:-1] for x in text)


def complain(message: str, subject: str = "spikising") -> None:
    """An error, on one line."""
    print(printable(f"{subject}: error: {as_flags(message)}"), file=sys.stderr, flush=True)


def wrap(text: str, first: str = "", rest: str = "") -> str:
    width = min(shutil.get_terminal_size().columns, 100)
    return textwrap.fill(
        printable(text),
        max(width, 40),
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def list_findings(findings: Iterable[Finding]) -> str:
    lines = [wrap(f"[{each.kind}] {as_flags(each.message)}", "  - ", "    ") for each in findings]
    return "\n".join(lines) or "  No findings."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
