"""The text of a first session.toml."""

from collections.abc import Sequence

from firmquote.configs.load import DEFAULT_RULEBOOK, shipped_rulebooks
from firmquote.configs.tables import TableMapping
from ...inputs.captures.likely_mapping import entry

_TEXT = """\
# The settings of this session. Remove the # before a setting to use it.

# One of {rulebooks}, or a file of your own.
rulebook = "{rulebook}"

# With one firm's captures the book is partial: other members are not judged, and
# the feed may show better prices than the captures do.
{book}book = "partial"

# Files that are no captures. Until it is named here, a file that cannot be read casts doubt.
# ignore = ["*.zip", "notes/*"]

# The order in dates such as 6/1/2018, where a table's other dates do not prove it.
# date_order = "mdy"

# What you vouch for. Each statement is shown on the report as your own.
# [stated]
# all_series_quoted = true     # the quotes name every series and class that is owed
# one_direction = true         # the exchange sent nothing that changes a verdict

# Logs whose times are local, and not UTC.
# [clocks]
# "*.log" = "America/New_York"
"""
_GUESS = "This is a guess. Check each line, remove the # before it, and run init again."


def session_text(suggested: Sequence[TableMapping], *, is_one_firm: bool) -> str:
    """A guessed entry is commented out, since a wrong one could give a confident wrong verdict."""
    text = _TEXT.format(
        rulebooks=", ".join(shipped_rulebooks()),
        rulebook=DEFAULT_RULEBOOK,
        book="" if is_one_firm else "# ",
    )
    for mapping in suggested:
        text += "\n" + "".join(f"# {line}\n" for line in (_GUESS, *entry(mapping)))
    return text
