"""Time zones that a table names in a heading or in a column."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from zoneinfo import available_timezones

from firmquote.configs.tables import NEW_YORK

# Apart from a time, people write EST for New York's clock all the year round.
_WORDS = {
    **dict.fromkeys(("UTC", "GMT", "Zulu"), "UTC"),
    **dict.fromkeys(("ET", "EST", "EDT", "Eastern", "NY", "NYC", "New York"), NEW_YORK),
    **dict.fromkeys(("CT", "CST", "CDT", "Central", "Chicago"), "America/Chicago"),
    **dict.fromkeys(("MT", "MST", "MDT", "Mountain"), "America/Denver"),
    **dict.fromkeys(("PT", "PST", "PDT", "Pacific"), "America/Los_Angeles"),
    **dict.fromkeys(("London", "BST"), "Europe/London"),
    **dict.fromkeys(("CET", "CEST"), "Europe/Amsterdam"),
}
_BY_WORD = {word.lower().replace(" ", ""): zone for word, zone in _WORDS.items()}
_OFFSET = re.compile(r"(?:utc|gmt)?([+-])(0?\d|1[0-2])(?::?00)?")


def heading_words(heading: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)]


def zoned(headings: Iterable[str]) -> Iterator[str]:
    """Each heading as it is written with a zone."""
    for heading in headings:
        for word in _WORDS:
            yield from (f"{heading} {word}", f"{heading} ({word})")


def zone_in_heading(heading: str) -> str | None:
    if offset := re.search(r"(?i)(utc|gmt) ?[+-]\d[\d:]*", heading):
        return zone_named(offset[0])
    words = heading_words(re.sub("(?i)new.?york", " NY ", heading))
    # Alone, et or ct is as likely to be the time of an event or of its creation.
    found = (_BY_WORD[word] for word in words if word in _BY_WORD and (words[1:] or word[2:]))
    return next(found, "UTC" if re.search("(?i)^utc|utc$", heading) else None)


def zone_named(text: str) -> str:
    """Returns the zone's IANA name. ValueError gives the cause and the cure."""
    word = re.sub(r"\s|(standard |daylight )?time$", "", text.lower())
    if offset := _OFFSET.fullmatch(word):  # These names have the opposite sign.
        return f"Etc/GMT{'+' if offset[1] == '-' else '-'}{int(offset[2])}"
    if zone := "UTC" if word == "z" else _BY_WORD.get(word) or _places().get(word):
        return zone
    raise ValueError("is not a known time zone; write one such as America/Chicago or UTC")


@cache
def _places() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if "/" in name}
