"""Who and what exists on one trade date: series, classes, members and their assignments."""

from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from typing import get_args

import numpy as np
import polars as pl

from firmquote.codecs.events import DOLLAR, NEVER
from firmquote.codecs.jit import Rows
from firmquote.codecs.symbols import expiry_of, is_call, root_of, strike_of
from firmquote.configs.settings import ClassKind, long_dated_term
from ..book.state import MULTIPLIER_UNIT
from ..engine.assumptions import Assumptions
from .calendar import TradeDay, months_after
from .reference import ClassTerms, Relief
from .setup import Setup


class Numbering:
    """Small numbers for names, from 1, in the order of first use."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = [""]
        self._numbers = {"": 0}
        for name in names:
            self.number(name)

    def __len__(self) -> int:
        return len(self.names)

    def number(self, name: str) -> int:
        if name not in self._numbers:
            self._numbers[name] = len(self.names)
            self.names.append(name)
        return self._numbers[name]


def _stem(root: str) -> str:
    """An adjusted root such as XYZ1 belongs to the class XYZ."""
    return root.rstrip("0123456789") or root


class Market:
    def __init__(self, setup: Setup, day: TradeDay, assumed: Assumptions) -> None:
        self.setup, self.day = setup, day
        self.settings, self.reference = setup.settings, setup.reference
        self.catalog = setup.catalog
        self._class_of_root = assumed.classes_of_roots | setup.stated_roots
        self._known_classes = setup.given_classes | set(assumed.classes_of_roots.values())
        self.assumed, self.class_terms = assumed, self.reference.classes | assumed.class_terms
        self.accounted = self._listed(setup.given_series, assumed)  # with those that the list lacks
        self.listed = (
            self.accounted.filter(~pl.col("unlisted")) if assumed.unlisted else self.accounted
        )
        closes = [
            day.closes(),
            *(day.closes(terms.closes) for terms in self.class_terms.values()),
        ]
        self.first_close, self.last_close = min(closes), max(closes)  # by the schedule
        self.role_names = [role for role, duty in self.settings.roles.items() if duty]
        self.roles_if_quoted = {
            role for role, duty in self.settings.roles.items() if duty and duty.only_quoted_classes
        }
        self.directed_by_class = self.settings.directed_in == "class_of_order"
        self.roles = self._roles(assumed)
        self.classes_of: dict[str, dict[str, str]] = {}  # by member: its role in each class
        for (member, name), role in self.roles.items():
            self.classes_of.setdefault(member, {})[name] = role
        self.members = Numbering(sorted({member for member, _ in self.roles}))
        self.classes = Numbering(sorted(self._known_classes))

    def class_named(self, name: str) -> str:
        """The class that has this name, or this root."""
        name = self.setup.spellings.of(name.strip().upper())
        if name in self._known_classes:
            return name
        return self._class_of_root.get(name) or _stem(name)

    def class_of_root(self, root: str) -> str:
        return self._class_of_root.get(root) or self.class_named(root)

    def implies(self, root: str, underlying: str) -> bool:
        """Whether the root would be put in this class if no capture said so."""
        return underlying == (root if root in self.setup.given_classes else _stem(root))

    def member_of(self, badge: str) -> str:
        return self.reference.members.get(badge, badge)

    def badge_bit(self, badge: str) -> int:
        """Each of a member's badges has a bit of its own, for as long as they last."""
        return self.setup.badge_bits.get(badge, 1)

    def role_number(self, role: str) -> int:
        """A role that the rulebook lacks is that of a market maker, which comes first."""
        return self.role_names.index(role) if role in self.role_names else 0

    def is_excused(self, member: str, underlying: str, role: str) -> bool:
        """Whether the role owes only classes that were quoted, and this one surely was not."""
        is_unquoted = self.assumed.unquoted.get((member, underlying)) is False
        return is_unquoted and role in self.roles_if_quoted

    def terms(self, underlying: str) -> ClassTerms:
        return self.class_terms.get(underlying) or ClassTerms()

    def mitigation_percent(self, underlying: str) -> Decimal:
        own = self.terms(underlying).mitigation_percent
        return (self.settings.mitigation_percent or Decimal(0)) if own is None else own

    def describe(self, numbers: Rows) -> pl.DataFrame:
        """The symbol, class and terms of each of these series, listed or not."""
        symbol = pl.col("series")
        frame = pl.DataFrame(
            {"number": numbers.astype(np.int64), "series": self.catalog.symbols(numbers)}
        )
        frame = frame.join(self.setup.stated_classes, "number", "left", maintain_order="left")
        return self._with_classes(frame).with_columns(
            strike=strike_of(symbol), is_call=is_call(symbol)
        )

    def widths(self, series: pl.DataFrame) -> pl.Series:
        usual = int(self.settings.intraday_width * DOLLAR)
        granted = [(row, row.intraday_width) for row in self.reference.relief]
        widths = self._relieved(series, granted, usual)
        if not self.settings.long_dated_any_width:
            return widths
        return series.select(
            pl.when(self._is_long_dated()).then(NEVER).otherwise(widths)
        ).to_series()

    def _long_dated_from(self, kind: ClassKind) -> date:
        months, days = long_dated_term(self.settings, kind)
        return months_after(self.day.date, months) + timedelta(days)

    def _is_long_dated(self) -> pl.Expr:
        usual = self._long_dated_from(ClassTerms().kind)
        firsts = {name: self._long_dated_from(own.kind) for name, own in self.class_terms.items()}
        first = pl.col("underlying").replace_strict(firsts, default=usual, return_dtype=pl.Date)
        return expiry_of(pl.col("series")) >= first

    def classes_of_assumed_kind(self) -> list[str]:
        """The assigned classes with no stated kind, and a series that another kind would change."""
        firsts = [self._long_dated_from(kind) for kind in get_args(ClassKind)]
        expiry = expiry_of(pl.col("series"))
        between = self.accounted.filter(expiry >= min(firsts), expiry < max(firsts))
        names = set(between["underlying"]) & {name for _, name in self.roles}
        return sorted(name for name in names if "kind" not in self.terms(name).stated)

    def opening_multipliers(self, series: pl.DataFrame) -> pl.Series:
        granted = [
            (row, int(row.opening_multiplier * MULTIPLIER_UNIT) if row.opening_multiplier else None)
            for row in self.reference.relief
        ]
        return self._relieved(series, granted, 0)

    def _relieved(
        self, series: pl.DataFrame, granted: list[tuple[Relief, int | None]], usual: int
    ) -> pl.Series:
        """Relief for the series itself comes before relief for its class."""
        by_scope: dict[str, int] = {}
        for row, value in granted:
            if value is not None and row.first <= self.day.date <= row.last:
                scope = row.series or self.class_named(row.underlying)
                by_scope[scope] = value
        scopes = pl.col("series", "underlying")
        found = scopes.replace_strict(by_scope, default=None, return_dtype=pl.Int64)
        return series.select(pl.coalesce(found, usual)).to_series()

    def _with_classes(self, series: pl.DataFrame) -> pl.DataFrame:
        roots = series.select(root_of(pl.col("series"))).to_series()
        classes = {root: self.class_of_root(root) for root in roots.unique()}
        by_root = roots.replace_strict(classes, default=None, return_dtype=pl.String)
        return series.with_columns(pl.col("underlying").fill_null(by_root))

    def _listed(self, given: pl.DataFrame, assumed: Assumptions) -> pl.DataFrame:
        """The series that exist today, by class and symbol, with a column for each exemption."""
        numbers = np.array(sorted(assumed.more_series | assumed.unlisted), np.int64)
        more = pl.DataFrame({"series": self.catalog.symbols(numbers), "number": numbers})
        more = more.with_columns(is_captured=True)  # Where the list has a series, its word holds.
        today, symbol, added = self.day.date, pl.col("series"), pl.col("added")
        listed = self._with_classes(pl.concat([given, more], how="diagonal")).sort(
            "underlying", "series"
        )
        return listed.filter(expiry_of(symbol) >= today, added.is_null() | (added <= today)).select(
            "number",
            "series",
            "underlying",
            unlisted=pl.col("number").is_in(list(assumed.unlisted)),
            intraday_add=(added == today)
            .fill_null(pl.col("is_captured") & symbol.is_in(list(assumed.added)))
            .fill_null(False),
            quarterly=pl.col("quarterly").fill_null(False),
            adjusted=pl.col("adjusted").fill_null(root_of(symbol).str.contains(r"\d$")),
            adjusted_assumed=pl.col("adjusted").is_null() & root_of(symbol).str.contains(r"\d$"),
            long_dated=self._is_long_dated(),
        )

    def _roles(self, assumed: Assumptions) -> dict[tuple[str, str], str]:
        """Each member's role in each of its classes, directed time aside."""
        if self.reference.assignments is None:
            quoted = sorted(
                (member, self.class_of_root(root)) for member, root in assumed.roots_quoted
            )
            return dict.fromkeys(quoted, "market_maker")
        roles: dict[tuple[str, str], str] = {}
        # Of two roles in one class, specialist holds, or else the later in the rulebook.
        rank = {role: (role == "specialist", at) for at, role in enumerate(self.role_names)}
        for row in sorted(self.reference.assignments, key=lambda row: rank.get(row.role, (0, 0))):
            if row.first <= self.day.date <= row.last:
                roles[row.member, row.underlying] = self.role_names[self.role_number(row.role)]
        return dict(sorted(roles.items()))
