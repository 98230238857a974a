"""The scheduled events of a trading day. No random quote is sent where it would undo one."""

from typing import NamedTuple

import numpy as np

from .actions import MILLISECOND, MINUTE, SECOND, Act, Array, actions, quotes
from .market import Market

MARGIN = SECOND  # no fill trails its quote by this much
_MESSAGE_SPACING = 5_000  # nanoseconds between the messages of a sweep


class Hours(NamedTuple):
    open: int
    close: int


class Pause(NamedTuple):
    """A member sends no random traffic in a class."""

    member: int
    underlying: int
    start: int
    end: int


class Script:
    """A day has logons, the opening, one short cancel by each member, one halt, and the close."""

    def __init__(
        self, market: Market, hours: Hours, entries_per_message: int, random: np.random.Generator
    ) -> None:
        self.market, self.hours, self.entries_per_message = market, hours, entries_per_message
        self.parts: list[Array] = []
        self.pauses: list[Pause] = []
        self.operations = len(market.members)
        classes = np.arange(len(market.roots))
        self.halted = int(random.choice(classes))
        self.halt = range(hours.open + 120 * MINUTE, hours.open + 130 * MINUTE)

        self._greet(Act.LOGON, hours.open - 5 * MINUTE)
        self._announce(Act.OPEN, hours.open + random.integers(SECOND, size=len(classes)), classes)
        for member in range(len(market.members)):
            early = hours.open - 3 * MINUTE + int(random.integers(MINUTE))
            own = market.classes_of(member)
            self.sweep(early, member, np.flatnonzero(np.isin(market.underlying, own)))
            start = hours.open + int(random.integers(10 * MINUTE, 100 * MINUTE))
            self.withdraw(member, int(random.choice(own)), start, start + 2 * SECOND)
        self._halt()
        self._announce(Act.CLOSE, hours.close, classes)
        self._greet(Act.LOGOUT, hours.close + MINUTE)

    def sweep(self, time: int, member: int, span: range | Array) -> Array:
        """Quote each series of `span`, in as few messages as may be. Returns the quotes."""
        series = np.asarray(span)
        continues = self.market.place[series] % self.entries_per_message > 0
        times = time + np.cumsum(~continues) * _MESSAGE_SPACING
        sent = quotes(self.market, times, member, series)
        sent["continues"] = continues
        self.parts.append(sent)
        return sent

    def stand_aside(self, member: int, underlying: int, start: int, end: int) -> None:
        """Stops a member's random quotes in a class at `start`. At `end` it quotes all again."""
        last = self.sweep(end, member, self.market.series_of(underlying))["time"][-1]
        self.pauses.append(Pause(member, underlying, start - MARGIN, int(last)))

    def withdraw(self, member: int, underlying: int, start: int, end: int) -> None:
        self.parts.append(actions(Act.CANCEL, start, member, underlying=underlying))
        self.stand_aside(member, underlying, start, end)

    def _halt(self) -> None:
        self._announce(Act.HALT, self.halt.start, self.halted)
        self._announce(Act.OPEN, self.halt.stop, self.halted)
        for member in self.market.quoters[self.halted].tolist():
            back = self.halt.stop - 20 * SECOND + member * MILLISECOND
            self.sweep(back, member, self.market.series_of(self.halted))
            self.pauses.append(Pause(member, self.halted, self.halt.start - MARGIN, self.halt.stop))

    def _announce(self, act: Act, time: Array | int, underlying: Array | int) -> None:
        status = actions(act, time, self.operations, underlying=underlying, from_exchange=True)
        self.parts.append(status)

    def _greet(self, act: Act, time: int) -> None:
        everyone = np.arange(self.operations + 1)
        self.parts.append(actions(act, time, everyone))
        self.parts.append(actions(act, time + MILLISECOND, everyone, from_exchange=True))
