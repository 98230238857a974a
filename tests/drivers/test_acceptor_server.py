"""The acceptor on loopback sockets: who gets in, and clients that misbehave."""

import asyncio
import socket
import ssl
import subprocess
import threading
from contextlib import ExitStack

import pytest
from support.acceptor_client import Client, Recorder, listening, message, serving

from firmquote.configs.errors import InputError, UsageError
from firmquote.gateway.drivers.acceptor import limits
from firmquote.gateway.drivers.acceptor.application import read_password
from firmquote.gateway.drivers.acceptor.server import serve


def answers(member, number):
    member.send(message("1", number, "112=there|"))
    return member.read()[112] == "there"


def run(settings, application=None, on_ready=print):
    asyncio.run(serve(settings, application or Recorder(), asyncio.Event(), on_ready))


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_another_address_needs_a_password_or_the_flag(host):
    with pytest.raises(UsageError, match="not a loopback address"):
        listening(host=host)
    assert listening(host=host, allow_open_access=True).host == host
    assert "hunter2" not in repr(listening(host=host, password="hunter2"))


def test_where_a_password_comes_from(tmp_path, monkeypatch):
    monkeypatch.delenv("FIRMQUOTE_PASSWORD", raising=False)
    assert read_password(None) is None
    monkeypatch.setenv("FIRMQUOTE_PASSWORD", "one")
    file = tmp_path / "password"
    with pytest.raises(InputError):
        read_password(file)
    file.write_bytes(b"two\r\n")
    assert (read_password(None), read_password(file)) == ("one", "two")
    file.write_bytes(b"\n")
    with pytest.raises(UsageError, match="not a password"):
        read_password(file)


def test_a_busy_port_and_a_bad_certificate_get_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy, pytest.raises(UsageError, match="in use"):
        run(listening(port=busy.getsockname()[1]))
    (tmp_path / "cert").write_text("nothing")
    with pytest.raises(UsageError, match="not a certificate"):
        run(listening(tls_cert=tmp_path / "cert"))


def test_strangers_do_not_disturb_the_member(monkeypatch, caplog):
    monkeypatch.setattr(limits, "LOGON_TIME", 10**9)
    application = Recorder()
    openings = [
        b"",
        message("A", 1, "98=0|108=30|")[:30],
        b"GET /hunter2 HTTP/1.1\r\n\r\n",
        b"8=FIX.4.4\x019=9000\x0135=A\x01",
        message("A", 1, "98=0|108=30|141=Y|554=hunter2|", sender="OTHER"),
        message("A", 1, "98=0|108=30|141=Y|"),
    ]
    with serving(application) as port, Client(port) as member, ExitStack() as stack:
        member.log_on()
        strangers = [stack.enter_context(Client(port)) for _ in openings]
        for stranger, opening in zip(strangers, openings, strict=True):
            stranger.send(opening)
        assert [stranger.read() for stranger in strangers] == [None] * len(openings)
        assert answers(member, 2) and len(application.wire) >= 3
    assert len(application.wire) <= 5 and application.disconnects == [False]
    assert "no Logon in time" in caplog.text and "hunter2" not in caplog.text


def test_a_crowd_of_idlers_does_not_lock_the_member_out(monkeypatch):
    monkeypatch.setattr(limits, "LOGON_TIME", 600 * 10**9)
    with serving(Recorder()) as port, ExitStack() as stack:
        idlers = [stack.enter_context(Client(port)) for _ in range(200)]
        member = stack.enter_context(Client(port))
        assert member.log_on()[35] == "A"
        idlers += [stack.enter_context(Client(port)) for _ in range(200)]
        assert all(idler.read() is None for idler in idlers[: -limits.STRANGERS])
        assert answers(member, 2)


def test_a_burst_of_quotes_is_no_flood():
    application = Recorder()
    with serving(application) as port, Client(port) as member:
        member.log_on()
        member.send(b"".join(message("i", number, "117=a|") for number in range(2, 10_002)))
        assert answers(member, 10_002)
    assert application.messages == list(range(2, 10_002))


def test_a_member_that_does_not_read_is_dropped(caplog):
    gone = threading.Event()

    class Talkative(Recorder):
        def on_tick(self, time_ns):
            if self.link:
                self.link.send("B", [(58, "x" * 2_000_000)])

        def on_disconnect(self, time_ns, logged_out):
            gone.set()

    with serving(Talkative()) as port, Client(port) as member:
        member.send(message("A", 1, "98=0|108=30|"))
        assert gone.wait(20)
    assert "does not read" in caplog.text


def test_stopping_logs_the_member_out():
    with ExitStack() as stack:
        with serving(Recorder()) as port:
            member = stack.enter_context(Client(port))
            member.log_on()
        assert member.read()[35] == "5" and member.read() is None


def test_a_fault_in_the_application_is_raised():
    class Broken(Recorder):
        def on_logon(self, link, time_ns):
            raise OSError("the disk is full")

    with ExitStack() as stack, pytest.raises(OSError, match="the disk is full"):
        logon = message("A", 1, "98=0|108=30|")
        run(listening(), Broken(), lambda port: stack.enter_context(Client(port)).send(logon))


def test_tls(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LOGON_TIME", 10**9)
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key -out cert"
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)
    trust = ssl.create_default_context(cafile=tmp_path / "cert")
    settings = {"tls_cert": tmp_path / "cert", "tls_key": tmp_path / "key", "password": "hunter2"}
    with serving(Recorder(), **settings) as port, ExitStack() as stack:
        silent, plain = (stack.enter_context(Client(port)) for _ in range(2))
        assert plain.log_on("554=hunter2|") is None
        assert stack.enter_context(Client(port, trust)).log_on("554=wrong|") is None
        member = stack.enter_context(Client(port, trust))
        assert member.log_on("554=hunter2|")[35] == "A"
        assert silent.read() is None
        assert answers(member, 2)
        member.send(message("5", 3))
        assert member.read()[35] == "5" and member.read() is None
