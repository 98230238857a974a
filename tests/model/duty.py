"""Rule 1081, by looking at every member and series between each instant and the next."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from .book import Book
from .day import Day
from .hours import with_assumptions
from .session import trade_date
from .updates import updates_due

FOREVER = 2**63


@dataclass
class Outcome:
    """Of one trade date."""

    ledger: dict  # (member, role, underlying, series): (quoted ns, eligible ns)
    verdicts: dict  # (member, role): (quoted ns, eligible ns, required percent, verdict)
    findings: dict  # kind: count
    updates: dict  # series: its updates, in order


def judge(session):
    """The outcome of each trade date."""
    directed = Directed(session.directed)
    dates = sorted({trade_date(event.time) for event in session.events})
    return {today: judge_day(Day(session, today), directed) for today in dates}


def judge_day(day, directed):
    book = Book(day)
    events_at = defaultdict(list)
    for event in with_assumptions(day):
        events_at[event.time].append(event)
    edges = {row[edge] for row in day.session.exclusions for edge in ("start", "end")}
    edges |= {time for time, _, _ in directed.notices}
    instants = sorted(time for time in edges.union(events_at) if trade_date(time) == day.date)

    quoted, eligible = Counter(), Counter()
    for now, then in pairwise([*instants, FOREVER]):
        directed.catch_up(now)
        for event in events_at[now]:
            book.apply(event)
            directed.apply(day, event)
        for member, role, series in duties(day, book, directed, now):
            row = (member, role, day.class_of(series.root), str(series))
            eligible[row] += then - now
            if book.is_quoting(member, series):
                quoted[row] += then - now

    ledger = {row: (quoted[row], eligible[row]) for row in eligible}
    return Outcome(ledger, verdicts(day, ledger), dict(book.findings), updates(day, book))


def duties(day, book, directed, now):
    """Who must be quoting what at this instant, and in which role."""
    for member in day.judged_members():
        for series in day.listed:
            assigned = day.assigned_roles(member, series)
            if not assigned or not book.status[series].is_open:
                continue
            if "specialist" in assigned:
                role = "specialist"
            else:
                role = "directed" if member in directed.members else "market_maker"
            if not day.is_exempt(series, role) and not day.is_excluded(member, series, now):
                yield member, role, series


def verdicts(day, ledger):
    rows = {}
    for member, role in {row[:2] for row in ledger}:
        times = [times for row, times in ledger.items() if row[:2] == (member, role)]
        quoted, eligible = map(sum, zip(*times, strict=True))
        required = day.setting(f"roles.{role}.required_percent")
        passes = Fraction(quoted, eligible) >= Fraction(required) / 100
        rows[member, role] = (quoted, eligible, required, "pass" if passes else "fail")
    return rows


def updates(day, book):
    usual = day.setting("mitigation_percent")
    due = {
        str(series): updates_due(steps, day.class_term(series, "mitigation_percent", usual))
        for series, steps in book.steps.items()
    }
    return {series: updates for series, updates in due.items() if updates}


class Directed:
    """Who is directed. This alone carries from one trade date to the next."""

    def __init__(self, rows):
        self.members = set()
        self.notices = sorted(notices(rows))

    def catch_up(self, now):
        while self.notices and self.notices[0][0] <= now:
            _, member, begins = self.notices.pop(0)
            (self.members.add if begins else self.members.discard)(member)

    def apply(self, day, event):
        member = day.member_of(event.badge)
        if event.kind == "undirected":
            self.members.discard(member)
        elif event.kind == "directed":
            classes = {where for who, where, _ in day.assignments if who == member}
            if event.series:
                classes &= {day.class_of(event.series.root)}
            if classes:
                self.members.add(member)


def notices(rows):
    """The (time, member, begins) at which directed.csv, its overlaps merged, changes its word."""

    def covers(member, when):
        return any(
            row["member"] == member and row["start"] <= when < (row["end"] or FOREVER)
            for row in rows
        )

    edges = {(row[edge], row["member"]) for row in rows for edge in ("start", "end") if row[edge]}
    return [
        (when, member, covers(member, when))
        for when, member in edges
        if covers(member, when) != covers(member, when - 1)
    ]
