"""What happened in one series: the quotes, the feed's messages and the findings, in time order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import polars as pl
from rich.console import RenderableType

from firmquote.codecs.events import NO_SOURCE, NONE, Kind
from firmquote.codecs.jit import Record, Rows
from firmquote.replay.book.state import Action
from firmquote.replay.engine.day_pass import DayResult
from firmquote.replay.market.calendar import clock_text
from firmquote.replay.market.market import Market
from firmquote.replay.text import counted
from ...inputs.moments import Span
from ...outputs.terminal import heading, table
from .wording import event_text, is_cancel, standing_name, traced_text

# The longest run of routine lines that is shown in full, for one member's quotes alone or else.
_LONGEST_OWN_RUN, _LONGEST_RUN = 6, 200
_CONTEXT = 4  # lines on each side of a finding
_FEED = "feed"


@dataclass(frozen=True, kw_only=True)
class Line:
    time: int
    what: str
    member: str = ""
    badge: str = ""
    then: str = ""
    place: tuple[str | None, int | None] = (None, None)
    routine: str = ""  # what it is counted as, if it may be left out


def timeline(
    result: DayResult, series: str, member: str | None, span: Span, *, in_full: bool
) -> Iterator[RenderableType]:
    market, events = result.market, result.followed
    is_feed = events["kind"] == Kind.DISSEMINATED
    quotes = _traced(result.trace, market) if member else _of_everyone(events[~is_feed], market)
    feed = [replace(_line(event, market), routine=_FEED) for event in events[is_feed]]
    lines = [*quotes, *feed]
    found = _findings(result.findings, series, member, lines)
    lines = _with_findings(lines, found)
    start, end = span.on(market.day.date)
    lines = [line for line in lines if start <= line.time < end]
    if not (in_full or span.is_narrowed):
        lines = list(_shortened(lines, _LONGEST_OWN_RUN if member and not feed else _LONGEST_RUN))
    yield heading(f"{f'{member} in ' if member else ''}{series} (New York time)")
    if lines:
        headings = (
            ("Time", "Badge", "Event", "Then") if member else ("Time", "Member", "Badge", "Event")
        )
        yield table((*headings, "File", ">Offset"), (_cells(line, bool(member)) for line in lines))
    else:
        yield f"Nothing happened in it {'between those times' if span.is_narrowed else 'that day'}."
    if not feed:
        yield "The captures hold no message of the feed for this series."
    if "capped" in result.findings["kind"]:
        yield "The day has more findings than max_findings keeps, so some may be missing here."


def _line(event: Record, market: Market) -> Line:
    badge, source = market.catalog.name(event["badge"]), event["source"]
    line = Line(
        time=int(event["time"]), what=event_text(event), member=market.member_of(badge), badge=badge
    )
    if source == NO_SOURCE:
        return line
    return replace(line, place=(market.setup.sources[source], int(event["offset"])))


def _traced(trace: Rows, market: Market) -> Iterator[Line]:
    before = None
    for row in trace:
        state = row["event"]["kind"], row["action"], row["standing"], row["quote_standing"]
        line = replace(
            _line(row["event"], market),
            what=traced_text(row),
            then=standing_name(row["standing"]) if row["running"] else "not open",
            routine="quote" if state == before and row["event"]["kind"] == Kind.QUOTE else "",
        )
        is_carried = row["action"] == Action.DIRECT and line.time < market.day.start
        yield replace(line, time=market.day.start) if is_carried else line
        before = state


def _of_everyone(events: Rows, market: Market) -> Iterator[Line]:
    """A badge's purge of many series is shown only if it may have had a quote in this one."""
    quoting: set[int] = set()
    for event in events:
        kind, badge, routine = event["kind"], int(event["badge"]), ""
        if (
            kind in (Kind.PURGE, Kind.DISCONNECT)
            and event["series"] == NONE
            and badge not in quoting
        ):
            continue
        if kind == Kind.QUOTE:
            routine = "quote" if badge in quoting and not is_cancel(event) else ""
            quoting.add(badge)
        yield replace(_line(event, market), routine="order" if kind == Kind.ORDER else routine)


def _findings(
    findings: pl.DataFrame, series: str, member: str | None, lines: list[Line]
) -> pl.DataFrame:
    """Those of the series, and those such as a gap that concern a member or a file shown here."""
    whose, is_nobodys = pl.col("member"), pl.col("member").is_null()
    members = [member] if member else list({line.member for line in lines})
    sources = [source for source in {line.place[0] for line in lines} if source]
    of_series = (pl.col("series") == series) & (is_nobodys | (whose == member) if member else True)
    of_capture = whose.is_in(members) | (is_nobodys & pl.col("source").is_in(sources))
    return findings.filter(of_series | (pl.col("series").is_null() & of_capture))


def _with_findings(lines: list[Line], findings: pl.DataFrame) -> list[Line]:
    """The messages that a finding cites, and the lines around it, are never left out."""
    found = [
        Line(
            time=row["time"],
            what=f"FINDING {row['kind']}: {row['detail']}",
            member=row["member"] or "",
            place=(row["source"], row["offset"]),
        )
        for row in findings.iter_rows(named=True)
    ]
    cited = {*findings["source", "offset"].rows(), *findings["other_source", "other_offset"].rows()}
    cited.discard((None, None))
    lines = sorted([*lines, *found], key=lambda line: line.time)
    marks = (at for at, line in enumerate(lines) if line.place in cited)
    near = {at + step for at in marks for step in range(-_CONTEXT, _CONTEXT + 1)}
    return [replace(line, routine="") if at in near else line for at, line in enumerate(lines)]


def _shortened(lines: list[Line], longest: int) -> Iterator[Line]:
    for is_routine, group in groupby(lines, lambda line: bool(line.routine)):
        run = list(group)
        if is_routine and len(run) >= longest:
            kinds = [line.routine for line in run[:-1]]
            nouns = {"quote": "more quote", "order": "more order", _FEED: "more feed message"}
            counts = [counted(kinds.count(kind), nouns[kind]) for kind in nouns if kind in kinds]
            run = [Line(time=0, what=f"... {', '.join(counts)}; --all shows them"), run[-1]]
        yield from run


def _cells(line: Line, of_one_member: bool) -> tuple[str, ...]:
    when = clock_text(line.time) if line.time else ""
    middle = (
        (line.badge, line.what, line.then)
        if of_one_member
        else (line.member, line.badge, line.what)
    )
    return when, *middle, *("" if part is None else str(part) for part in line.place)
