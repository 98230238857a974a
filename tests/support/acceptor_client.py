"""A bare FIX client for the acceptor's tests, a recording application, and a server thread."""

import asyncio
import queue
import re
import socket
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from firmquote.gateway.drivers.acceptor.application import Listening
from firmquote.gateway.drivers.acceptor.server import serve


def stamp(seconds):
    return f"{datetime.fromtimestamp(int(seconds), UTC):%Y%m%d-%H:%M:%S}"


def complete(text):
    """Add BodyLength and CheckSum where they are missing; given ones may be wrong on purpose."""
    if not text.startswith("8="):
        return text.encode("latin-1")
    begin, _, body = text.partition("\x01")
    body, trailer = re.fullmatch(r"(.*?\x01)(10=\d+\x01)?", body, re.DOTALL).groups()
    length = "" if body.startswith("9=") else f"9={len(body)}\x01"
    start = f"{begin}\x01{length}{body}".encode("latin-1")
    return start + (trailer or f"10={sum(start) % 256:03d}\x01").encode()


def message(kind, number, rest="", *, begin="FIX.4.4", sender="TW44", at=None):
    header = f"8={begin}|35={kind}|34={number}|49={sender}|52={stamp(at or time.time())}|56=ISLD|"
    return complete((header + rest).replace("|", "\x01"))


def fields(raw):
    """A message by tag, once its BodyLength and CheckSum prove right."""
    text = raw.decode("latin-1")
    begin, _, *body, _, _ = text.split("\x01")
    assert complete("\x01".join([begin, *body, ""])) == raw
    return {int(tag): value for tag, value in re.findall(r"(\d+)=([^\x01]*)\x01", text)}


class Client:
    def __init__(self, port, tls=None):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=20)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="localhost")
        self.buffer = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def send(self, raw):
        with suppress(ConnectionError):  # what follows a drop is read as the end of the stream
            self.socket.sendall(raw)

    def read(self):
        """The next message, or None once the acceptor has closed."""
        while not (end := re.search(rb"\x0110=\d{3}\x01", self.buffer)):
            data = b""
            with suppress(ConnectionError):
                data = self.socket.recv(4096)
            if not data:
                return None
            self.buffer += data
        raw, self.buffer = self.buffer[: end.end()], self.buffer[end.end() :]
        return fields(raw)

    def log_on(self, rest=""):
        self.send(message("A", 1, f"98=0|108=30|141=Y|{rest}"))
        return self.read()


class Recorder:
    """Supports MassQuotes alone."""

    def __init__(self):
        self.wire, self.messages, self.disconnects, self.link = [], [], [], None

    def on_wire(self, time_ns, inbound, raw):
        self.wire.append((inbound, raw))

    def on_logon(self, link, time_ns):
        self.link = link

    def on_message(self, link, message, time_ns):
        self.messages.append(int(message.get(34)))
        return message.message_type == b"i"

    def on_disconnect(self, time_ns, logged_out):
        self.disconnects.append(logged_out)

    def on_tick(self, time_ns):
        pass


def listening(**settings):
    return Listening(**{"port": 0, "comp_id": "ISLD", "member": "TW44"} | settings)


@contextmanager
def serving(application, **settings):
    """Yields the port of an acceptor on loopback."""
    ready, stop, failures = queue.Queue(), asyncio.Event(), []

    async def run():
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(lambda _, context: failures.append(context))
        await serve(listening(**settings), application, stop, lambda port: ready.put((loop, port)))

    thread = threading.Thread(target=lambda: asyncio.run(run()), daemon=True)
    thread.start()
    loop, port = ready.get(timeout=20)
    try:
        yield port
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()
    assert not failures
