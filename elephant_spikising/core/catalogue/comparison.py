"""Findings in comparing recordings, or parts of one."""

from ..findings import Notice

FAILED = Notice("failed", "{n} of {total} gave no result (see `error`), first: {error}")
NOT_MEASURED = Notice(
    "not_measured",
    "{n} of the pairs, such as {source!r} to {target!r}, have sizes that are NaN: the target never "
    "fires, or the source does not in the time concerned.",
    "Choose longer epochs, or leave those pairs out.",
)
TOO_FEW_SUBJECTS = Notice(
    "too_few_subjects",
    "There are too few independent subjects for any result to be significant: {cases}.",
    "It takes four in each group, or six that are in both.",
)
UNEQUAL_SPIKES = Notice(
    "unequal_spikes",
    "The groups differ in their mean spike counts: {cases}. More spikes give more edges with no "
    "change in the wiring, so the measures marked depends_on_spikes may differ for that alone.",
    "Of those, coupling_rms moves least where rates differ, and correlogram_asymmetry where spikes "
    "are missed.",
)
SUBJECTS_LEFT_OUT = Notice(
    "subjects_left_out",
    "Some subjects have a value in both groups and others in one, and too few were of one kind to "
    "be tested: {cases}. The table's means leave those out; the plots show everyone.",
    "See n_reference and n_group.",
)
UNEQUAL_BINS = Notice(
    "unequal_bins",
    "The couplings were fitted in bins of different sizes ({sizes} ms), which changes them.",
    "Give all recordings one {--bin-size}.",
)
NO_GROUP = Notice(
    "no_group",
    "{n} of the {total} recordings have no {columns}, and were left out of the comparison.",
)
SIMILAR_LABELS = Notice(
    "similar_labels",
    "{column!r} holds both {one!r} and {other!r}, which were kept apart.",
    "If they mean the same, spell them alike.",
)
NOT_COMPARED = Notice("not_compared", "No comparison was made. {error}")
UNMATCHED_ROWS = Notice(
    "unmatched_metadata",
    "{n} of the rows of the metadata match no recording or well: {rows}.",
    "Check their spelling, or add those recordings.",
)
OTHER_PLATE = Notice(
    "unmatched_metadata",
    "The metadata are of the plate {plates}, which is in no file's name. They were applied to "
    "every plate.",
    "Check that they are the right ones, or add a column headed 'file'.",
)
UNDESCRIBED = Notice(
    "unmatched_metadata",
    "{n} of the recordings or wells have no row in the metadata: {names}.",
    "Add a row for each.",
)
NO_RANDOM_GRAPHS = Notice(
    "no_random_graphs", "{kind}_clustering and {kind}_path_length are NaN. {error}"
)
