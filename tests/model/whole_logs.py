"""The log of a connection that lacks nothing: logons, heartbeats and logouts, both ways."""

from itertools import groupby

from .captures import Record
from .fix_logs import EXCHANGE, MEMBER, Log, Message
from .session import SECOND, trade_date
from .whole_status import between

MILLISECOND = SECOND // 1000


class WholeLog(Log):
    def __init__(self, comp_id, rng):
        super().__init__(comp_id, rng)
        self.heartbeat_seconds = rng.choice([120, 180, 300])
        self.lag_chance = rng.choice([0, 0, 0, 0.1])
        self.ack_chance = rng.choice([1, 1, 0.8])
        self.logged_on = None  # the time, while it is
        self.spell = 0

    def records(self, events):
        rng = self.rng
        for today, of_day in groupby(events, lambda event: trade_date(event.time)):
            self.log_on(between(rng, today, "08:50", "09:15"), resets=True)
            for (kind, time, _), run in groupby(of_day, self.run_of):
                if self.logged_on is None:
                    self.log_on(time - 200 * MILLISECOND, resets=rng.random() < 0.4)
                if kind == "disconnect":
                    self.log_out(time)
                else:
                    self.say(kind, list(run))
            if self.logged_on:
                self.log_out(between(rng, today, "16:05", "16:30"))
        return self.lines

    def log_on(self, time, *, resets):
        self.spell += 1
        super().log_on(time, resets=resets)
        self.logged_on = time

    def log_out(self, time):
        interval = self.heartbeat_seconds * SECOND
        for beat in range(self.logged_on + interval, time - SECOND, interval):
            self.messages.append(Message(beat, MEMBER, None, "0", []))
            self.messages.append(Message(beat + self.latency(), EXCHANGE, None, "0", []))
        super().log_out(time)
        self.logged_on = None

    def both_send(self, time, senders, message_type, fields):
        for sender, when in zip(senders, (time, time + self.latency()), strict=True):
            super().both_send(when, [sender], message_type, fields)

    def latency(self):
        return self.rng.randrange(MILLISECOND // 10, 3 * MILLISECOND)

    def send(self, sender, event, body, delay=0):
        if sender == EXCHANGE and event.kind == "quote":
            is_rejection = any(tag == 368 or (tag, value) == (297, 5) for tag, value in body[1])
            if not is_rejection and self.rng.random() > self.ack_chance:
                return
            delay = delay or self.latency()
        super().send(sender, event, body, delay)

    def answer(self, event, body):
        self.send(EXCHANGE, event, body, self.latency())

    def log(self, message):
        facts = message.time, message.sender, message.type, message.number, self.spell
        self.lines.append(Record(self.line(message), *facts))
