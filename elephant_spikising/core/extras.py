"""Imports of optional dependencies."""

from __future__ import annotations

import importlib
from types import ModuleType

from .messages import phrase


def require(module: str, extra: str, subject: str = "This", alternative: str = "") -> ModuleType:
    """Import `module`, or say how to install the extra that holds it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        message = phrase(
            "{subject} needs {library}, from the '{extra}' extra. In a clone of "
            'elephant-spikising, run: pip install ".[{extra}]"{alternative}',
            subject=subject,
            library=module.partition(".")[0],
            extra=extra,
            alternative=alternative,
        )
        raise ModuleNotFoundError(message, name=error.name) from error
