"""The `certify` command."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from firmquote.configs.errors import UsageError
from firmquote.configs.script import DEFAULT_SCRIPT, Script, load_script
from .options import FAILED, INCONCLUSIVE, PASSED, LogJson, announce_compiling
from .publish import DEFAULT_PREFIX, Mqtt, MqttPrefix, connected

if TYPE_CHECKING:
    from ..drivers.acceptor.application import Listening
    from ..outputs.mqtt.publisher import Publisher

_LOOPBACK, _PORT = "127.0.0.1", 9878
_STATUS = {"certified": PASSED, "failed": FAILED, "incomplete": INCONCLUSIVE}


def certify(
    listen: Annotated[
        str | None,
        Option(
            metavar="HOST:PORT", help=f"A bare port is loopback. [default: {_LOOPBACK}:{_PORT}]"
        ),
    ] = None,
    comp_id: Annotated[str | None, Option(metavar="ID", help="The exchange's CompID.")] = None,
    member: Annotated[str | None, Option(metavar="COMP_ID", help="The member's CompID.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where the certificate and the capture go.")
    ] = None,
    script: Annotated[
        str | None,
        Option(
            metavar="NAME_OR_FILE", help="market_maker (default), specialist, directed, a file."
        ),
    ] = None,
    reset_on_logon: Annotated[
        bool, Option("--reset-on-logon", help="Start sequence numbers again at every logon.")
    ] = False,
    forever: Annotated[
        bool, Option("--forever", help="Keep listening; each run gets a folder of its own.")
    ] = False,
    password_file: Annotated[
        Path | None,
        Option(metavar="FILE", help="The member's password. [default: $FIRMQUOTE_PASSWORD]"),
    ] = None,
    tls_cert: Annotated[
        Path | None, Option(metavar="FILE", help="Speak TLS, with this PEM certificate.")
    ] = None,
    tls_key: Annotated[
        Path | None, Option(metavar="FILE", help="Its key, if that is in another file.")
    ] = None,
    allow_open_access: Annotated[
        bool, Option("--allow-open-access", help="Listen beyond loopback with no password.")
    ] = False,
    capture: Annotated[
        Path | None, Option(metavar="PATH", help="Grade a recorded run instead of listening.")
    ] = None,
    demo: Annotated[bool, Option("--demo", help="Certify a built-in member on loopback.")] = False,
    mqtt: Mqtt = None,
    mqtt_prefix: MqttPrefix = DEFAULT_PREFIX,
    log_json: LogJson = False,
) -> int:
    """Certify a member's FIX engine, by playing the exchange to it.

    Exit status: 0 certified; 1 a step failed; 2 it could not run; 3 the run is incomplete.

    Examples:
        firmquote certify --demo --out certificate
        firmquote certify --listen 9878 --comp-id PHLX --member MMA --out certificate
    """
    from ..drivers.acceptor.application import Listening, read_password

    live = {"--listen": listen, "--forever": forever, "--password-file": password_file}
    live |= {"--tls-cert": tls_cert, "--tls-key": tls_key}
    if capture:
        _refuse("--capture", live | {"--demo": demo, "--script": script})
        with connected(mqtt, mqtt_prefix) as publisher:
            return _grade(capture, out, member, publisher)
    chosen = load_script(script or DEFAULT_SCRIPT)
    if demo:
        _refuse("--demo", live)
        listening = Listening(port=0, comp_id=comp_id or "PHLX", member=member or "DEMO")
    elif comp_id and member and out:
        host, port = _address(listen or str(_PORT))
        listening = Listening(
            host=host,
            port=port,
            comp_id=comp_id,
            member=member,
            reset_on_logon=reset_on_logon,
            password=read_password(password_file),
            tls_cert=tls_cert,
            tls_key=tls_key,
            allow_open_access=allow_open_access,
        )
    else:
        raise UsageError("certify: --comp-id, --member and --out are all needed; or try --demo")
    with connected(mqtt, mqtt_prefix) as publisher:
        return _listen(listening, chosen, out, publisher, forever=forever, demo=demo)


def _refuse(mode: str, options: Mapping[str, object]) -> None:
    for name, value in options.items():
        if value:
            raise UsageError(f"{name}: it has no meaning with {mode}; leave one of them out")


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 10):
        raise UsageError(f"--listen: {text!r} has no port; write it as {_LOOPBACK}:{_PORT}")
    return host.strip("[]") or _LOOPBACK, int(port)


def _grade(
    capture: Path, out: Path | None, member: str | None, publisher: "Publisher | None"
) -> int:
    from ..drivers.certify import certificate, screen

    announce_compiling()
    if out:
        certificate.check_unused(out, (certificate.JSON, certificate.HTML))
    result = certificate.grade(certificate.session_at(capture))
    if member not in (None, result.member):
        raise UsageError(f"--member: {capture} is a run of {result.member!r}; leave the option out")
    if out:
        certificate.write(result, out)
    screen.show_certificate(result, out)
    if publisher:
        publisher.certificate(result)
    return _STATUS[result.result]


def _listen(
    listening: "Listening",
    script: Script,
    out: Path | None,
    publisher: "Publisher | None",
    *,
    forever: bool,
    demo: bool,
) -> int:
    import asyncio

    from ..drivers.certify.application import CertifyApplication, next_folder
    from ..drivers.certify.certificate import check_unused
    from ..drivers.certify.member import Member
    from ..logs import log

    if listening.comp_id == listening.member:
        raise UsageError("--member: it is the same as --comp-id; the two sides need a CompID each")
    out = out or next_folder(Path("firmquote-certify-demo"))
    if not forever:
        check_unused(out)
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):
        raise UsageError(f"--out: {out} cannot be written to; name another folder")
    tasks = []

    def on_ready(port: int) -> None:
        host = listening.host
        log.info(f"listening on {host}:{port} as {listening.comp_id}, for {listening.member}")
        if demo:
            member = Member(listening.member, listening.comp_id)
            tasks.append(asyncio.create_task(member.trade(host, port)))

    announce_compiling()
    application = CertifyApplication(listening, script, out, forever=forever)
    asyncio.run(application.work(on_ready, publisher.certificate if publisher else None))
    if not application.results:
        log.warning("stopped before any run began, so there is no certificate")
    return _STATUS[application.results[-1]] if application.results else INCONCLUSIVE
