"""One day's actions as the exchange's QuickFIX logs, one for each connection."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from firmquote.codecs.fix.encode import decimal, fields, log_lines, timestamp
from .actions import ACTION, Act, Array
from .market import Market

EXCHANGE, OPERATIONS = "PHLX", "OPS"
_BEGIN_STRINGS = {"4.2": "FIX.4.2", "4.4": "FIX.4.4", "5.0sp2": "FIXT.1.1"}
_TRADING_STATUS = {Act.OPEN: 17, Act.HALT: 2, Act.CLOSE: 18}
_MESSAGES_AT_ONCE = 50_000  # a whole market's first quotes are too many to hold as text

_ACK = -1  # in place of an Act
_BADGE, _ROOT, _NUMBER = pl.col("badge"), pl.col("root"), pl.col("sequence")


class Logs:
    def __init__(self, market: Market, version: str, *, is_verbose: bool = False) -> None:
        self._version, self._is_verbose = version, is_verbose
        self._names = pl.Series([*market.members, OPERATIONS])
        self._badges = pl.Series([*market.badges(), None, None])
        self._roots = pl.Series(market.roots)
        self._instruments = market.terms().select(_instrument(version)).to_series()
        self._numbered = np.zeros(2 * len(self._names), np.int64)  # by connection and direction

    def lines(self, batch: Array) -> Iterator[tuple[str, bytes]]:
        """Yields the name of each log that has new lines, with those lines."""
        begin_string = _BEGIN_STRINGS[self._version]
        starts = np.flatnonzero(~batch["continues"])
        for part in np.split(batch, starts[_MESSAGES_AT_ONCE::_MESSAGES_AT_ONCE]):
            for (name,), messages in self._messages(part).group_by("name"):
                stem = f"{begin_string}-{EXCHANGE}-{name}"
                yield f"{stem}.messages.log", log_lines(messages, begin_string)

    def _messages(self, batch: Array) -> pl.DataFrame:
        rows = pl.DataFrame({name: batch[name] for name in ACTION.names or ()})
        rows = rows.with_columns(
            message=(~pl.col("continues")).cum_sum(),
            instrument=self._instruments.gather(rows["series"]),
        )
        heads = rows.filter(~pl.col("continues"))
        if self._is_verbose:
            acks = heads.filter(act=Act.QUOTE).with_columns(act=_ACK, from_exchange=True)
            heads = pl.concat([heads, acks], how="vertical_relaxed").sort(
                "message", "from_exchange"
            )
        heads = self._addressed(heads).with_columns(answered=_NUMBER.shift())
        parts = []
        for (act,), alike in heads.group_by("act"):
            if act == Act.QUOTE:
                alike = alike.hstack(_entries(rows.filter(act=act), self._is_verbose))
            ack = "b", fields((57, _BADGE), (117, pl.col("answered")), (297, 0))
            message_type, rest = ack if act == _ACK else self._content(Act(act))
            parts.append(
                alike.select(
                    *("message", "from_exchange", "name", "time", "sequence", "sender", "target"),
                    type=pl.lit(message_type),
                    rest=rest,
                )
            )
        return pl.concat(parts).sort("message", "from_exchange") if parts else heads

    def _addressed(self, heads: pl.DataFrame) -> pl.DataFrame:
        counter = 2 * heads["connection"] + heads["from_exchange"]
        counted = heads.select(pl.int_range(1, pl.len() + 1).over(pl.lit(counter))).to_series()
        sequence = self._numbered[counter.to_numpy()] + counted.to_numpy()
        self._numbered += np.bincount(counter.to_numpy(), minlength=len(self._numbered))
        name, exchange = self._names.gather(heads["connection"]), pl.lit(EXCHANGE)
        return heads.with_columns(
            name=name,
            sequence=sequence,
            sender=pl.when("from_exchange").then(exchange).otherwise(name),
            target=pl.when("from_exchange").then(name).otherwise(exchange),
            badge=self._badges.gather(2 * heads["connection"] + heads["underlying"] % 2),
            root=self._roots.gather(heads["underlying"]),
        )

    def _content(self, act: Act) -> tuple[str, pl.Expr]:
        """Returns the MsgType of an action's message, and its fields after TargetCompID."""
        match act:
            case Act.QUOTE:
                count = pl.col("count")
                quote_set = fields((296, 1), (302, 1), (311, _ROOT), (304, count), (295, count))
                return "i", fields((50, _BADGE), (117, _NUMBER)) + quote_set + pl.col("entries")
            case Act.BID_FILL | Act.ASK_FILL:
                return "8", _execution(act, self._version)
            case Act.CANCEL:
                nesting = [] if self._version == "4.2" else [(711, 1)]
                entry = fields((295, 1), (55, _ROOT), *nesting, (311, _ROOT))
                return "Z", fields((50, _BADGE), (117, _NUMBER), (298, 3)) + entry
            case Act.OPEN | Act.HALT | Act.CLOSE:
                status = _TRADING_STATUS[act]
                return "f", fields((55, _ROOT), (326, status), (60, timestamp(pl.col("time"))))
            case Act.LOGON:
                version = [(1137, 9)] if self._version == "5.0sp2" else []
                return "A", fields((98, 0), (108, 0), (141, "Y"), *version)
            case Act.LOGOUT:
                return "5", pl.lit("")


def _instrument(version: str) -> pl.Expr:
    expiry = pl.col("expiry")
    month_and_day = fields((200, expiry.str.head(6)), (205, expiry.str.tail(2)))
    return (
        fields((55, _ROOT), (167, "OPT"))
        + (month_and_day if version == "4.2" else fields((541, expiry)))
        + fields((201, pl.col("call").cast(pl.UInt8)), (202, decimal(pl.col("strike") // 10, 2)))
    )


def _entries(quotes: pl.DataFrame, has_times: bool) -> pl.DataFrame:
    """Returns the text and the count of each MassQuote's entries."""
    # Looking a number's text up is several times faster than formatting it.
    cents = pl.int_range(quotes.select(pl.max("ask")).item() + 1)
    prices = pl.lit(pl.select(decimal(cents, 2)).to_series())
    at = pl.int_range(pl.len())
    entry = pl.concat_str(
        fields((299, at - (at * ~pl.col("continues")).cum_max() + 1)),
        "instrument",
        fields(
            (132, prices.gather("bid")),
            (133, prices.gather("ask")),
            (134, pl.col("bid_size")),
            (135, pl.col("ask_size")),
        ),
    )
    entry = entry + fields((60, timestamp(pl.col("time")))) if has_times else entry
    messages = quotes.select("message", entries=entry).group_by("message", maintain_order=True)
    return messages.agg(pl.col("entries").str.join(""), count=pl.len()).drop("message")


def _execution(act: Act, version: str) -> pl.Expr:
    side, name = (1, "bid") if act == Act.BID_FILL else (2, "ask")
    price, traded = decimal(pl.col(name), 2), pl.col("traded")
    left = pl.col(f"{name}_size") - traded
    status = pl.when(left > 0).then(1).otherwise(2)
    key = pl.format("{}-{}", "name", _NUMBER)
    return pl.concat_str(
        fields((57, _BADGE), (37, key), (17, key)),
        fields((20, 0), (150, status)) if version == "4.2" else fields((150, "F")),
        fields((39, status)),
        "instrument",
        fields((54, side), (32, traded), (31, price), (151, left), (14, traded), (6, price)),
        fields((60, timestamp(pl.col("time")))),
    )
