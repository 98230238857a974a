"""Times the live paths through mosquitto on loopback, with synthetic FIX logs.

`alerts`: from a line appended to a log that `firmquote watch` follows, to the alert at a
subscriber. `drift`: how far a subscriber's quotes stray from the pace in a minute at `--speed 1`.
"""

import argparse
import json
import os
import platform
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from math import ceil
from pathlib import Path
from statistics import median

import numpy as np
import paho.mqtt.client as mqtt

FIRMQUOTE = Path(sys.executable).with_name("firmquote")
SECOND, MILLISECOND = 10**9, 10**6
OPEN = int(datetime(2018, 6, 14, 13, 30, tzinfo=UTC).timestamp()) * SECOND
ENTRIES = 20  # in a MassQuote, and series in a class
TICK = 10 * MILLISECOND  # between the writer's appends
LOGS, STEADY_MEMBERS = 4, 20
WARM_UP, BETWEEN_STOPS = 10 * SECOND, 270 * MILLISECOND  # in step with no round polling period

Heard = list[tuple[int, str, bytes]]  # the monotonic time of arrival, the topic and the payload


class Connection:
    """One FIX session, which carries several members' badges."""

    def __init__(self, name: str) -> None:
        self.name, self._number = name, 0

    def line(self, time_ns: int, kind: str, fields: str) -> bytes:
        self._number += 1
        clock = time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(time_ns // SECOND))
        stamp = f"{clock}.{time_ns % SECOND:09}"
        body = f"35={kind}|34={self._number}|49={self.name}|52={stamp}|56=PHLX|{fields}|"
        message = f"8=FIX.4.4|9={len(body)}|{body}".replace("|", "\x01").encode()
        return b"%s : %s10=%03d\x01\n" % (stamp.encode(), message, sum(message) % 256)

    def logon(self) -> bytes:
        return self.line(OPEN - SECOND, "A", "98=0|108=30|141=Y")


def mass_quote(member: str, cents: int) -> str:
    entries = "|".join(
        f"299={strike}|55=XYZ|541=20180720|201=1|202={strike}"
        f"|132=1.{cents:02}|133=2.{cents:02}|134=10|135=10"
        for strike in range(1, ENTRIES + 1)
    )
    return f"50={member}|117=Q|296=1|302=1|311=XYZ|295={ENTRIES}|{entries}"


def write_reference(session: Path, members: list[str]) -> None:
    session.mkdir()
    series = (f"XYZ   180720C{strike * 1000:08}" for strike in range(1, ENTRIES + 1))
    (session / "series.csv").write_text("\n".join(["series", *series]) + "\n")
    rows = (f"{member},XYZ,market_maker" for member in members)
    (session / "assignments.csv").write_text("\n".join(["member,underlying,role", *rows]) + "\n")


def until(condition: Callable[[], object], what: str, seconds: int = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"Gave up waiting for {what}.")
        time.sleep(0.05)


@contextmanager
def running(command: list[str | Path], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("wb") as said, subprocess.Popen(command, stdout=said, stderr=said) as process:
        try:
            yield process
        except SystemExit:
            print(log.read_text()[-2000:], file=sys.stderr)
            raise
        finally:
            process.kill()


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def broker_and_subscriber(scratch: Path) -> Iterator[tuple[str, Heard]]:
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if program is None:
        sys.exit("This benchmark needs mosquitto; install it.")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    config = scratch / "mosquitto.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
    heard: Heard = []
    subscribed = threading.Event()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _client, _data, message: heard.append(
        (time.monotonic_ns(), message.topic, message.payload)
    )
    with running([program, "-c", config], scratch / "mosquitto.txt"):
        until(lambda: is_listening(port), "mosquitto")
        client.connect("127.0.0.1", port)
        client.subscribe("firmquote/#", qos=1)
        client.loop_start()
        until(subscribed.is_set, "the subscription")
        try:
            yield f"mqtt://127.0.0.1:{port}", heard
        finally:
            client.disconnect()
            client.loop_stop()


class Writer:
    """Appends quotes at a steady rate, stamped with a morning that passes at real speed."""

    def __init__(self, session: Path, members: list[str], stack: ExitStack) -> None:
        self._connections = [Connection(f"LINK{number}") for number in range(LOGS)]
        self._files = [
            stack.enter_context((session / f"{link.name}.log").open("ab", buffering=0))
            for link in self._connections
        ]
        self._log_of = {member: number % LOGS for number, member in enumerate(members)}
        self._quotes = {
            member: (mass_quote(member, 0), mass_quote(member, 5)) for member in members
        }
        self._quoting, self._sent = list(members), 0
        for link, file in zip(self._connections, self._files, strict=True):
            file.write(link.logon())
        self._files[0].write(self._connections[0].line(OPEN, "f", "55=XYZ|326=17"))
        self._append(OPEN, len(members))

    def run(self, stopping: list[str], rate: int) -> tuple[dict[str, int], float]:
        """When each member's cancel was appended, and the entries a second that were written."""
        stops = {WARM_UP + place * BETWEEN_STOPS: name for place, name in enumerate(stopping)}
        started, before, appended = time.monotonic_ns(), self._sent, {}
        for due in range(TICK, max(stops) + 3 * SECOND, TICK):
            time.sleep(max(started + due - time.monotonic_ns(), 0) / SECOND)
            now = OPEN + time.monotonic_ns() - started
            self._append(now, before + due * rate // (ENTRIES * SECOND) - self._sent)
            if member := stops.get(due):
                self._quoting.remove(member)
                log = self._log_of[member]
                line = self._connections[log].line(now, "Z", f"50={member}|117=C|298=4")
                appended[member] = time.monotonic_ns()
                self._files[log].write(line)
        seconds = (time.monotonic_ns() - started) / SECOND
        return appended, (self._sent - before) * ENTRIES / seconds

    def _append(self, now: int, messages: int) -> None:
        lines: list[list[bytes]] = [[] for _ in self._files]
        for number in range(self._sent, self._sent + messages):
            turn, place = divmod(number, len(self._quoting))
            member = self._quoting[place]
            log = self._log_of[member]
            lines[log].append(self._connections[log].line(now, "i", self._quotes[member][turn % 2]))
        self._sent += messages
        for file, its_lines in zip(self._files, lines, strict=True):
            file.write(b"".join(its_lines))


def time_alerts(scratch: Path, samples: int, rate: int) -> None:
    members = [f"M{number:04}" for number in range(samples + STEADY_MEMBERS)]
    session = scratch / "growing"
    write_reference(session, members)
    with ExitStack() as stack:
        url, heard = stack.enter_context(broker_and_subscriber(scratch))
        writer = Writer(session, members, stack)
        command = [FIRMQUOTE, "watch", session, "--out", scratch / "watched", "--mqtt", url]
        stack.enter_context(running(command, scratch / "watch.txt"))
        until(lambda: any("/progress/" in topic for _, topic, _ in heard), "watch to begin")
        appended, written = writer.run(members[:samples], rate)
        until(lambda: appended.keys() <= at_risk(heard).keys(), "an alert for every stop", 30)
    alerted = at_risk(heard)
    if false := [name for name, at in alerted.items() if at < appended.get(name, at + 1)]:
        sys.exit(f"Members that had not stopped got an alert: {', '.join(false)}")
    delays = [alerted[member] - at for member, at in appended.items()]
    print(f"Append to alert, {len(delays)} alerts at {written:,.0f} entries a second:")
    print(f"  {spread(delays)}")


def at_risk(heard: Heard) -> dict[str, int]:
    """When each member's first warning came."""
    return {
        topic.split("/")[3]: at
        for at, topic, payload in reversed(heard)
        if "/alert/" in topic and json.loads(payload)["alert"] == "at_risk"
    }


def time_drift(scratch: Path, seconds: int) -> None:
    session, link = scratch / "recorded", Connection("LINK")
    write_reference(session, ["MM"])
    lines = [link.logon(), link.line(OPEN, "f", "55=XYZ|326=17")]
    for number in range(seconds * SECOND // TICK + 1):
        lines.append(link.line(OPEN + number * TICK, "i", mass_quote("MM", number % 2 * 5)))
    lines.append(link.line(OPEN + seconds * SECOND + TICK, "h", "336=DAY|340=3"))
    (session / "LINK.log").write_bytes(b"".join(lines))
    with broker_and_subscriber(scratch) as (url, heard):
        command = [FIRMQUOTE, "replay", session, "--out", scratch / "paced", "--mqtt", url]
        command += ["--speed", "1", "--from", "09:30", "--publish-quotes", "XYZ"]
        with running(command, scratch / "replay.txt"):
            until(lambda: heard and b"offline" in heard[-1][2], "the end", seconds + 120)
    offsets = [
        at - int(np.datetime64(row["time"].removesuffix("Z"), "ns").astype(np.int64))
        for at, topic, payload in heard
        if "/quote/" in topic
        for row in json.loads(payload)["quotes"]
    ]
    if len(offsets) != (len(lines) - 3) * ENTRIES:
        sys.exit(f"{len(offsets):,} quotes came, and {(len(lines) - 3) * ENTRIES:,} were due.")
    each_second = ENTRIES * SECOND // TICK
    drift = median(offsets[-each_second:]) - median(offsets[:each_second])
    promptest = min(offsets)
    print(f"Drift after {seconds} s at --speed 1, {len(offsets):,} quotes:")
    print(f"  {drift / MILLISECOND:+.2f} ms from the first second's median to the last's")
    print(f"  later than the promptest quote: {spread([at - promptest for at in offsets])}")


def spread(delays: list[int]) -> str:
    ordered = sorted(delays)
    figures = {
        "median": median(ordered),
        "p99": ordered[ceil(len(ordered) * 0.99) - 1],
        "maximum": ordered[-1],
    }
    return ", ".join(f"{name} {delay / MILLISECOND:,.1f} ms" for name, delay in figures.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", choices=("alerts", "drift"))
    parser.add_argument("--samples", type=int, default=120, help="members that stop quoting")
    parser.add_argument("--rate", type=int, default=100_000, help="quote entries a second")
    parser.add_argument("--seconds", type=int, default=60, help="of paced replay")
    options = parser.parse_args()
    print(f"{os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        if options.only != "drift":
            time_alerts(Path(scratch), options.samples, options.rate)
        if options.only != "alerts":
            time_drift(Path(scratch), options.seconds)


if __name__ == "__main__":
    main()
