"""Writes a session's captures as the logs of FIX connections, built with simplefix."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count, groupby

import simplefix

from .fix_bodies import DIRECTED_TAG, Bodies
from .random_session import DESK
from .session import SECOND, instant, trade_date
from .tables import by_capture, write_reference, write_table

BEGIN_STRINGS = {"4.2": "FIX.4.2", "4.4": "FIX.4.4", "5.0SP2": "FIXT.1.1"}
HAS_TRANSACT_TIME = {"S", "8", "f"}
LOOK_AHEAD = 5 * SECOND
MEMBER, EXCHANGE = "member", "exchange"


def write_fix_logs(session, folder, rng):
    write_reference(session, folder, rng, {"fix.directed_tag": DIRECTED_TAG})
    for capture, events in by_capture(session).items():
        if capture == DESK:
            write_table(events, folder / capture, rng)
        else:
            (folder / f"{capture}.log").write_bytes(Log(capture, rng).write(events))


def utc_timestamp(when):
    return f"{datetime.fromtimestamp(when // SECOND, UTC):%Y%m%d-%H:%M:%S}.{when % SECOND:09}"


@dataclass
class Message:
    time: int
    sender: str
    badge: str | None
    type: str
    fields: list
    logged: int = 0
    number: int = 0


class Log:
    """Both directions of one connection."""

    heartbeat_seconds = 0

    def __init__(self, comp_id, rng):
        self.comp_id, self.rng = comp_id, rng
        self.version = rng.choice(sorted(BEGIN_STRINGS))
        self.bodies = Bodies(self.version, rng)
        self.lag_chance = rng.choice([0, 0.3, 0.7])
        self.has_prefix = rng.random() < 0.5
        self.ids = (f"Q{number}" for number in count())
        self.sent = Counter()
        self.last_reset = None
        self.comp_id_quotes = False
        self.lines = []
        self.messages = []  # since the last Logon

    def write(self, events):
        for today, of_day in groupby(events, lambda event: trade_date(event.time)):
            self.log_on(instant(today, "08:00"), resets=True)
            for (kind, time, _), run in groupby(of_day, self.run_of):
                if kind == "disconnect":
                    self.reconnect(time)
                else:
                    self.say(kind, list(run))
            self.log_out(instant(today, "23:00"))
        return b"".join(self.lines)

    @staticmethod
    def run_of(event):
        return event.kind, event.time, event.kind != "disconnect" and event.badge

    def say(self, kind, events):
        if kind == "quote":
            self.quotes(events)
        elif kind == "purge":
            self.purges(events)
        else:
            is_status = kind in ("open", "halt", "close", "resume")
            body_of = getattr(self.bodies, "status" if is_status else kind)
            for event in events:
                self.send(EXCHANGE, event, body_of(event))
                if kind == "fill" and self.rng.random() < 0.1:
                    self.answer(event, self.bodies.bust(event))

    def send(self, sender, event, body, delay=0):
        # Until the CompID itself has quoted here, naming it alone means the connection's badges.
        self.comp_id_quotes |= event.kind == "quote" and event.badge == self.comp_id
        badge = None if event.badge == self.comp_id and self.comp_id_quotes else event.badge
        self.messages.append(Message(event.time + delay, sender, badge, *body))

    def answer(self, event, body):
        delay = self.rng.choice([0, 300, self.rng.randrange(LOOK_AHEAD)])
        self.send(EXCHANGE, event, body, delay)

    def quotes(self, quotes):
        rng, bodies, first = self.rng, self.bodies, quotes[0]
        # A QuoteID may be used again once its answer has come.
        is_reused = rng.random() < 0.2
        quote_id = "AGAIN" if is_reused else next(self.ids)
        if len(quotes) == 1 and not (bodies.is_42 and first.underlying) and rng.random() < 0.6:
            self.send(MEMBER, first, bodies.quote(first, quote_id))
            answer = bodies.rejection(quote_id) if first.rejected else None
            if not bodies.is_42:
                answer = bodies.quote_status(first, quote_id, 5 if first.rejected else 0)
        else:
            sets = bodies.quote_sets(quotes)
            self.send(MEMBER, first, bodies.mass_quote(sets, quote_id))
            answer = bodies.entry_rejections(sets, quote_id)
            if all(quote.rejected for quote in quotes) and rng.random() < 0.8:
                answer = bodies.rejection(quote_id)
        if answer and is_reused:
            self.send(EXCHANGE, first, answer)
        elif answer:
            self.answer(first, answer)

    def purges(self, purges):
        rng, bodies = self.rng, self.bodies
        for _, run in groupby(purges, lambda purge: bool(purge.series or purge.underlying)):
            run = list(run)
            if rng.random() < 0.35:
                for purge in run:
                    quote_id = rng.choice([None, next(self.ids)])
                    self.send(EXCHANGE, purge, bodies.cancelled(purge, quote_id))
                continue
            quote_id = next(self.ids)
            self.send(MEMBER, run[0], bodies.cancel(run, quote_id, bodies.cancel_type(run)))
            if rng.random() < 0.8:
                self.answer(run[0], bodies.cancelled(run[0], quote_id))

    def reconnect(self, time):
        if self.rng.random() < 0.7:
            self.log_out(time)
        else:  # alive to the last, so that when it dropped is not in doubt
            self.flush(time)
            self.both_send(time, (MEMBER, EXCHANGE), "0", [])
        # A second reset in one nanosecond would be a byte-for-byte copy of the first.
        self.log_on(time, resets=self.rng.random() < 0.5 and time != self.last_reset)

    def log_on(self, time, *, resets):
        self.flush(time)
        self.comp_id_quotes = False
        fields = [(98, 0), (108, self.heartbeat_seconds)]
        if resets:
            self.sent.clear()
            self.last_reset = time
            fields.append((141, "Y"))
        if self.version == "5.0SP2":
            fields.append((1137, 9))
        self.both_send(time, (MEMBER, EXCHANGE), "A", fields)

    def log_out(self, time):
        self.flush(time)
        self.both_send(time, self.rng.sample([MEMBER, EXCHANGE], 2), "5", [])

    def both_send(self, time, senders, message_type, fields):
        for sender in senders:
            self.log(self.numbered(Message(time, sender, None, message_type, fields, time)))

    def numbered(self, message):
        self.sent[message.sender] += 1
        message.number = self.sent[message.sender]
        return message

    def flush(self, end):
        """Logs what was said before `end`.

        Numbers follow time order, but some instants reach the log late, and out of order.
        """
        lags = {}
        for message in self.messages:
            message.time = min(message.time, end)
            lag = self.rng.randrange(LOOK_AHEAD) if self.rng.random() < self.lag_chance else 0
            message.logged = min(message.time + lags.setdefault(message.time, lag), end)
        in_order = [self.numbered(m) for m in sorted(self.messages, key=lambda m: m.time)]
        for message in sorted(in_order, key=lambda message: message.logged):
            self.log(message)
        self.messages = []

    def log(self, message):
        self.lines.append(self.line(message))

    def line(self, message):
        ours, theirs, badge_tag = (49, 56, 50) if message.sender == MEMBER else (56, 49, 57)
        has_60 = message.type in HAS_TRANSACT_TIME
        fix = simplefix.FixMessage()
        fix.append_pair(8, BEGIN_STRINGS[self.version])
        fix.append_pair(35, message.type)
        fix.append_pair(34, message.number)
        fix.append_pair(ours, self.comp_id)
        fix.append_pair(theirs, "PHLX")
        fix.append_pair(52, utc_timestamp(message.logged if has_60 else message.time))
        if message.badge:
            fix.append_pair(badge_tag, message.badge)
        for tag, value in message.fields:
            fix.append_pair(tag, str(value))
        if has_60:
            fix.append_pair(60, utc_timestamp(message.time))
        prefix = f"{utc_timestamp(message.logged)} : " if self.has_prefix else ""
        return prefix.encode() + fix.encode() + b"\n"
