"""QuickFIX's session acceptance scripts, against the real command and the bare acceptor."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from support.acceptor_client import Recorder, serving
from support.acceptor_scripts import play

ADMIN_ONLY = """
    1a_ 1b_ 1c_ 1d_ 1e_ 2a_ 2b_ 2c_ 2e_ 2i_ 2o_ 2q_ 2t_ 4a_ 4b_ 6_ 7_ 8_OnlyAdmin 10_ 11a_ 11b_ 11c_
    13b_ 14a_ 14c_ 14d_ AlreadyLoggedOn SessionReset
"""
WITH_ORDERS = """
    2d_ 2f_ 2g_ 2k_ 2r_ 3b_ 3c_ 8_AdminAnd 8_OnlyApplication 14g_ 15_ 19a_ 19b_ 20_ 21_
    ReverseRouteWithEmpty
"""
SLOW = ("4a_", "6_")  # they wait on real heartbeats, so each gets an acceptor of its own


class Echo(Recorder):
    """The application that the scripts with orders assume."""

    def __init__(self):
        super().__init__()
        self.orders = set()

    def on_message(self, link, message, time_ns):
        if message.message_type not in (b"D", b"d"):
            return False
        if message.get(97) != b"Y" or message.get(11) not in self.orders:
            self.orders.add(message.get(11))
            session_tags = (8, 9, 10, 34, 35, 43, 49, 52, 56, 122)
            rest = [pair for pair in message if pair[0] not in session_tags]
            link.send(message.message_type.decode(), rest)
        return True


def scripts(shared_data, prefixes):
    paths = sorted((shared_data / "quickfix" / "acceptance-fix44").glob("*.def"))
    wanted = tuple(prefixes.split())
    return {path.stem: path.read_text("latin-1") for path in paths if path.stem.startswith(wanted)}


@contextmanager
def certifying(out):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    options = f"--listen 127.0.0.1:{port} --comp-id ISLD --member TW44 --reset-on-logon --forever"
    command = [Path(sys.executable).with_name("firmquote"), "certify", *options.split()]
    with subprocess.Popen([*command, "--out", out], stdout=subprocess.DEVNULL) as process:
        try:
            while not is_listening(port):
                assert process.poll() is None
                time.sleep(0.1)
            yield port
            assert process.poll() is None
        finally:
            process.kill()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def failures(acceptor, named):
    failed = {}
    with acceptor as port:
        for name, script in named.items():
            try:
                play(script, port)
            except (AssertionError, OSError) as error:
                failed[name] = error
    return failed


def side_by_side(jobs):
    with ThreadPoolExecutor(len(jobs)) as pool:
        return [failed for failed in pool.map(lambda job: failures(*job), jobs) if failed]


def test_the_admin_only_scripts_pass(shared_data, tmp_path):
    """In FIX 4.4 against `firmquote certify`, and relabelled as 4.2 against the bare acceptor."""
    named = scripts(shared_data, ADMIN_ONLY)
    assert len(named) == 35
    groups = [[name] for name in named if name.startswith(SLOW)]
    groups.append([name for name in named if not name.startswith(SLOW)])
    jobs = []
    for group in groups:
        jobs.append((certifying(tmp_path / group[0]), {name: named[name] for name in group}))
        older = {f"{name} in 4.2": named[name].replace("FIX.4.4", "FIX.4.2") for name in group}
        jobs.append((serving(Recorder(), reset_on_logon=True), older))
    assert side_by_side(jobs) == []


@pytest.mark.parametrize("prefix", WITH_ORDERS.split())
def test_a_script_with_orders_passes(shared_data, prefix):
    (script,) = scripts(shared_data, prefix).values()
    with serving(Echo(), reset_on_logon=True) as port:
        play(script, port)
