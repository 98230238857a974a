"""One connection to the broker, and the QoS and retention that the broker allows on it."""

import logging
import socket
from contextlib import suppress
from typing import Any, NamedTuple, Self

import aiomqtt

from . import payloads
from .broker import Broker
from .outbox import MOST_IN_FLIGHT

_ANSWER_SECONDS, _KEEPALIVE_SECONDS = 5, 15

_silent = logging.Logger("mqtt", logging.CRITICAL + 1)  # The client logs trouble instead.


class Service(NamedTuple):
    qos: int
    retain: bool

    @property
    def shortfall(self) -> str:
        qos = "the broker refuses QoS 1 (mosquitto's max_qos), so messages go at QoS 0, unconfirmed"
        retain = (
            "the broker refuses retained messages (mosquitto's retain_available), "
            "so verdicts reach only those who are subscribed at the time"
        )
        return "; ".join([qos] * (not self.qos) + [retain] * (not self.retain))


FULL_SERVICE = Service(qos=1, retain=True)
LESSER_SERVICES = Service(1, False), Service(0, True), Service(0, False)


class ConnectRefused(aiomqtt.MqttError):
    """Hanging up on CONNECT is how a broker refuses a will's QoS or retention in MQTT 3.1.1."""


class Connection(aiomqtt.Client):
    def __init__(self, broker: Broker, name: str, status_topic: str, service: Service) -> None:
        self.service = service
        will = payloads.status("offline", clean=False)
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            identifier=name,
            will=aiomqtt.Will(status_topic, will, service.qos, service.retain),
            timeout=_ANSWER_SECONDS,
            keepalive=_KEEPALIVE_SECONDS,
            max_inflight_messages=MOST_IN_FLIGHT + 1,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_silent,
        )

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except BaseException:
            self._hang_up()  # aiomqtt leaves the socket open when CONNECT is never answered.
            raise

    async def __aexit__(self, kind: type[BaseException] | None, *details: Any) -> None:
        """After an error no DISCONNECT is sent, as it would discard the will and leave `online`."""
        try:
            if kind is None:
                await super().__aexit__(kind, *details)
        finally:
            self._hang_up()

    def _on_disconnect(self, *details: Any, **named: Any) -> None:
        """aiomqtt would wait out its timeout for a broker that has already hung up."""
        if not self._connected.done():
            self._connected.set_exception(ConnectRefused("the broker hung up at logon"))
        super()._on_disconnect(*details, **named)

    def _on_socket_close(self, *details: Any, **named: Any) -> None:
        with suppress(RuntimeError):  # A socket that opened during the exit outlives the loop.
            super()._on_socket_close(*details, **named)

    def _hang_up(self) -> None:
        if isinstance(link := self._client.socket(), socket.socket):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
            # This follows any pending call that would have the loop watch the socket.
            self._loop.call_soon(self._client._sock_close)
