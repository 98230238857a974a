"""The duty, by looking at every member and series between each instant and the next."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

from .book import Book
from .day import Day
from .hours import with_assumptions
from .session import trade_date
from .updates import updates_due
from .verdicts import verdicts

FOREVER = 2**63


@dataclass
class Outcome:
    """Of one trade date."""

    ledger: dict  # (member, role, underlying, series): a Counter of ns, by column
    verdicts: dict  # (member, role): Verdict
    opening: str  # its verdict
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

    ledger, since_first_quote = defaultdict(Counter), defaultdict(Counter)
    for now, then in pairwise([*instants, FOREVER]):
        directed.catch_up(now)
        for event in events_at[now]:
            book.apply(event)
            directed.apply(day, event)
        for member, role, series in duties(day, book, directed):
            underlying = day.class_of(series.root)
            row = (member, role, underlying, str(series))
            spent = dict.fromkeys(columns(book, member, role, series, now), then - now)
            ledger[row].update(spent)
            if (member, underlying) in book.quoted_classes:
                since_first_quote[row].update(spent)

    rows = verdicts(day, ledger, since_first_quote)
    return Outcome(dict(ledger), rows, opening(book), dict(book.findings), updates(day, book))


def duties(day, book, directed):
    """Who is assigned to what open series at this instant, and in which role."""
    for member in day.judged_members():
        for series in day.listed:
            assigned = day.assigned_roles(member, series)
            if not assigned or not book.status[series].is_open:
                continue
            if "specialist" in assigned and day.has_role("specialist"):
                yield member, "specialist", series
            elif directed.covers(member, day.class_of(series.root)) and day.has_role("directed"):
                yield member, "directed", series
            else:
                yield member, "market_maker", series


def columns(book, member, role, series, now):
    """The ledger's columns in which this instant counts."""
    if book.day.is_exempt(series, role) or book.day.is_excused(member, series, role):
        return ["exempt"]
    if book.day.is_excluded(member, series, now):
        return ["excluded"]
    if book.is_quoting(member, series):
        return ["eligible", "quoted"]
    return ["eligible", book.causes.get((member, series), "never_quoted")]


def opening(book):
    judged = [findings for findings in book.openings.values() if findings is not None]
    found = {kind for findings in judged for kind in findings}
    if found == {"unverifiable"}:
        return "inconclusive"
    return "fail" if found else "pass" if judged else "not_checked"


def updates(day, book):
    usual, decrements = day.setting("mitigation_percent"), day.setting("decrement_by_trades")
    if usual is None:
        return {}
    due = {
        str(series): updates_due(
            steps, day.class_term(series, "mitigation_percent", usual), decrements
        )
        for series, steps in book.steps.items()
    }
    return {series: updates for series, updates in due.items() if updates}


class Directed:
    """Who is directed. This alone carries from one trade date to the next."""

    def __init__(self, rows):
        self.classes = defaultdict(set)  # by member; None stands for all
        self.notices = sorted(notices(rows))

    def catch_up(self, now):
        while self.notices and self.notices[0][0] <= now:
            _, member, begins = self.notices.pop(0)
            self.classes[member] = {None} if begins else set()

    def covers(self, member, underlying):
        return bool(self.classes[member] & {None, underlying})

    def apply(self, day, event):
        member = day.member_of(event.badge)
        if event.kind == "undirected":
            self.classes[member].clear()
        elif event.kind == "directed":
            classes = {where for who, where, _ in day.assignments if who == member}
            if event.series:
                classes &= {day.class_of(event.series.root)}
            if day.own_rule("directed_in") == "class_of_order":
                self.classes[member] |= classes
            elif classes:
                self.classes[member].add(None)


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
