"""What a verdict rests on and what it lacks, in words that every output shares."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from firmquote.replay.duty.month import Month, Total, Unsettled
from firmquote.replay.text import some_of
from firmquote.replay.verdicts import Day, Dissemination, Opening, Verdict
from .phrases import to_the_millisecond

_UNJUDGED = "Nothing could be judged"


class Premise(NamedTuple):
    phrase: str
    scope: str = ""  # the verdicts that rest on it, where there is a choice

    def __str__(self) -> str:
        return f"{self.phrase} ({self.scope})" if self.scope else self.phrase


def doubt_sentence(lead: str, basis: Verdict | Dissemination | Opening | Day | Unsettled) -> str:
    """A result of the first release does not say what it lacks, but its findings do."""
    cure = f" To settle it, {basis.settled_by}." if basis.settled_by else ""
    return to_the_millisecond(f"{lead}: {basis.missing or 'see the findings of that day'}.{cure}")


def doubt_note(part: Verdict | Dissemination | Opening) -> str:
    """The sentence that goes beside a verdict, or nothing if the captures lack nothing."""
    if part.verdict == "inconclusive":
        return doubt_sentence("Inconclusive", part)
    lead = (
        "The figure is in doubt" if part.verdict == "not_checked" else "It holds despite this doubt"
    )
    return doubt_sentence(lead, part) if part.missing else ""


def unjudged_note(day: Day) -> str:
    return doubt_sentence(_UNJUDGED, day) if day.missing else ""


def premises(
    rows: Sequence[Verdict | Total], kind: Literal["assumed", "stated"], others: Iterable[str] = ()
) -> list[Premise]:
    """Each phrase comes once, however many members rest on it. `others` may have no member."""
    resting: dict[str, list[str]] = {phrase: [] for phrase in others}
    for row in rows:
        for phrase in getattr(row, kind):
            resting.setdefault(phrase, []).append(f"{row.member} as {row.role}")
    return [
        Premise(phrase, "every quoting verdict" if 0 < len(who) == len(rows) else some_of(who))
        for phrase, who in resting.items()
    ]


def month_statements(month: Month) -> list[Premise]:
    return premises(month.verdicts, "stated", (text for day in month.days for text in day.stated))


def month_doubts(month: Month) -> Iterator[str]:
    """Days and feeds come before members, so that a list that is cut still has them."""
    for day in month.days:
        for part, basis in day.unsettled.items():
            lead = _UNJUDGED if part == "day" else f"The {part} is inconclusive"
            yield doubt_sentence(f"{lead} on {day.date}", basis)
    for total in month.verdicts:
        for basis in total.unsettled:
            state = "inconclusive" if basis.date in total.inconclusive_days else "in doubt"
            yield doubt_sentence(
                f"{total.member} as {total.role} is {state} on {basis.date}", basis
            )
