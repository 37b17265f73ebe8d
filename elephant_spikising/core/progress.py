"""Progress bars that show on a terminal or in a notebook, and stay out of logs."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sized
from typing import Any, TypeVar

Item = TypeVar("Item")


def progress_bar(description: str, total: int | None = None, unit: str = "it") -> Any:
    """A tqdm bar that appears only once the work has taken a second."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    from tqdm import tqdm

    return tqdm(desc=description, total=total, unit=unit, disable=not watched, leave=False, delay=1)


def tracked(results: Iterable[Item], description: str, work: Sized) -> Iterator[Item]:
    """The results, with a bar that gives the time left; there is one for each item of `work`."""
    with progress_bar(description, len(work)) as bar:
        for result in results:
            yield result
            bar.update()
