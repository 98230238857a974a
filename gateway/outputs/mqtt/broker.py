"""Where the broker is and how to log on to it: the URL, and the environment."""

import os
import re
import ssl
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from firmquote.configs.errors import UsageError

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FORM = "write it as mqtt://HOST[:PORT], or mqtts://HOST[:PORT] for TLS"
_USERNAME, _PASSWORD = "FIRMQUOTE_MQTT_USERNAME", "FIRMQUOTE_MQTT_PASSWORD"
_CA, _CERT, _KEY = "FIRMQUOTE_MQTT_CA", "FIRMQUOTE_MQTT_CERT", "FIRMQUOTE_MQTT_KEY"
_WAIT, MAX_BYTES = "FIRMQUOTE_MQTT_WAIT", "FIRMQUOTE_MQTT_MAX_BYTES"
_DEFAULT_BYTES, _FEWEST_BYTES, _MQTT_BYTES = 64_000, 1_024, 268_435_455


@dataclass(frozen=True, kw_only=True)
class Broker:
    host: str
    port: int
    tls: ssl.SSLContext | None
    username: str | None
    password: str | None = field(repr=False)
    wait_seconds: float  # at the end, without progress
    max_bytes: int  # of a packet, with its topic and header

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def broker_at(url: str) -> Broker:
    scheme, host, port = _address(url)
    username, password = _setting(_USERNAME), _setting(_PASSWORD)
    if password and not username:
        raise UsageError(f"{_PASSWORD}: MQTT sends no password without a name; set {_USERNAME}")
    if scheme == "mqtt" and (name := next(filter(_setting, (_CA, _CERT, _KEY)), None)):
        raise UsageError(f"{name}: mqtt:// does not use TLS; write mqtts://, or unset it")
    tls = _tls() if scheme == "mqtts" else None
    return Broker(
        host=host,
        port=port,
        tls=tls,
        username=username,
        password=password,
        wait_seconds=_wait(),
        max_bytes=_max_bytes(),
    )


def _setting(name: str) -> str | None:
    return os.environ.get(name) or None


def _address(url: str) -> tuple[str, str, int]:
    """No message repeats the URL, since any part of a wrong one may be a password."""
    if "@" in url:
        raise UsageError(f"--mqtt: the URL holds credentials; set {_USERNAME} and {_PASSWORD}")
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise UsageError(f"--mqtt: the URL's host or port is not valid; {_FORM}") from None
    if parts.scheme not in _PORTS or not re.fullmatch(r"[\w.:%-]+", host) or port == 0:
        raise UsageError(f"--mqtt: this is not a broker's URL; {_FORM}")
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise UsageError("--mqtt: the URL must end at the port; for topics use --mqtt-prefix")
    return parts.scheme, host, port or _PORTS[parts.scheme]


def _tls() -> ssl.SSLContext:
    authority, certificate, key = _setting(_CA), _setting(_CERT), _setting(_KEY)
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise UsageError(f"{_CA}: {authority}: {error.strerror}; name a PEM certificate") from None
    if key and not certificate:
        raise UsageError(f"{_KEY}: a key needs its certificate; set {_CERT}")
    if certificate:
        try:
            context.load_cert_chain(certificate, key, password="")  # so that it never prompts
        except OSError as error:
            raise UsageError(
                f"{_CERT}: {certificate}: {error.strerror}; "
                f"name a PEM certificate, with its unencrypted key in it or in {_KEY}"
            ) from None
    return context


def _wait() -> float:
    text = _setting(_WAIT) or "10"
    if not re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?", text):
        raise UsageError(f"{_WAIT}: {text!r} is not a number of seconds; write it as 10")
    return float(text)


def _max_bytes() -> int:
    text = _setting(MAX_BYTES) or str(_DEFAULT_BYTES)
    if not (re.fullmatch(r"[0-9]{1,9}", text) and _FEWEST_BYTES <= int(text) <= _MQTT_BYTES):
        raise UsageError(
            f"{MAX_BYTES}: {text!r} is not a number of bytes from {_FEWEST_BYTES:,} to "
            f"{_MQTT_BYTES:,}; write it as 8000"
        )
    return int(text)
