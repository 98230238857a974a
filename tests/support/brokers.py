"""Real MQTT brokers on a free loopback port, and a subscriber that records what it hears."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from decimal import Decimal
from typing import NamedTuple

import paho.mqtt.client as paho
import pytest

KINDS = ("amqtt", "mosquitto")
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
_AMQTT = """
import asyncio, json, sys
from amqtt.broker import Broker

async def serve():
    await Broker(json.loads(sys.argv[1])).start()
    await asyncio.Event().wait()

asyncio.run(serve())
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def until(condition, seconds=30):
    """The condition's first true value. The limit only ends a test that hangs."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return value


class Broker:
    """A process that stores nothing. `tls` is (certificate, key); `settings` are mosquitto's."""

    def __init__(self, kind, folder, tls=None, settings=()):
        if kind == "mosquitto" and not MOSQUITTO:
            pytest.skip("mosquitto is not installed")
        self.kind, self.port, self.process = kind, free_port(), None
        self.url = f"{'mqtts' if tls else 'mqtt'}://127.0.0.1:{self.port}"
        self._folder, self._tls, self._settings = folder, tls, settings

    def _amqtt(self):
        listener = {"type": "tcp", "bind": f"127.0.0.1:{self.port}"}
        if self._tls:
            listener |= {"ssl": True, "certfile": str(self._tls[0]), "keyfile": str(self._tls[1])}
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        config = {"listeners": {"default": listener}, "plugins": plugins}
        return [sys.executable, "-c", _AMQTT, json.dumps(config)]

    def _mosquitto(self):
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
        lines += ["set_tcp_nodelay true", "max_queued_messages 0"]
        if self._tls:
            lines += [f"certfile {self._tls[0]}", f"keyfile {self._tls[1]}"]
        config = self._folder / f"mosquitto-{self.port}.conf"
        config.write_text("\n".join([*lines, *(self._settings or ["allow_anonymous true"]), ""]))
        return [MOSQUITTO, "-c", config]

    def start(self):
        command = self._amqtt() if self.kind == "amqtt" else self._mosquitto()
        with (self._folder / f"broker-{self.port}.log").open("ab") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        until(self._listens)
        return self

    def _listens(self):
        assert self.process.poll() is None, f"{self.kind} ended; its log is in {self._folder}"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.kill()


@pytest.fixture(params=KINDS)
def broker(request, tmp_path):
    with Broker(request.param, tmp_path) as running:
        yield running


class Heard(NamedTuple):
    topic: str
    payload: dict | None  # None withdraws a retained message
    retained: bool
    qos: int
    time_ns: int
    raw: bytes


class Subscriber:
    """Subscribed by the time that it is entered."""

    def __init__(self, broker, pattern="#", login=None, tls=None):
        self.heard = []
        self._port, self._subscribed = broker.port, threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(pattern, qos=1)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = self._record
        client.reconnect_delay_set(1, 1)
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set_context(tls)

    def _record(self, _client, _data, message):
        now, raw = time.time_ns(), message.payload
        payload = json.loads(raw, parse_float=Decimal) if raw else None
        self.heard.append(Heard(message.topic, payload, message.retain, message.qos, now, raw))

    def of(self, kind):
        """What came on topics with a level `kind`, as verdict, alert or status."""
        return [heard for heard in list(self.heard) if kind in heard.topic.split("/")]

    def wait_for(self, kind, count=1):
        until(lambda: len(self.of(kind)) >= count)
        return self.of(kind)

    def __enter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        until(self._subscribed.is_set)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
