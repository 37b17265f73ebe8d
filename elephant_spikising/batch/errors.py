"""Errors as messages."""

from __future__ import annotations

# What bad input, a missing extra or a full disk raises. Their messages stand on their own.
_EXPECTED = (ValueError, TypeError, OSError, ImportError)


class OutputExistsError(FileExistsError):
    """Going on would replace files that this analysis did not make."""


def describe_error(error: BaseException) -> str:
    """An error as one message, named by its type unless it is of an expected one."""
    return str(error) if isinstance(error, _EXPECTED) else f"{type(error).__name__}: {error}"
