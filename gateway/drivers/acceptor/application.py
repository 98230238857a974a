"""The acceptor's settings, and the calls that it makes on the application that runs on top of it.

Every call is made on the event loop's thread. Times are integer nanoseconds since the epoch, and
never go back. `server.serve(listening, application, stop, on_ready)` joins the parts.
"""

import os
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from simplefix import FixMessage

from firmquote.configs.errors import UsageError, file_error

if TYPE_CHECKING:
    from .sender import Link

PASSWORD_VARIABLE = "FIRMQUOTE_PASSWORD"


@dataclass(frozen=True, kw_only=True)
class Listening:
    """These settings say where to listen, and who may log on."""

    host: str = "127.0.0.1"
    port: int
    comp_id: str
    member: str
    reset_on_logon: bool = False
    password: str | None = field(default=None, repr=False)
    tls_cert: Path | None = None
    tls_key: Path | None = None
    allow_open_access: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.port <= 65535:
            raise UsageError(f"--listen: there is no port {self.port}; use 0 to 65535")
        for option, name in (("--comp-id", self.comp_id), ("--member", self.member)):
            if not (name and name.isascii() and name.isprintable()):
                raise UsageError(f"{option}: {name!r} is not a CompID; use printable ASCII")
        if self.tls_key and not self.tls_cert:
            raise UsageError("--tls-key: a key needs its certificate; add --tls-cert")
        if not (_is_loopback(self.host) or self.password or self.allow_open_access):
            raise UsageError(
                f"--listen: {self.host!r} is not a loopback address, so anyone who knows the "
                f"CompIDs could log on; set {PASSWORD_VARIABLE} or add --allow-open-access"
            )


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def read_password(file: Path | None) -> str | None:
    """Returns the password in `file`, or else the one in the environment, or else None."""
    if file is None:
        source, password = PASSWORD_VARIABLE, os.environ.get(PASSWORD_VARIABLE)
        if password is None:
            return None
    else:
        try:
            text = file.read_text("utf-8-sig", "surrogateescape")
        except OSError as error:
            raise file_error(error) from None
        source, password = str(file), text.rstrip("\r\n")
    if not password or not password.isprintable():
        raise UsageError(f"{source}: not a password; give one line of printable UTF-8 text")
    return password


class Application(Protocol):
    """An exception raised by any of these stops the server, and `serve` raises it."""

    def on_wire(self, time_ns: int, inbound: bool, raw: bytes) -> None:
        """Gets each well-framed message in order, from the accepted Logon on, passwords masked.

        An inbound message comes here before it is judged, so it may yet be rejected.
        """

    def on_logon(self, link: "Link", time_ns: int) -> None: ...

    def on_message(self, link: "Link", message: FixMessage, time_ns: int) -> bool:
        """Gets each application message once, in sequence. Return False to reject its type."""

    def on_disconnect(self, time_ns: int, logged_out: bool) -> None:
        """`logged_out` is true if the member sent a Logout, of its own accord or in reply."""

    def on_tick(self, time_ns: int) -> None:
        """This is called about every 50 ms, whether or not the member is connected."""
