"""Runs a script: it prompts the member, sends each step's events, and waits for the grader."""

import asyncio
from collections.abc import Callable

from firmquote.configs.script import NEEDS_OPEN, Check, Step
from firmquote.replay.text import seconds
from ..acceptor.sender import Link
from . import messages, screen
from .checks import CHECKS
from .exchange import Exchange
from .folder import class_of, compact, write_window

_POLL_SECONDS = 0.01
_SKIPPED = 3
_MOST_RESENT = 10
_WARNING_NS = 250 * 10**6  # for the prompt to arrive before the line is cut
_LOGOUT_NS = 3 * 10**9
_FILLS: tuple[Check, ...] = ("partial_fill", "exhaustion")
_NEEDS_QUOTES: tuple[Check, ...] = (*NEEDS_OPEN, "cancel_series", "cancel_class", "cancel_all")


class MemberGone(Exception):
    """The member stayed away for longer than the script allows."""


class Runner:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange, self._script = exchange, exchange.plan.script
        self._number = 0
        self._is_open = False
        self._window: tuple[int, int] | None = None

    async def play(self) -> None:
        for number, step in enumerate(self._script.steps, 1):
            self._number = number
            await self._prepare(step)
            await self._perform(step)
            if step.check not in ("reconnect", "hold") and not self._passed():
                await self._link()  # a member that has gone for good has not failed the step
            self._exchange.mark("end")
            if step.check != "hold":
                screen.show_grade(self._exchange.grader.grades[-1], len(self._script.steps))

    async def finish(self, why: str) -> None:
        """Closes the market and logs the member out. `why` is empty if the script was finished."""
        exchange = self._exchange
        if self._window and exchange.now() < self._window[1]:
            write_window(exchange.session, self._window[0], exchange.now())
        exchange.send(messages.close())
        exchange.send(messages.news("action=done", "The run is over"))
        if exchange.link:
            exchange.link.logout(
                f"Certification stopped: {why}" if why else "Certification is over"
            )
            await self._until(lambda: exchange.link is None, exchange.now() + _LOGOUT_NS)
        exchange.mark("stop", why)

    async def _prepare(self, step: Step) -> None:
        """Ask for quotes afresh, so that one step's failure is not the next one's too."""
        book = self._exchange.grader.book
        await self._link()
        if step.check in _NEEDS_QUOTES and book.unquoted():
            self._ask_for_quotes(step)
            await self._until(lambda: not book.unquoted(), self._exchange.now() + step.within.ns)
            await self._link()
        if step.check in NEEDS_OPEN:
            self._open()

    async def _perform(self, step: Step) -> None:
        exchange, link, target = self._exchange, await self._link(), self._target(step.check)
        began = exchange.mark("begin", target)
        if words := CHECKS[step.check].words:
            self._prompt(step.check, step, words.format(target=compact(target)), target)
        match step.check:
            case "gap_recovery":
                link.skip_numbers(_SKIPPED)
                link.test_request(f"STEP{self._number}")
            case "resend":
                link.request_resend(int(target.partition("-")[0]))
            case "valid_width":
                book = exchange.grader.book
                await self._until(lambda: not book.not_valid_width(), began + step.within.ns)
                await self._link()
                return self._open()
            case "partial_fill" | "exhaustion":
                if not target:
                    return
                self._fill(target, link, partly=step.check == "partial_fill")
            case "halt":
                await self._halt(target, began + step.lasts_ns)
                began = exchange.now()
            case "reconnect":
                await self._reconnect(step, link, began + step.within.ns)
            case "hold":
                return await self._hold(began, began + step.lasts_ns)
        await self._until(self._passed, began + step.within.ns)

    def _target(self, check: Check) -> str:
        exchange, book = self._exchange, self._exchange.grader.book
        quotes = book.quotes()
        quoted = list(quotes) or book.series_in()
        match check:
            case "gap_recovery":
                return str(exchange.last_sent + 2)  # the prompt takes one number first
            case "resend":
                last = exchange.last_received
                return f"{max(min(exchange.logged_on_at, last), last - _MOST_RESENT + 1)}-{last}"
            case "partial_fill":
                return next((one for one, quote in quotes.items() if quote.bid_size > 1), "")
            case "exhaustion":
                return next(reversed(quotes), "")
            case "cancel_series":
                return quoted[0]
            case "halt" | "cancel_class":
                return class_of(quoted[0])
        return ""

    def _prompt(self, action: str, step: Step, words: str, target: str = "") -> None:
        terms = {"action": action, "step": self._number, "within": f"{seconds(step.within.ns):f}"}
        if action in (*_FILLS, "cancel_series") and target:
            terms["series"] = compact(target)
        elif action in ("halt", "cancel_class"):
            terms["class"] = target
        if action in ("halt", "hold"):
            terms["lasts"] = f"{seconds(step.lasts_ns):f}"
        words += f", for {step.lasts}" if action == "hold" else f", within {step.within}"
        headline = " ".join(f"{key}={value}" for key, value in terms.items())
        self._exchange.send(messages.news(headline, words))
        screen.show_prompt(self._number, len(self._script.steps), words)

    def _ask_for_quotes(self, step: Step) -> None:
        self._prompt("quote", step, CHECKS["mass_quote"].words)

    def _open(self) -> None:
        if not self._is_open:
            self._is_open = True
            for root in self._script.classes:
                self._exchange.send(messages.status(root, messages.OPENS))

    def _fill(self, series: str, link: Link, *, partly: bool) -> None:
        book = self._exchange.grader.book
        quote = book.quotes()[series]
        size = quote.bid_size // 2 if partly else quote.ask_size
        report = messages.fill(
            series,
            link.version,
            name=f"{self._exchange.now()}",
            buys=partly,
            price=quote.bid if partly else quote.ask,
            size=size,
            left=quote.bid_size - size if partly else 0,
        )
        self._exchange.send(report, to=book.quoted_by[series])

    async def _halt(self, root: str, until: int) -> None:
        self._exchange.send(messages.status(root, messages.HALTS))
        await self._until(lambda: False, until)
        await self._link()
        self._exchange.send(messages.status(root, messages.RESUMES))

    async def _reconnect(self, step: Step, link: Link, deadline: int) -> None:
        """Drops the connection with no Logout, after which QuickFIX would not connect again."""
        exchange = self._exchange
        await self._until(lambda: exchange.link is None, exchange.now() + _WARNING_NS)
        if not (exchange.grader.trial and exchange.grader.trial.sent_of("A")):
            link.drop()
        await self._until(lambda: exchange.link is None or exchange.link is not link, deadline)
        await self._until(lambda: exchange.link is not None, deadline)
        if exchange.link and not self._passed():
            self._ask_for_quotes(step)

    async def _hold(self, start: int, end: int) -> None:
        exchange = self._exchange
        self._window = start, end
        write_window(exchange.session, start, end)
        while exchange.now() <= end:
            await self._link()
            await asyncio.sleep(_POLL_SECONDS)

    def _passed(self) -> bool:
        trial = self._exchange.grader.trial
        return trial is not None and trial.showing.passed

    async def _link(self) -> Link:
        exchange, absence = self._exchange, self._script.absence
        if exchange.link is None:
            screen.show_prompt(self._number, len(self._script.steps), f"Log on within {absence}")
            await self._until(lambda: exchange.link is not None, exchange.now() + absence.ns)
        if exchange.link is None:
            raise MemberGone(f"the member left, and was not back within {absence}")
        return exchange.link

    async def _until(self, done: Callable[[], bool], deadline: int) -> None:
        while not done() and self._exchange.now() <= deadline:
            await asyncio.sleep(_POLL_SECONDS)
