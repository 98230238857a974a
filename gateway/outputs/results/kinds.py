"""The first release's kinds of finding, by what a later release may make of them."""

UNVERIFIABLE = "unverifiable"
# By the verdict that they fail. A later release may find one unverifiable, or no fault at all.
FAULTS = {
    "dissemination": {
        *("missed", "late", "wrong", "unmitigated", "phantom", "not_open", "undisplayed")
    },
    "opening": {"opened_early", "opened_without_valid_width", "specialist_absent"},
}
CORRECTABLE = {UNVERIFIABLE, *FAULTS["dissemination"], *FAULTS["opening"]}
# These never change. Every other kind tells of a loss or is new, and may come, go or move.
FIXED = {
    *("one_sided", "crossed", "undersized", "too_wide", "overfill", "unassigned"),
    "late_retransmission",
}
