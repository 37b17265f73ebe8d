"""Findings in reading a file."""

from ..findings import Notice

ASSUMED_SECONDS = Notice(
    "assumed_seconds",
    "The times have no stated unit and were taken as seconds, which gives {outcome}.",
    "Give {--time-unit} to confirm or correct this.",
)
UNHEADED_TABLE = Notice(
    "assumed_layout", "The table has no header of names, so the reader took {layout}."
)
GUESSED_COLUMNS = Notice(
    "assumed_layout",
    "Took column {first} for the units and column {second} for the times, by their values.",
    "Give {--columns unit time} to confirm or correct this.",
)
UNORDERED_COLUMNS = Notice(
    "assumed_layout",
    "{units}: each column was taken for a unit's spike times, but these are not in order.",
    "Check that the table holds spike times.",
)
NOISE_LEFT_OUT = Notice(
    "noise_left_out", "{units}: labelled noise, and left out.", "To keep it, give {--labels}."
)
JOINED_IDS = Notice(
    "joined_ids",
    "The same ids occur with several values of {heading!r}, so each pair was taken for a unit, "
    "such as {example!r}.",
    "If that is wrong, remove the column.",
)
SIMILAR_IDS = Notice(
    "similar_ids",
    "{units}: the ids differ only in case or spacing, and were kept apart.",
    "If they name one unit, spell them alike.",
)
MIXED_LABELS = Notice(
    "mixed_labels", "{units}: the rows disagree on the label, so it was left blank."
)
ROWS_SKIPPED = Notice("rows_skipped", "Took the last rows for notes, not for spikes: {rows}.")
FILES_SKIPPED = Notice(
    "files_skipped", "Left out {files}, whose extension is not that of the units' files."
)
SAMPLING_RATE = Notice(
    "sampling_rate",
    "Used {--sampling-rate}, {given:.10g} Hz, in place of the {stated:.10g} Hz in params.py.",
)
NO_POSITIONS = Notice(
    "no_positions", "The templates do not match the spikes, so units have no position: {cause}"
)
SUMMARY_UNWRITTEN = Notice(
    "summary_unwritten",
    "Could not write {path}: {cause}.",
    "Free some space, or allow writing there, and run the batch again; results are kept.",
)
