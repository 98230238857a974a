"""The listening socket and its TLS settings."""

import socket
import ssl

from firmquote.configs.errors import UsageError
from .application import Listening


def listen(listening: Listening) -> socket.socket:
    host, port = listening.host, listening.port
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=512)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise UsageError(
            f"--listen {host}:{port}: {cause}; choose a free port on an address of this machine"
        ) from None
    listener.setblocking(False)
    return listener


def tls_context(listening: Listening) -> ssl.SSLContext | None:
    certificate, key = listening.tls_cert, listening.tls_key
    if certificate is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        # With no password at all, OpenSSL would prompt for one.
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        files = f"{certificate} and {key}" if key else certificate
        cause = "not a certificate and its key" if isinstance(error, ssl.SSLError) else None
        raise UsageError(
            f"{files}: {cause or error.strerror}; give PEM files, with the key unencrypted"
        ) from None
    return context
