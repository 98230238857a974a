"""The opening's findings and its verdict."""

from collections.abc import Collection

import numpy as np

from firmquote.codecs.jit import Record, Rows
from ..book.state import BookState
from ..evidence.evidence import Evidence
from ..evidence.sections import OpeningDoubt
from ..findings import Finding, Findings
from ..market.calendar import clock_text
from ..market.market import Market
from ..text import counted, milliseconds
from ..verdicts import Opening, Outcome


def judge_opening(book: BookState, evidence: Evidence, findings: Findings) -> Opening:
    market, absent, doubt = evidence.market, evidence.absent, OpeningDoubt(evidence)
    rules = market.settings.opening
    if rules is None:
        return Opening(verdict="not_checked")
    numbers = _judged_series(book, market)
    rows, partial = book.log.openings[numbers], market.settings.book == "partial"
    specialists = _specialists(market, absent if partial else ())
    classes = book.series["option_class"][numbers]
    waited = np.where(rows["underlying_opened"] > 0, rows["time"] - rows["underlying_opened"], -1)
    enough = np.where(waited >= rules.timeout.ns, 1, 2)
    unled = rows["specialists"] == 0
    breaches = {
        "opened_early": waited < rules.underlying_open.ns,
        "opened_without_valid_width": unled & (rows["others"] < enough) & (not partial),
        "specialist_absent": unled & np.isin(classes, list(specialists)),
    }
    untimely = doubt.of_times(rows["time"])
    unsure = untimely | rows["in_doubt"]
    may_lead = (rows["others"] > 0) & (market.reference.assignments is None)
    unverifiable = np.zeros(len(numbers), np.bool_)
    for kind, breached in breaches.items():
        excused = (
            untimely if kind == "opened_early" else unsure | may_lead | doubt.of_classes(classes)
        )
        unverifiable |= breached & excused
        breached &= ~excused
    failed = any(breached.any() for breached in breaches.values())
    for kind, breached in (breaches | {"unverifiable": unverifiable}).items():
        kept = np.flatnonzero(breached)[: findings.tally(kind, int(breached.sum()))]
        for at, series in zip(kept, market.catalog.symbols(numbers[kept]), strict=True):
            row, member = (
                rows[at],
                specialists[classes[at]] if kind == "specialist_absent" else None,
            )
            place = findings.place(row["source"], row["offset"])
            findings.keep(
                Finding(int(row["time"]), kind, series, member, *place, _detail(kind, row))
            )
    outcome: Outcome = "fail" if failed else "pass" if len(numbers) else "not_checked"
    all_opened = bool(np.isin(market.listed["number"].to_numpy(), numbers).all())
    opening = Opening(verdict=outcome, judged=len(numbers))
    return doubt.verdict(opening, bool((unsure | unverifiable).any()), all_opened)


def _judged_series(book: BookState, market: Market) -> Rows:
    """Return the series whose opening is judged, by the time of opening and then by symbol."""
    count = int(book.cursor.series)
    openings, known = book.log.openings[:count], np.zeros(count, np.bool_)
    known[market.listed["number"].to_numpy()] = True
    has_underlying = book.classes["has_underlying"][book.series["option_class"][:count]]
    numbers = np.flatnonzero(
        (openings["time"] > 0) & has_underlying & (known | openings["by_name"])
    )
    numbers = numbers[market.catalog.symbols(numbers).arg_sort().to_numpy()]
    return np.take(numbers, np.argsort(openings["time"][numbers], kind="stable"))


def _specialists(market: Market, not_judged: Collection[str]) -> dict[int, str]:
    return {
        market.classes.number(underlying): member
        for (member, underlying), role in market.roles.items()
        if role == "specialist" and member not in not_judged
    }


def _detail(kind: str, row: Record) -> str:
    since = int(row["underlying_opened"])
    when = "before the underlying"
    if since:
        when = f"{milliseconds(row['time'] - since)} after the underlying ({clock_text(since)})"
    others = counted(int(row["others"]), "other badge")
    return {
        "opened_early": f"the series opened {when}",
        "opened_without_valid_width": f"Valid Width Quotes from no specialist and {others}, {when}",
        "specialist_absent": "the specialist had no Valid Width Quote at the open",
        "unverifiable": "the opening seems to break the rule, but a capture may lack a message",
    }[kind]
