"""Messages as a terminal shows them: options spelt as flags, and lines wrapped."""

from __future__ import annotations

import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..core.messages import for_terminal

if TYPE_CHECKING:
    from ..core.findings import Finding


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return "".join(x if x.isprintable() or x == "\n" else repr(x)[1:-1] for x in text)


def complain(message: str, subject: str = "spikising") -> None:
    """An error, on one line."""
    print(printable(f"{subject}: error: {for_terminal(message)}"), file=sys.stderr, flush=True)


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
    lines = [
        wrap(f"[{each.kind}] {for_terminal(each.message)}", "  - ", "    ") for each in findings
    ]
    return "\n".join(lines) or "  No findings."
