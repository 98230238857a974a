"""Each member's verdicts, with the bounds and the basis that the evidence gives them."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import polars as pl
from msgspec.structs import replace

from firmquote.codecs.events import SECOND, Kind
from firmquote.configs.settings import USUAL_ROLES
from ..book.state import Action, BookState, Subject
from ..duty.ledger import DOUBT_COLUMNS, Accounts
from ..text import some_of
from ..verdicts import Verdict
from .bounds import (
    NO_TIME,
    NOTHING,
    Totals,
    bounded,
    cases,
    widened,
    with_lack,
    with_margins,
    worst_classes,
)
from .evidence import Evidence
from .lacks import Lack

_NOBODY = Lack(
    "no assigned member is in the captures", "add a member's captures, or its badges to badges.csv"
)
_NO_ROLE = Lack("the captures give its classes, and not its role in them", "add assignments.csv")


class Spell(NamedTuple):
    """A member may have become directed in this stretch. The totals are its time until then."""

    since: int
    until: int
    before: Totals
    through: Totals | None  # None if the captures show that it was directed by the end


def directed_spells(book: BookState, member: int) -> list[Spell]:
    points = book.ledger.checkpoints
    entries = book.schedule[: len(points)]
    own = np.flatnonzero((entries["subject"] == Subject.DIRECTED) & (entries["member"] == member))

    def totals(at: int) -> Totals:
        parts = zip(points["seconds"][at].tolist(), points["rest"][at].tolist(), strict=True)
        return Totals(*(seconds * SECOND + rest for seconds, rest in parts))

    return [
        Spell(
            int(entries["time"][begin]),
            int(entries["time"][end]),
            totals(begin),
            totals(end) if points["is_taken"][end] else None,
        )
        for begin, end in own.reshape(-1, 2)
        if points["is_taken"][begin]
    ]


class QuotingVerdicts:
    def __init__(
        self, evidence: Evidence, accounts: Accounts, book: BookState, shown_on_feed: set[str]
    ) -> None:
        """`shown_on_feed` has the classes in which the feed shows more than the book holds."""
        self._evidence, self._market, self._accounts, self._book = (
            evidence,
            evidence.market,
            accounts,
            book,
        )
        self._shown_on_feed = shown_on_feed
        present = [member for member in evidence.assigned if member not in evidence.absent]
        self._is_partial = self._market.settings.book == "partial"
        self.judged = present if self._is_partial and present else evidence.assigned
        self._with_series = set(self._market.accounted["underlying"].unique())

    def ledger(self, *, eligible: bool) -> Iterator[pl.DataFrame]:
        for part in self._accounts.table(self.judged, eligible=eligible):
            formula = self._accounts.formulas[part["role"][0] if len(part) else "market_maker"]
            yield worst_classes(part, self._evidence.most_classes, formula)

    def __iter__(self) -> Iterator[Verdict]:
        for member in self.judged:
            parts = {part["role"][0]: part for part in self._accounts.parts([member])}
            others = self._if_directed(member, parts)
            for role in sorted(self._market.role_names):
                if role in parts:
                    verdict = self._in_any_role(self._measured(parts[role], others), parts[role])
                    yield self._widened(verdict, unknown=others is None)
                elif lack := self._nothing_to_judge(member, role, set(parts)):
                    yield self._unmeasured(member, role, lack)

    def _measured(
        self, part: pl.DataFrame, if_directed: dict[str, list[Verdict]] | None
    ) -> Verdict:
        member, role, evidence = part["member"][0], part["role"][0], self._evidence
        formula, most = self._accounts.formulas[role], evidence.most_classes
        ledger = worst_classes(part, most, formula)
        verdict, others = formula.judge(ledger), cases(ledger, formula)
        verdict = verdict or self._blank(member, role)
        scenarios = (if_directed or {}).get(role, [])
        widest = bounded(verdict, [*others, *scenarios])
        if scenarios and self._fails_either_way(verdict, others):
            widest = replace(widest, verdict="fail")
        if (
            scenarios
            or ledger.select(pl.any_horizontal(pl.col(DOUBT_COLUMNS[2:]) != 0).any()).item()
        ):
            rate = Fraction(formula.duty.required_percent) / 100
            at_rate = cases(worst_classes(part, most, formula, rate), formula)
            own = [each for each in scenarios if each.role == role]
            no_duty = [self._blank(member, role)] * (len(at_rate) == 1 or bool(scenarios))
            widest = with_margins(widest, [*at_rate, *own, *no_duty])
        lack = evidence.chief_lack(member) if widest.percent_low is not None else None
        return with_lack(widest, lack) if lack else widest

    def _in_any_role(self, verdict: Verdict, part: pl.DataFrame) -> Verdict:
        """A permission gives no role, so a pass stands only if it would under the highest duty."""
        if verdict.member not in self._evidence.permitted or verdict.verdict != "pass":
            return verdict
        highest = max(formula.duty.required_percent for formula in self._accounts.formulas.values())
        eligible, exempt = part.select(
            pl.col("eligible_ns", "exempt_ns").cast(pl.Int128).sum()
        ).row(0)
        least = verdict.percent if verdict.percent_low is None else verdict.percent_low
        if least * eligible >= highest * (eligible + exempt):
            return verdict
        return with_lack(
            replace(with_margins(verdict, []), verdict="inconclusive", margin_low=None), _NO_ROLE
        )

    def _fails_either_way(self, verdict: Verdict, others: list[Verdict]) -> bool:
        """Time that fails one duty cannot be cut in two so as to pass it and a stricter one."""
        duties = [self._accounts.formulas[role].duty for role in ("market_maker", "directed")]
        fails = all(each.verdict == "fail" for each in (verdict, *others))
        return (
            fails
            and verdict.role == "market_maker"
            and duties[0].required_percent <= duties[1].required_percent
        )

    def _if_directed(
        self, member: str, parts: dict[str, pl.DataFrame]
    ) -> dict[str, list[Verdict]] | None:
        """By role, the verdicts if a Directed Order was lost. None if they cannot be worked out."""
        number, formulas, entries = (
            self._market.members.number(member),
            self._accounts.formulas,
            self._book.schedule,
        )
        spells = directed_spells(self._book, number)
        if not spells or not set(parts) - {"specialist", "directed"}:
            return {}
        own, directed = formulas["market_maker"], formulas["directed"]
        ends = (
            (entries["action"] == Action.UNDIRECT)
            & (entries["member"] == number)
            & (entries["time"] > spells[0].since)
        )
        is_alike = (
            own.adds_up and directed.adds_up and set(own.duty.exempt) == set(directed.duty.exempt)
        )
        if (
            not is_alike
            or ends.any()
            or self._evidence.captured.count(Kind.UNDIRECTED)
            or set(parts) - set(USUAL_ROLES)
        ):
            return None
        spent = {role: Totals.of(parts[role]) for role in USUAL_ROLES if role in parts}
        undirected = spent.get("market_maker", NO_TIME)
        whole = undirected.plus(spent.get("directed", NO_TIME))
        found: dict[str, list[Verdict]] = {"market_maker": [], "directed": []}
        for _, _, before, through in spells:
            within = (through or undirected).less(before)
            after = whole.less(through or undirected)
            # The order may have come at any moment, so either role may get any part of the spell.
            for part in (NO_TIME, within.any_part()):
                found["market_maker"] += before.plus(part).verdicts(member, "market_maker", own)
                row = "directed" if "directed" in parts else "market_maker"
                found[row] += after.plus(part).verdicts(member, "directed", directed)
        return found

    def _widened(self, verdict: Verdict, *, unknown: bool) -> Verdict:
        member, evidence = verdict.member, self._evidence
        required = self._accounts.formulas[verdict.role].duty.required_percent
        lost_order = (
            unknown
            and verdict.role != "specialist"
            and evidence.lack_about(Subject.DIRECTED, member)
        )
        nobody = self._is_partial and member in evidence.absent and _NOBODY
        if lack := evidence.unseen_quotes(member, self._shown_on_feed):
            verdict = widened(verdict, lack, required, high=True)
        if lack := evidence.unseen_series(member, verdict.role):
            # A lost message may have quoted the unseen series too.
            may_be_more = verdict.percent_high is not None and evidence.has_lost_quotes(member)
            verdict = with_margins(verdict, []) if verdict.percent_low is None else verdict
            verdict = widened(verdict, lack, required, low=True, high=may_be_more)
            verdict = replace(verdict, eligible_in_doubt=True)
        if lack := evidence.wrong_clock(member) or lost_order or nobody or None:
            verdict = with_lack(widened(verdict, lack, required, low=True, high=True), lack)
        return verdict

    def _nothing_to_judge(self, member: str, role: str, judged: set[str]) -> Lack | None:
        """Why a role with no eligible time may have had a duty all the same."""
        classes = {name for name, own in self._evidence.classes_of(member).items() if own == role}
        if not classes or (role == "market_maker" and "directed" in judged):
            return None
        if unseen := self._evidence.unseen_series(member, role):
            return unseen
        if not judged and (empty := sorted(classes - self._with_series)):
            return Lack(
                f"no series of {some_of(empty)} is known for this date", "list them in series.csv"
            )
        return None if judged else self._evidence.wrong_clock(member)

    def _blank(self, member: str, role: str) -> Verdict:
        return Verdict(
            member=member,
            role=role,
            quoted_seconds=Decimal(0),
            eligible_seconds=Decimal(0),
            percent=NOTHING,
            required_percent=self._accounts.formulas[role].duty.required_percent,
            verdict="inconclusive",
        )

    def _unmeasured(self, member: str, role: str, lack: Lack) -> Verdict:
        blank = replace(self._blank(member, role), eligible_in_doubt=True)
        return widened(blank, lack, blank.required_percent, low=True, high=True)
