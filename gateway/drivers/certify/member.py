"""The built-in member of `certify --demo`: the least that the rules of engagement ask for."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import groupby

from simplefix import FixMessage, FixParser

from .messages import Body


class Member:
    begin_string = "FIX.4.4"
    bid, offer, size = "1.00", "1.20", 10

    def __init__(self, name: str, exchange: str) -> None:
        self._name, self._exchange = name, exchange
        self._next_out = self._next_in = 1
        self._classes: dict[str, str] = {}  # by series
        self._comes_back = True

    async def trade(self, host: str, port: int) -> None:
        while self._comes_back:
            self._comes_back = False
            reader, self._writer = await asyncio.open_connection(host, port)
            parser = FixParser()
            self.log_on()
            with suppress(ConnectionResetError):
                while data := await reader.read(1 << 16):
                    parser.append_buffer(data)
                    while message := parser.get_message():
                        self._receive(message)
            self._writer.close()

    def send(self, kind: str, body: Body, number: int | None = None) -> None:
        message = FixMessage()
        header: Body = [(8, self.begin_string), (35, kind), (49, self._name), (56, self._exchange)]
        for tag, value in [*header, (34, number or self._next_out)]:
            message.append_pair(tag, value)
        message.append_utc_timestamp(52, self.clock())
        if number:
            message.append_pair(43, "Y")
            message.append_pair(122, message.get(52))
        for tag, value in body:
            message.append_pair(tag, value)
        self._next_out += not number
        self._writer.write(message.encode())

    def clock(self) -> datetime:
        return datetime.now(UTC)

    def log_on(self) -> None:
        self.send("A", [(98, 0), (108, 30)])

    def quote(self, series: Iterable[str]) -> None:
        sets = [(root, list(group)) for root, group in groupby(series, self._classes.__getitem__)]
        body: Body = [(117, self._next_out), (296, len(sets))]
        for root, group in sets:
            body += [(302, root), (311, root), (304, len(group)), (295, len(group))]
            for one in group:
                body += [(299, one), (55, one), (132, self.bid), (133, self.offer)]
                body += [(134, self.size), (135, self.size)]
        self.send("i", body)

    def on_resend_request(self, message: FixMessage) -> None:
        """Old quotes are stale, so they are gap-filled and not sent again."""
        self.send("4", [(123, "Y"), (36, self._next_out)], int(message.get(7)))

    def on_fill(self, message: FixMessage) -> None:
        self.quote([message.get(48).decode()])

    def on_reopening(self, root: str) -> None:
        self.quote(series for series, own in self._classes.items() if own == root)

    def on_prompt(self, terms: dict[str, str]) -> None:
        cancel: Body = [(117, self._next_out)]
        match terms["action"]:
            case "mass_quote" | "quote":
                self.quote(self._classes)
            case "cancel_series":
                self.send("Z", [*cancel, (298, 1), (295, 1), (55, terms["series"])])
            case "cancel_class":
                self.send("Z", [*cancel, (298, 3), (295, 1), (55, terms["class"])])
            case "cancel_all":
                self.send("Z", [*cancel, (298, 4)])
            case "reconnect":
                self._comes_back = True

    def _receive(self, message: FixMessage) -> None:
        number = int(message.get(34))
        if message.get(43) == b"Y":
            return  # only numbers are ever skipped, so a copy holds nothing new
        if number > self._next_in:
            self.send("2", [(7, self._next_in), (16, 0)])
        self._next_in = number + 1
        match message.message_type.decode():
            case "A" if not self._classes:
                self.send("x", [(320, "LIST"), (559, 4)])
            case "1":
                self.send("0", [(112, message.get(112))])
            case "2":
                self.on_resend_request(message)
            case "5":
                self.send("5", [])
            case "y" | "d":
                roots, series = (_all(message, tag) for tag in (55, 48))
                self._classes |= zip(series, roots, strict=True)
            case "8":
                self.on_fill(message)
            case "f" if message.get(326) == b"3":
                self.on_reopening(message.get(55).decode())
            case "B":
                self.on_prompt(dict(term.split("=") for term in message.get(148).decode().split()))


def _all(message: FixMessage, wanted: int) -> list[str]:
    return [value.decode() for tag, value in message if tag == wanted]
