"""One day's actions as packet captures of SQF, one for each member's connection."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from firmquote.codecs.nasdaq import encode
from .actions import SECOND, SIDES, Act, Array
from .directory import Directory
from .market import Market
from .packets import ACK, FIN, PUSH, SEGMENT, SYN, TcpConnection
from .script import Hours

_PASSWORD = "synthetic"
_TO_EXCHANGE, _FROM_EXCHANGE = 20_000, 60_000  # nanoseconds from an action to its packet
_HANDSHAKE = 100_000  # nanoseconds for each of its steps


def capture_name(member: str) -> str:
    return f"sqf-{member}.pcap"


class Ports:
    """The exchange's side of every member's connection."""

    def __init__(self, market: Market, directory: Directory, hours: Hours) -> None:
        self._market, self._directory, self._hours = market, directory, hours
        self._badges = np.array(market.badges(), "S4").reshape(-1, 2)
        first_number = hours.open // 1000 % 2**32
        self._connections = [TcpConnection(at, first_number) for at in range(len(market.members))]
        self._numbered = 0

    def packets(self, batch: Array) -> Iterator[tuple[str, bytes]]:
        """Yields the name of each capture that has new packets, with their records."""
        # An action's place in the day serves as its message id, engine sequence and match id.
        numbers = self._numbered + 1 + np.arange(len(batch))
        self._numbered += len(batch)
        order = np.argsort(batch["connection"], kind="stable")
        edges = np.searchsorted(batch["connection"][order], np.arange(len(self._connections)) + 1)
        *members, operations = np.split(order, edges)
        announced = batch[operations]
        raw = batch.view(f"V{batch.itemsize}")  # Raw rows are moved many times faster.
        for member, rows in enumerate(members):
            own = raw[rows].view(batch.dtype)
            segments = np.concatenate(
                [
                    *self._greetings(member, own),
                    *self._trading_actions(member, announced),
                    *self._requests(member, own, numbers[rows]),
                    self._fills(member, own, numbers[rows]),
                ]
            )
            if len(segments):
                segments = segments[np.argsort(segments["time"], kind="stable")]
                name = capture_name(self._market.members[member])
                yield name, self._connections[member].records(segments)

    def _greetings(self, member: int, own: Array) -> Iterator[Array]:
        market, directory = self._market, self._directory
        greetings = own[own["act"] >= Act.LOGON][["time", "act", "from_exchange"]]
        for time, act, from_exchange in greetings.tolist():
            if act == Act.LOGOUT:
                if not from_exchange:
                    yield _sent(time, [encode.LOGOUT])
                yield _segments(time + _TO_EXCHANGE, [b""], from_exchange, FIN | ACK)
            elif from_exchange:
                clock = time - directory.midnight
                listings = directory.listings[np.isin(market.underlying, market.classes_of(member))]
                opening = [encode.login_accepted(directory.session), encode.sqf_event(clock, b"O")]
                yield _received(time, [*opening, encode.sqf_directory(clock, listings)])
            else:
                steps = time - _HANDSHAKE * np.array([3, 2, 1])
                yield _segments(steps, [b""] * 3, [False, True, False], [SYN, SYN | ACK, ACK])
                yield _sent(time, [encode.login(market.members[member], _PASSWORD)])

    def _trading_actions(self, member: int, announced: Array) -> Iterator[Array]:
        """SQF tells of a halt and its end, and says nothing of the day's open and close."""
        market, directory = self._market, self._directory
        reopens = (announced["act"] == Act.OPEN) & (announced["time"] >= self._hours.open + SECOND)
        told = announced[reopens | (announced["act"] == Act.HALT)]
        for time, act, underlying in told[["time", "act", "underlying"]].tolist():
            if member in market.quoters[underlying]:
                ids = directory.ids[market.series_of(underlying)]
                state = b"H" if act == Act.HALT else b"T"
                clock = time - directory.midnight
                yield _received(time, [encode.sqf_trading_actions(clock, ids, state)])

    def _requests(self, member: int, own: Array, numbers: Array) -> Iterator[Array]:
        """Quote blocks and purges stay in the order of their actions, even at one instant."""
        directory, act = self._directory, own["act"]
        badge, time = self._badges[member, own["underlying"] % 2], own["time"]
        requests, replies = np.empty((2, len(own)), object)

        quoted = act == Act.QUOTE
        blocks = quoted & ~own["continues"]
        starts = np.flatnonzero(blocks[quoted])
        head = starts, badge[blocks], numbers[blocks], time[blocks]
        sides = np.column_stack([own[name][quoted] for name in SIDES])
        ids = directory.ids[own["series"][quoted]]
        requests[blocks] = encode.objects(encode.quote_blocks(*head, ids, sides))
        replies[blocks] = encode.objects(encode.block_replies(*head, numbers[quoted]))

        purges = act == Act.CANCEL
        who, number, sent = badge[purges], numbers[purges], time[purges]
        root = directory.roots[own["underlying"][purges]]
        requests[purges] = encode.objects(encode.purges(who, number, sent, root))
        notices = encode.purge_notices(sent - directory.midnight, who, number, root, number)
        answers = encode.purge_replies(who, number, sent, number)
        replies[purges] = encode.objects(answers) + encode.objects(notices)

        asked = blocks | purges
        yield _sent(time[asked], requests[asked].tolist())
        yield _received(time[asked], replies[asked].tolist())

    def _fills(self, member: int, own: Array, numbers: Array) -> Array:
        at = np.flatnonzero((own["act"] == Act.BID_FILL) | (own["act"] == Act.ASK_FILL))
        fills, directory = own[at], self._directory
        bought = fills["act"] == Act.BID_FILL
        executions = encode.executions(
            fills["time"] - directory.midnight,
            self._badges[member, fills["underlying"] % 2],
            numbers[_traded_blocks(own, at)],
            directory.ids[fills["series"]],
            bought=bought,
            price=np.where(bought, fills["bid"], fills["ask"]),
            contracts=fills["traded"],
            match=numbers[at],
        )
        return _received(fills["time"], executions)


def _traded_blocks(own: Array, fills: Array) -> Array:
    """Returns where the block starts that last quoted each fill's series. It is in the batch."""
    rows = np.arange(len(own))
    keys = own["series"].astype(np.int64) * len(own) + rows
    quotes = np.sort(keys[own["act"] == Act.QUOTE])
    traded = quotes[np.searchsorted(quotes, keys[fills]) - 1] % max(len(own), 1)
    starts: Array = np.maximum.accumulate(rows * ~own["continues"])[traded]
    return starts


def _sent(time: Array | int, payloads: list[bytes]) -> Array:
    return _segments(time + _TO_EXCHANGE, payloads, False)


def _received(time: Array | int, payloads: list[bytes]) -> Array:
    return _segments(time + _FROM_EXCHANGE, payloads, True)


def _segments(
    time: ArrayLike, payloads: list[bytes], from_exchange: ArrayLike, flags: ArrayLike = PUSH | ACK
) -> Array:
    segments = np.empty(len(payloads), SEGMENT)
    segments["time"], segments["from_exchange"], segments["flags"] = time, from_exchange, flags
    segments["payload"] = encode.objects(payloads)
    return segments
