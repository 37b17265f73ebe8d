"""Progress bars that show on a terminal or in a notebook, and stay out of logs."""

from __future__ import annotations

import sys
from typing import Any


def progress_bar(description: str, total: int | None = None, unit: str = "it") -> Any:
    """A tqdm bar that appears only once the work has taken a second."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    from tqdm import tqdm

    return tqdm(desc=description, total=total, unit=unit, disable=not watched, leave=False, delay=1)
