"""Findings in comparing recordings, or parts of one."""

from ..findings import Notice

FAILED = Notice("failed", "{n} of {total} gave no result (see `error`), first: {error}")
