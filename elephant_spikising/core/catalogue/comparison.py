"""Findings in comparing recordings, or parts of one."""

from ..findings import Notice

FAILED = Notice("failed", "{n} of {total} gave no result (see `error`), first: {error}")
NOT_MEASURED = Notice(
    "not_measured",
    "{n} of the pairs, such as {source!r} to {target!r}, have sizes that are NaN: the target never "
    "fires, or the source does not in the time concerned.",
    "Choose longer epochs, or leave those pairs out.",
)
