"""The Python side of the book: it owns the arrays, and grows them between calls of the kernel."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np
import polars as pl

from firmquote.codecs.events import DOLLAR, NEVER, NO_SOURCE, blank_events
from firmquote.codecs.jit import Rows, grown, record, zeroed
from firmquote.codecs.jit.backlog import Backlog
from firmquote.codecs.jit.hash_table import Index
from firmquote.configs.settings import OpeningRules
from ..duty.ledger import Accounts
from ..engine.assumptions import Assumptions
from ..market.directed import DirectedState, Reach
from ..market.market import Market
from . import quote_index, state
from .breaches import BREACH, Breach
from .dispatch import QUOTES_AT_ONCE, ROOM_A_LEVEL, apply_events
from .reordering import MOST_REORDERINGS
from .state import BookState, Log, Subject

_CENT = DOLLAR // 100
_TICKS = {"nickel": (5, 10), "penny": (1, 5), "all_penny": (1, 1)}  # in cents: below $3, from $3
_SPARE = 4096


class Book:
    def __init__(
        self, market: Market, accounts: Accounts, schedule: Rows, assumed: Assumptions
    ) -> None:
        self._market = market
        self._steps = Backlog(state.STEP)
        self._names = 1
        self.first_latecomer = NEVER  # series from this number on may have missed their open
        self._scheduled = blank_events(2)
        self._scheduled["source"] = NO_SOURCE
        settings = market.settings
        # Pages take memory only once written, whereas a table that grows is held twice over.
        reserved = len(accounts.ledger.accounts) * 3 // 2
        self.state = BookState(
            rules=record(
                state.RULES,
                day_start=market.day.start,
                day_end=market.day.end,
                opens=market.day.opens,
                zero_bid_is_a_side=settings.zero_bid_is_a_side,
                omitted_side_stays=settings.omitted_side == "unchanged",
                halt_purges=settings.halt_purges,
                disconnect_purges=settings.disconnect_purges,
                directed_by_class=market.directed_by_class,
                layers=assumed.layers,
                overtime=[assumed.until(Subject.OVERTIME), assumed.until(Subject.SOME_OVERTIME)],
                clock_skew=settings.clock_skew.ns,
                open_assumed=bool(assumed.open_assumed),
                closes_known=assumed.runs_late is not None,
            ),
            cursor=record(
                state.CURSOR,
                series=1,
                linked_series=1,
                quotes=1,
                class_quotes=1,
                orders=1,
                trace_rows=1,
            ),
            series=np.zeros(1, state.SERIES),
            classes=np.zeros(1, state.CLASS),
            names=np.zeros(1, state.NAME),
            quotes=zeroed(reserved, state.QUOTE),
            quote_index=np.zeros(1, np.uint32),
            expiries=np.zeros(1, state.EXPIRY),
            due=np.zeros(1, state.DUE),
            class_quotes=np.zeros(1, state.CLASS_QUOTES),
            class_quote_index=Index.empty(),
            orders=np.zeros(1, state.ORDER),
            order_index=Index.empty(),
            levels=zeroed(3 * reserved, state.LEVEL),
            steps=self._steps.rows,
            schedule=schedule,
            valid_widths=_valid_widths(settings.opening),
            ledger=accounts.ledger._replace(
                checkpoints=np.zeros(len(schedule) if assumed.doubts else 0, state.CHECKPOINT)
            ),
            histories=np.zeros(len(assumed.reordered) + 1, state.HISTORY),
            log=Log(
                findings=np.zeros((len(Breach), settings.max_findings + 1), BREACH),
                counts=np.zeros(len(Breach), np.int64),
                classes_quoted=Index.empty(),
                openings=np.zeros(1, state.OPENING),
                doubt_spells=np.zeros(1, state.DOUBT_SPELL),
                trace=np.zeros(2, state.TRACE),
            ),
        )
        self._catch_up()
        numbers = market.accounted["number"].to_numpy()
        self.state.series["first_account"][numbers] = accounts.firsts
        self.state.series["accounts"][numbers] = accounts.counts
        self.state.series["runs_late"][sorted(assumed.runs_late or ())] = True
        self.state.series["history"][sorted(assumed.reordered)] = range(
            1, len(self.state.histories)
        )
        for doubt in assumed.doubts:
            if doubt.subject == Subject.ONE_DIRECTION:
                member = market.members.number(market.member_of(doubt.name))
                self.state.ledger.members["unconfirmed"][member] |= market.badge_bit(doubt.name)

    def push(self, events: Rows) -> Iterator[Rows]:
        """Apply the events, and yield the steps that no later event can join."""
        self._catch_up()
        cursor, done = self.state.cursor, 0
        while done < len(events):
            self._make_room(len(events) - done)
            done = apply_events(self.state, events, done, self._scheduled)
            self._steps.keep(int(cursor.steps))
            next_time = events["time"][min(done, len(events) - 1)]
            steps = self._steps.rows
            complete = bisect_left(steps["time"], next_time)
            yield steps[:complete]
            self._steps.drop(complete)
            cursor.first_step, cursor.steps = self._steps.first, len(self._steps)

    def finish(self) -> Iterator[Rows]:
        """Run the rest of the schedule."""
        end = blank_events(1)
        end["time"] = NEVER
        return self.push(end)

    @property
    def next_expiry(self) -> int:
        return int(self.state.due["time"][0]) if self.state.cursor.due else NEVER

    def release(self) -> None:
        """Free the quotes of a finished day, before its tables are written."""
        book = self.state
        self.state = book._replace(
            **{name: getattr(book, name)[:0].copy() for name in ("quotes", "quote_index", "levels")}
        )

    def directed(self) -> dict[Reach, DirectedState]:
        """The last that the day's captures said of each member, and since then of its classes."""
        members, names = self.state.ledger.members, self._market.members.names
        said = {
            (names[at], ""): DirectedState(
                int(members["directed_at"][at]), bool(members["said_directed"][at])
            )
            for at in np.flatnonzero(members["directed_at"])
        }
        times = self.state.ledger.assignments["directed_at"][1:].tolist()
        classes = zip(self._market.roles, times, strict=True)
        return said | {reach: DirectedState(time, True) for reach, time in classes if time}

    def _make_room(self, events: int) -> None:
        book, cursor = self.state, self.state.cursor
        cursor.most_steps = cursor.series + MOST_REORDERINGS * (
            len(book.histories) + QUOTES_AT_ONCE
        )
        self.state = book._replace(
            quotes=grown(book.quotes, int(cursor.quotes) + _SPARE),
            quote_index=quote_index.with_room(
                book.quote_index, book.quotes[: cursor.quotes], _SPARE
            ),
            expiries=grown(
                book.expiries, (int(cursor.quotes) + _SPARE) * bool(cursor.has_expiries)
            ),
            due=grown(book.due, int(cursor.due) + _SPARE),
            class_quotes=grown(book.class_quotes, int(cursor.class_quotes) + _SPARE),
            class_quote_index=book.class_quote_index.with_room(_SPARE),
            orders=grown(book.orders, int(cursor.orders) + _SPARE),
            order_index=book.order_index.with_room(_SPARE),
            levels=grown(
                book.levels, int(cursor.levels + ROOM_A_LEVEL * cursor.most_levels) + 8 * _SPARE
            ),
            steps=self._steps.with_room(int(cursor.most_steps) + events + QUOTES_AT_ONCE),
            log=book.log._replace(
                classes_quoted=book.log.classes_quoted.with_room(_SPARE),
                trace=grown(book.log.trace, int(cursor.trace_rows) + _SPARE),
            ),
        )

    def _catch_up(self) -> None:
        """Give rows to the series and names that the catalog has gained, and to their classes."""
        market = self._market
        self._add_series(market.catalog.series_count)
        self._add_names(market.catalog.name_count)
        book = self.state
        members = grown(book.ledger.members, len(market.members))
        self.state = book._replace(
            classes=grown(book.classes, len(market.classes)),
            ledger=book.ledger._replace(members=members),
        )
        for number in range(book.cursor.classes, len(market.classes)):
            self._set_terms(number)
        book.cursor.classes = len(market.classes)

    def _add_series(self, count: int) -> None:
        market, cursor = self._market, self.state.cursor
        if count == cursor.series:
            return
        status = self.state.classes["status"]
        if (status["is_open"] | status["has_opened"]).any():
            self.first_latecomer = min(self.first_latecomer, int(cursor.series))
        log = self.state.log
        log = log._replace(
            openings=grown(log.openings, count), doubt_spells=grown(log.doubt_spells, count)
        )
        self.state = self.state._replace(series=grown(self.state.series, count), log=log)
        new = market.describe(np.arange(cursor.series, count))
        classes = {name: market.classes.number(name) for name in new["underlying"].unique().sort()}
        rows = self.state.series[cursor.series : count]
        rows["option_class"] = new["underlying"].replace_strict(classes, return_dtype=pl.Int32)
        rows["strike"], rows["is_call"], rows["width"] = (
            new["strike"],
            new["is_call"],
            market.widths(new),
        )
        log.openings["multiplier"][cursor.series : count] = market.opening_multipliers(new)
        cursor.series = count

    def _add_names(self, count: int) -> None:
        market = self._market
        self.state = self.state._replace(names=grown(self.state.names, count))
        for number in range(self._names, count):
            name, row = market.catalog.name(number), self.state.names[number]
            row["bit"] = market.badge_bit(name)
            row["member"] = market.members.number(market.member_of(name))
            row["option_class"] = market.classes.number(market.class_named(name) or name)
        self._names = count

    def _set_terms(self, number: int) -> None:
        terms = self._market.terms(self._market.classes.names[number])
        row = self.state.classes[number]
        row["min_size"], row["is_equity"] = terms.min_size, terms.kind != "index"
        row["tick_below_3"], row["tick_from_3"] = (cents * _CENT for cents in _TICKS[terms.tick])
        row["closes"] = self._market.day.closes(terms.closes)
        row["status"] = self.state.classes[0]["status"]
        row["underlying_in_doubt"] = self.state.classes[0]["underlying_in_doubt"]


def _valid_widths(rules: OpeningRules | None) -> Rows:
    limits = [*(int(bid * DOLLAR) for bid in rules.bids_below), NEVER] if rules else []
    widths = [int(width * DOLLAR) for width in rules.widths] if rules else []
    return np.array(list(zip(limits, widths, strict=True)), state.VALID_WIDTH)
