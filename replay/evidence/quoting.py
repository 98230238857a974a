"""Each member's verdicts, with the bounds and the basis that the evidence gives them."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

import polars as pl
from msgspec.structs import replace

from firmquote.codecs.events import Kind
from firmquote.configs.settings import USUAL_ROLES
from ..book.state import Action, BookState, Subject
from ..duty.ledger import DOUBT_COLUMNS, Accounts
from ..text import some_of
from ..verdicts import Verdict
from .bounds import (
    blank,
    bounded,
    cases,
    unmeasured,
    widened,
    with_lack,
    with_margins,
    worst_classes,
)
from .evidence import Evidence
from .lacks import Lack
from .lost_orders import directed_spells, if_directed
from .quoted_classes import perhaps_not_owed, unconfirmed_classes, unseen_start

_NOBODY = Lack(
    "no assigned member is in the captures", "add a member's captures, or its badges to badges.csv"
)
_NO_ROLE = Lack("the captures give its classes, and not its role in them", "add assignments.csv")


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
            yield worst_classes(self._if_owed(part), self._evidence.most_classes, formula)

    def _if_owed(self, part: pl.DataFrame) -> pl.DataFrame:
        if not len(part) or part["role"][0] not in self._market.roles_if_quoted:
            return part
        return perhaps_not_owed(part, self._unconfirmed(part["member"][0]))

    def _unconfirmed(self, member: str) -> set[str]:
        return unconfirmed_classes(self._evidence, member, self._accounts.parts([member]))

    def __iter__(self) -> Iterator[Verdict]:
        by_month = self._market.settings.verdict_by == "month"
        for member in self.judged:
            for row in self._of_member(member):
                is_figure = by_month and row.eligible_seconds
                yield replace(row, verdict="not_checked") if is_figure else row

    def _of_member(self, member: str) -> Iterator[Verdict]:
        parts = {part["role"][0]: self._if_owed(part) for part in self._accounts.parts([member])}
        others = self._if_directed(member, parts)
        for role in sorted(self._market.role_names):
            if role in parts:
                verdict = self._measured(parts[role], others, is_directed="directed" in parts)
                yield self._widened(self._in_any_role(verdict, parts[role]), unknown=others is None)
                continue
            lack = self._nothing_to_judge(member, role, set(parts))
            if role == "directed" and self._hides_directed_duty(set(parts), others):
                lack = self._evidence.lack_about(Subject.DIRECTED, member)
            if lack:
                yield unmeasured(member, role, self._required(role), lack)

    def _hides_directed_duty(
        self, judged: set[str], others: dict[str, list[Verdict]] | None
    ) -> bool:
        """Whether a lost order may have begun a failing duty that no other verdict allows for."""
        by_month = self._market.settings.verdict_by == "month"
        if others is None:
            return by_month or not judged - {"specialist"}
        cases = others.get("market_maker", ())
        return by_month and any((each.role, each.verdict) == ("directed", "fail") for each in cases)

    def _measured(
        self, part: pl.DataFrame, if_directed: dict[str, list[Verdict]] | None, *, is_directed: bool
    ) -> Verdict:
        member, role, evidence = part["member"][0], part["role"][0], self._evidence
        formula, most = self._accounts.formulas[role], evidence.most_classes
        ledger = worst_classes(part, most, formula)
        verdict, others = formula.judge(ledger), cases(ledger, formula)
        unjudged = blank(member, role, self._required(role))
        verdict = verdict or unjudged
        scenarios = (if_directed or {}).get(role, [])
        widest = bounded(verdict, [*others, *scenarios])
        # Where other classes are directed already, their surplus may absorb what is cut off.
        is_absorbed = is_directed and self._market.directed_by_class
        if scenarios and not is_absorbed and self._fails_either_way(verdict, others):
            widest = replace(widest, verdict="fail")
        if (
            scenarios
            or ledger.select(pl.any_horizontal(pl.col(DOUBT_COLUMNS[2:]) != 0).any()).item()
        ):
            rate = Fraction(formula.duty.required_percent) / 100
            at_rate = cases(worst_classes(part, most, formula, rate), formula)
            own = [each for each in scenarios if each.role == role]
            no_duty = [unjudged] * (len(at_rate) == 1 or bool(scenarios))
            widest = with_margins(widest, [*at_rate, *own, *no_duty])
        may_owe_nothing = role in self._market.roles_if_quoted and len(others) == 1
        if may_owe_nothing and widest.verdict == "fail":
            widest = replace(widest, verdict="inconclusive")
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
        market, formulas, entries = self._market, self._accounts.formulas, self._book.schedule
        spells = directed_spells(self._book, market, member)
        if not spells:
            return {}
        if "directed" not in market.roles_if_quoted and any(
            market.is_excused(member, name, role) and (name in spells or "" in spells)
            for name, role in self._evidence.classes_of(member).items()
            if role != "specialist"
        ):
            return None
        if not set(parts) - {"specialist", "directed"}:
            return {}
        own, directed = formulas["market_maker"], formulas["directed"]
        ends = (
            (entries["action"] == Action.UNDIRECT)
            & (entries["member"] == market.members.number(member))
            & (entries["time"] > min(each[0].since for each in spells.values()))
        )
        is_alike = (
            own.adds_up and directed.adds_up and set(own.duty.exempt) == set(directed.duty.exempt)
        )
        if own.duty.only_quoted_classes != directed.duty.only_quoted_classes:
            is_alike &= not any(who == member for who, _ in market.assumed.unquoted)
        if (
            not is_alike
            or ends.any()
            or self._evidence.captured.count(Kind.UNDIRECTED)
            or set(parts) - set(USUAL_ROLES)
            or self._unconfirmed(member)
        ):
            return None
        return if_directed(member, parts, spells, formulas)

    def _widened(self, verdict: Verdict, *, unknown: bool) -> Verdict:
        member, evidence = verdict.member, self._evidence
        required = self._required(verdict.role)
        lost_order = (
            unknown
            and verdict.role != "specialist"
            and evidence.lack_about(Subject.DIRECTED, member)
        )
        nobody = self._is_partial and member in evidence.absent and _NOBODY
        if lack := evidence.unseen_quotes(member, self._shown_on_feed):
            verdict = widened(verdict, lack, required, high=True)
        if lack := unseen_start(evidence, member, verdict.role, self._shown_on_feed):
            verdict = widened(verdict, lack, required, low=True, high=True)
            verdict = replace(verdict, eligible_in_doubt=True)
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
        if unseen := unseen_start(self._evidence, member, role, self._shown_on_feed):
            return unseen
        if unseen := self._evidence.unseen_series(member, role):
            return unseen
        classes = {name for name in classes if not self._market.is_excused(member, name, role)}
        if not judged and (empty := sorted(classes - self._with_series)):
            return Lack(
                f"no series of {some_of(empty)} is known for this date", "list them in series.csv"
            )
        return None if judged else self._evidence.wrong_clock(member)

    def _required(self, role: str) -> Decimal:
        return self._accounts.formulas[role].duty.required_percent
