"""What the commands publish through. Only `flush` and `close` ever wait for the broker."""

import csv
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from firmquote.codecs.events import SECOND
from firmquote.replay.duty.alerts import Alert
from firmquote.replay.duty.projection import Projection
from firmquote.replay.market.calendar import trade_date
from firmquote.replay.verdicts import Day, Verdict
from ...logs import log
from ..results.files import FINDINGS
from .broker import MAX_BYTES, Broker
from .client import Client
from .outbox import Message, Outbox
from .payloads import finding_batches, payload, summary
from .sizes import shortened, split
from .topics import Topics

if TYPE_CHECKING:
    from ...drivers.certify.certificate import Certificate

_LOOK_SECONDS = 0.01


class Publisher:
    def __init__(self, broker: Broker, topics: Topics) -> None:
        self._broker, self._topics = broker, topics
        self._outbox = Outbox()
        self._batches: Counter[str] = Counter()
        self._gave_up = self._too_long = False
        self._client = Client(broker, topics.status, self._outbox)

    def days(self, out: Path, days: list[Day]) -> None:
        for day in days:
            self.day(out, day)
            self.flush()  # so that a year's findings never wait in memory together

    def day(self, out: Path, day: Day) -> None:
        """Publishes a day's verdicts, replacing any that the broker holds, then its findings."""
        verdicts = [self._verdict(day.date, day.rulebook, row) for row in day.verdicts]
        topic = self._topics.of(day.date, "summary")
        self._put_retained(
            self._topics.of(day.date, "part", "verdicts"),
            {
                self._topics.of(day.date, "verdict") + "/#": verdicts,
                topic: [Message("verdicts", topic, summary(day))],
            },
        )
        self._findings(out / str(day.date) / FINDINGS, day)

    def _verdict(self, day: date, rulebook: str, row: Verdict) -> Message:
        topic = self._topics.of(day, "verdict", row.member, row.role)
        return Message("verdicts", topic, payload(day, {"rulebook": rulebook}, row))

    def _findings(self, path: Path, day: Day) -> None:
        try:
            for kind, first, rows in finding_batches(path):
                self._finding_batch(day, kind, first, rows)
        except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            log.warning(f"{path}: cannot be read ({cause}); replay that day again")
            self._outbox.drop("findings", sum(day.findings.values()))

    def _finding_batch(self, day: Day, kind: str, first: int, rows: Sequence[object]) -> None:
        topic = self._topics.of(day.date, "finding", kind)
        head = {"kind": kind, "total": day.findings.get(kind, len(rows))}
        self._put_batch(
            day.date,
            "findings",
            topic,
            [msgspec.Raw(msgspec.json.encode(row)) for row in rows],
            lambda _batches, before: head | {"first": first + before},
        )

    def certificate(self, certificate: "Certificate") -> None:
        day = trade_date(int(datetime.fromisoformat(certificate.started).timestamp()) * SECOND)
        topic = self._topics.of(day, "certificate", certificate.member)
        messages = [Message("certificates", topic, payload(day, certificate))]
        if certificate.quoting:
            messages.insert(0, self._verdict(day, certificate.rulebook, certificate.quoting))
        stem = self._topics.of(day, "part", "certificates", certificate.member)
        self._put_retained(stem, {message.topic: [message] for message in messages})

    def progress(self, day: date, projections: Sequence[Projection]) -> None:
        for projection in projections:
            topic = self._topics.of(day, "progress", projection.member, projection.role)
            self._put(day, Message("progress", topic, payload(day, projection)))
        self._client.wake()

    def alerts(self, day: date, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            topic = self._topics.of(day, "alert", alert.projection.member, alert.projection.role)
            text = payload(day, {"alert": alert.alert}, alert.projection)
            self._put(day, Message("alerts", topic, text))
        self._client.wake()

    def quotes(self, day: date, underlying: str, array: bytes) -> None:
        """`array` holds the quotes as a JSON array that is already encoded."""
        topic = self._topics.of(day, "quote", underlying)
        batch = self._batches[topic] + 1
        self._batches[topic] += self._put_batch(
            day,
            "quotes",
            topic,
            msgspec.json.decode(array, type=list[msgspec.Raw]),
            lambda batches, _before: {"underlying": underlying, "batch": batch + batches},
        )

    def _put_batch(
        self,
        day: date,
        kind: str,
        topic: str,
        rows: list[msgspec.Raw],
        head: Callable[[int, int], Mapping[str, object]],
    ) -> int:
        """Returns how many batches it took. `head` is given the batches and rows that precede."""

        def batch(fields: Mapping[str, object], group: list[msgspec.Raw]) -> Message:
            array = msgspec.Raw(msgspec.json.encode(group))
            return Message(kind, topic, payload(day, {**fields, kind: array}), len(group))

        most, batches = self._broker.max_bytes, [batch(head(0, 0), rows)]
        if batches[0].packet_bytes > most and len(rows) > 1:
            groups, batches, before = split(rows, batch(head(0, 0), []), most), [], 0
            for place, group in enumerate(groups):
                added = {"part": place + 1, "parts": len(groups)}
                batches.append(batch({**head(place, before), **added}, group))
                before += len(group)
        for message in batches:
            self._put(day, message)
        self._client.wake()
        return len(batches)

    def _put(self, day: date, message: Message) -> None:
        for each in self._fitted(message, self._topics.of(day, "part", "live")):
            self._outbox.put(each)

    def _put_retained(self, stem: str, by_filter: Mapping[str, list[Message]]) -> None:
        """Replaces all that each topic filter matches, and all the parts under `stem`."""
        fitted = {
            pattern: [each for message in messages for each in self._fitted(message, stem)]
            for pattern, messages in by_filter.items()
        }
        parts = [each for messages in fitted.values() for each in messages if each.is_part]
        self._outbox.put_retained(f"{stem}/#", parts)
        for pattern, messages in fitted.items():
            self._outbox.put_retained(pattern, [each for each in messages if not each.is_part])
        self._client.wake()

    def _fitted(self, message: Message, stem: str) -> list[Message]:
        if message.packet_bytes <= self._broker.max_bytes:
            return [message]
        if not (messages := shortened(message, stem, self._broker.max_bytes)):
            self._too_long = True
            self._outbox.drop(message.kind, message.count)
        return messages

    @property
    def undelivered(self) -> dict[str, int]:
        """Counts the messages of each kind that are still waiting or were dropped."""
        return self._outbox.undelivered

    def flush(self) -> None:
        """Waits for delivery, but gives up when the backlog has not shrunk for a while."""
        least, since = self._outbox.owed, time.monotonic()
        self._gave_up &= least > 0  # one fruitless wait is enough, until the broker catches up
        while not self._gave_up and (owed := self._outbox.owed):
            if owed < least:
                least, since = owed, time.monotonic()
            self._gave_up = time.monotonic() - since >= self._broker.wait_seconds
            time.sleep(_LOOK_SECONDS)

    def close(self) -> None:
        self._gave_up &= not self._client.online
        try:
            self.flush()
        finally:
            self._client.stop()
            self._account()

    def _account(self) -> None:
        if counts := self.undelivered:
            what = ", ".join(f"{kind} {count:,}" for kind, count in counts.items())
            log.warning(
                f"{self._broker}: not delivered: {what} ({self._cause()}); the results on disk "
                "are not affected, and `firmquote publish DIR --mqtt URL` sends verdicts again"
            )

    def _cause(self) -> str:
        causes = list(self._client.refusals.values())
        if self._too_long:
            causes.append(
                f"a name is too long for {self._broker.max_bytes:,} bytes; raise {MAX_BYTES}"
            )
        if self._outbox.not_kept:
            causes.append(
                f"the broker does not show them; allow read and write on {self._topics.prefix}/#, "
                "and retained messages"
            )
        elif self._outbox.owed:
            causes.append(self._client.trouble or "the broker did not answer in time")
        return "; ".join(causes) or "dropped on the way, as too many, too long or unreadable"
