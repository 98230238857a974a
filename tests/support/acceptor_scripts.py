"""Plays a QuickFIX acceptance script against a port, comparing by tag."""

import re
import time
from contextlib import ExitStack

from support.acceptor_client import Client, complete, stamp

FREE = {9, 10, 58}
TIMES = {42, 52, 60, 122}
SHAPE = re.compile(r"\d{8}-\d\d:\d\d:\d\d(\.\d{3})?")


def play(script, port):
    clients = {}
    with ExitStack() as stack:
        for line in re.split(r"\r?\n", script):
            step = re.fullmatch(r"([iIeE])(?:(\d),)?(.*)", line)
            if step is None:
                assert not line.strip() or line.startswith("#"), line
                continue
            action, which, text = step[1], step[2] or "1", step[3]
            if action == "I":
                clients[which].send(complete(_timed(text)))
            elif action == "E":
                got = clients[which].read()
                assert got is not None, f"closed before {line!r}"
                assert _comparable(got) == _comparable(_expected(_timed(text))), (got, line)
            elif action == "e":
                assert clients[which].read() is None, line
            elif text == "CONNECT":
                clients[which] = stack.enter_context(Client(port))
            else:
                clients[which].socket.close()


def _timed(text):
    if "<TIME+" in text:
        time.sleep(1 - time.time() % 1)  # or cutting off the fraction eats into the offset
    return re.sub(r"<TIME([+-]\d+)?>", lambda at: stamp(time.time() + int(at[1] or 0)), text)


def _expected(text):
    return {int(tag): value for tag, value in re.findall(r"(\d+)=([^\x01]*)\x01", text)}


def _comparable(message):
    return {
        tag: "a time" if tag in TIMES and SHAPE.fullmatch(value) else value
        for tag, value in message.items()
        if tag not in FREE
    }
