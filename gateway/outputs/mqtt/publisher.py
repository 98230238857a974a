"""What the commands publish through. Only `flush` and `close` ever wait for the broker."""

import csv
import time
from collections import Counter
from collections.abc import Iterable, Sequence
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
from .broker import Broker
from .client import Client
from .outbox import Message, Outbox
from .payloads import finding_batches, payload, summary
from .topics import Topics

if TYPE_CHECKING:
    from ...drivers.certify.certificate import Certificate

_LOOK_SECONDS = 0.01


class Publisher:
    def __init__(self, broker: Broker, topics: Topics) -> None:
        self._broker, self._topics = broker, topics
        self._outbox = Outbox()
        self._batches: Counter[str] = Counter()
        self._gave_up = False
        self._client = Client(broker, topics.status, self._outbox)

    def days(self, out: Path, days: list[Day]) -> None:
        for day in days:
            self.day(out, day)
            self.flush()  # so that a year's findings never wait in memory together

    def day(self, out: Path, day: Day) -> None:
        """Publishes a day's verdicts, replacing any that the broker holds, then its findings."""
        verdicts = [self._verdict(day.date, day.rulebook, row) for row in day.verdicts]
        self._outbox.put_day(self._topics.of(day.date, "verdict") + "/#", verdicts)
        topic = self._topics.of(day.date, "summary")
        self._outbox.put_day(topic, [Message("verdicts", topic, summary(day))])
        self._client.wake()
        self._findings(out / str(day.date) / FINDINGS, day)

    def _verdict(self, day: date, rulebook: str, row: Verdict) -> Message:
        topic = self._topics.of(day, "verdict", row.member, row.role)
        return Message("verdicts", topic, payload(day, {"rulebook": rulebook}, row))

    def _findings(self, path: Path, day: Day) -> None:
        try:
            for kind, first, rows in finding_batches(path):
                total = day.findings.get(kind, len(rows))
                fields = {"kind": kind, "total": total, "first": first, "findings": rows}
                topic = self._topics.of(day.date, "finding", kind)
                self._put(Message("findings", topic, payload(day.date, fields), len(rows)))
        except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            log.warning(f"{path}: cannot be read ({cause}); replay that day again")
            self._outbox.drop("findings", sum(day.findings.values()))

    def certificate(self, certificate: "Certificate") -> None:
        day = trade_date(int(datetime.fromisoformat(certificate.started).timestamp()) * SECOND)
        if certificate.quoting:
            self._put(self._verdict(day, certificate.rulebook, certificate.quoting))
        topic = self._topics.of(day, "certificate", certificate.member)
        self._put(Message("certificates", topic, payload(day, certificate)))

    def progress(self, day: date, projections: Sequence[Projection]) -> None:
        for projection in projections:
            topic = self._topics.of(day, "progress", projection.member, projection.role)
            self._outbox.put(Message("progress", topic, payload(day, projection)))
        self._client.wake()

    def alerts(self, day: date, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            topic = self._topics.of(day, "alert", alert.projection.member, alert.projection.role)
            self._put(
                Message("alerts", topic, payload(day, {"alert": alert.alert}, alert.projection))
            )

    def quotes(self, day: date, underlying: str, array: bytes) -> None:
        """`array` holds the quotes as a JSON array that is already encoded."""
        rows, count = msgspec.Raw(array), len(msgspec.json.decode(array, type=list[msgspec.Raw]))
        topic = self._topics.of(day, "quote", underlying)
        self._batches[topic] += 1
        fields = {"underlying": underlying, "batch": self._batches[topic], "quotes": rows}
        self._put(Message("quotes", topic, payload(day, fields), count))

    def _put(self, message: Message) -> None:
        self._outbox.put(message)
        self._client.wake()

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
        if self._outbox.not_kept:
            return f"the broker does not show them; allow read and write on {self._topics.prefix}/#"
        if self._outbox.owed:
            return self._client.trouble or "the broker did not answer in time"
        return "dropped on the way, as too many, too long or unreadable"
