"""Certification, as staff run it: the command, and members that connect to it on loopback."""

import asyncio
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple, get_args

import pytest

from firmquote.configs.errors import InputError, UsageError
from firmquote.configs.script import Check, load_script, shipped_scripts
from firmquote.gateway import replay
from firmquote.gateway.drivers.certify import certificate
from firmquote.gateway.drivers.certify.member import Member

COMMAND = Path(sys.executable).with_name("firmquote")
PATIENCE = 400  # seconds; only a hang comes near it
PASSWORD = "correct horse"
SCRIPT = """
role = "{role}"
classes = ["FQA", "FQB"]
strikes = [52.5]
absence = "{absence}"
steps = [
    {{ check = "logon" }},
    {{ check = "gap_recovery" }},
    {{ check = "resend", within = "3s" }},
    {{ check = "mass_quote" }},
    {{ check = "valid_width", within = "3s" }},
    {{ check = "partial_fill", within = "3s" }},
    {{ check = "exhaustion", within = "3s" }},
    {{ check = "halt", lasts = "100ms", within = "3s" }},
    {{ check = "cancel_series", within = "3s" }},
    {{ check = "cancel_class" }},
    {{ check = "cancel_all" }},
    {{ check = "reconnect", within = "20s" }},
    {{ check = "hold", lasts = "2s" }},
]
"""


class Run(NamedTuple):
    status: int
    out: Path
    screen: str

    @property
    def certificate(self):
        return json.loads((self.out / "certificate.json").read_text(), parse_float=Decimal)

    def steps(self, result):
        return [step["check"] for step in self.certificate["steps"] if step["result"] == result]


@contextmanager
def application(folder, *options, role="market_maker", absence="10s", password=None):
    folder.mkdir(exist_ok=True)
    (folder / "short.toml").write_text(SCRIPT.format(role=role, absence=absence))
    command = [COMMAND, "certify", "--listen", "0", "--comp-id", "PHLX", "--member", "MMA"]
    command += ["--out", folder / "out", "--script", folder / "short.toml", *options]
    env = os.environ | ({"FIRMQUOTE_PASSWORD": password} if password else {})
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, env=env, **pipes) as process:
        try:
            said = next(line for line in process.stderr if "compiling" not in line)
            yield process, int(re.search(r"listening on 127\.0\.0\.1:(\d+)", said)[1])
        finally:
            process.kill()


def ended(process, folder):
    screen = "".join(process.communicate(timeout=PATIENCE))
    assert "Traceback" not in screen, screen
    return Run(process.returncode, folder / "out", screen)


def trade(member, port):
    asyncio.run(asyncio.wait_for(member.trade("127.0.0.1", port), PATIENCE))


class TooWide(Member):
    offer = "1.30"


class NeverLegal(Member):
    offer = "6.05"


class NeverRefreshes(Member):
    def on_fill(self, message):
        pass


class IgnoresResend(Member):
    def on_resend_request(self, message):
        pass


class StaysOut(Member):
    def on_reopening(self, root):
        pass


class CancelsTooMuch(Member):
    def on_prompt(self, terms):
        super().on_prompt({"action": "cancel_all"} if terms["action"] == "cancel_series" else terms)


class HalfHearted(Member):
    """Its clock is slow, and in the window it leaves a class, then tries to halt it."""

    def clock(self):
        return super().clock() - timedelta(seconds=40)

    def log_on(self):
        self.send("A", [(98, 0), (108, 30), (553, "<script>"), (554, PASSWORD)])

    def on_prompt(self, terms):
        super().on_prompt(terms)
        if terms["action"] == "hold":
            super().on_prompt({"action": "cancel_class", "class": "FQB"})
            self.send("f", [(55, "FQB"), (326, 2)])


class NeverFillsItsGap(Member):
    """Its only legal quotes in the window wait behind a gap."""

    stuck = False

    def on_prompt(self, terms):
        super().on_prompt(terms)
        if terms["action"] == "reconnect":
            self.offer = "6.05"
        elif terms["action"] == "hold":
            self.offer, self.stuck = "1.20", True
            self._next_out += 2
            self.quote(self._classes)

    def on_resend_request(self, message):
        if not self.stuck:
            super().on_resend_request(message)


class FillsItsGap(NeverFillsItsGap):
    def on_resend_request(self, message):
        Member.on_resend_request(self, message)


class Leaves(Member):
    def on_fill(self, message):
        self._writer.close()


class Interrupts(Member):
    """Has staff stop the run as the window begins."""

    def on_prompt(self, terms):
        super().on_prompt(terms)
        if terms["action"] == "hold":
            self.process.send_signal(self.signal)


class Sigint(Interrupts):
    signal = signal.SIGINT


class Sigterm(Interrupts):
    signal = signal.SIGTERM


FLAWS = {
    TooWide: ["valid_width"],
    NeverLegal: ["valid_width", "hold"],
    NeverRefreshes: ["partial_fill", "exhaustion"],
    IgnoresResend: ["resend"],
    StaysOut: ["halt"],
    CancelsTooMuch: ["cancel_series"],
    HalfHearted: ["hold"],
    NeverFillsItsGap: ["hold"],
}
TERMS = {HalfHearted: {"role": "directed", "password": PASSWORD}, Leaves: {"absence": "200ms"}}


@pytest.fixture(scope="module")
def demo(firmquote, tmp_path_factory):
    """It comes before the rest, so that they do not all compile at once."""
    folder = tmp_path_factory.mktemp("demo")
    (folder / "short.toml").write_text(SCRIPT.format(role="specialist", absence="10s"))
    ran = firmquote("certify", "--demo", "--script", "short.toml", cwd=folder, timeout=PATIENCE)
    return Run(ran.returncode, folder / "firmquote-certify-demo/run-0001", ran.stdout + ran.stderr)


@pytest.fixture(scope="module")
def runs(demo, tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")

    def run(kind):
        with application(root / kind.__name__, **TERMS.get(kind, {})) as (process, port):
            member = kind("MMA", "PHLX")
            member.process = process
            trade(member, port)
            return kind, ended(process, root / kind.__name__)

    with ThreadPoolExecutor(4) as pool:
        return dict(pool.map(run, [*FLAWS, FillsItsGap, Leaves, Sigint, Sigterm])) | {Member: demo}


def test_the_demo_is_certified(demo):
    assert demo.status == 0, demo.screen
    assert demo.steps("pass") == list(get_args(Check))
    assert (demo.certificate["format"], demo.certificate["result"]) == (1, "certified")
    figure = demo.certificate["quoting"]
    assert (figure["role"], figure["quoted_seconds"], figure["percent"]) == ("specialist", 8, 100)
    assert "Cancel your quotes in class FQA" in demo.screen


@pytest.mark.parametrize("kind", FLAWS)
def test_a_flaw_fails_its_own_step(runs, kind):
    run = runs[kind]
    assert (run.status, run.steps("fail"), run.steps("not_run")) == (1, FLAWS[kind], []), run.screen


def test_only_the_exchange_halts_and_only_its_clock_counts(runs):
    figure = runs[HalfHearted].certificate["quoting"]
    assert (figure["role"], figure["eligible_seconds"]) == ("directed", 8)
    assert 50 < figure["percent"] < 90


def test_a_quote_behind_a_gap_counts_only_once_the_gap_is_filled(runs):
    assert runs[NeverFillsItsGap].certificate["quoting"]["quoted_seconds"] == 0
    assert runs[FillsItsGap].status == 0, runs[FillsItsGap].screen


@pytest.mark.parametrize("name", ["exclusions.csv", "relief.csv"])
def test_a_changed_session_folder_is_not_graded(demo, tmp_path, name):
    session = shutil.copytree(demo.out / "session", tmp_path / "session")
    (session / name).write_text("reason,start,end\n")
    with pytest.raises(InputError, match=name):
        certificate.grade(session)


def test_a_run_killed_at_its_start_is_incomplete(demo, tmp_path):
    log = shutil.copytree(demo.out / "session", tmp_path / "session") / "messages.log"
    log.write_bytes(b"".join(log.read_bytes().splitlines(keepends=True)[:4]))
    assert certificate.grade(log.parent).result == "incomplete"


def test_a_password_is_nowhere_and_text_stays_text(runs):
    run = runs[HalfHearted]
    written = "".join(path.read_text() for path in run.out.rglob("*.*"))
    assert PASSWORD not in written + run.screen
    page = (run.out / "certificate.html").read_text()
    assert "553=&lt;script&gt;" in page and "<script>" not in page


@pytest.mark.parametrize(
    ("kind", "why", "unfinished"),
    [
        (Sigint, "interrupted", "hold"),
        (Sigterm, "interrupted", "hold"),
        (Leaves, "left", "partial_fill"),
    ],
)
def test_a_run_that_stops_is_incomplete(runs, kind, why, unfinished):
    run = runs[kind]
    assert (run.status, run.certificate["result"]) == (3, "incomplete"), run.screen
    assert why in run.certificate["stopped"] and run.steps("not_run")[0] == unfinished
    assert "incomplete" in (run.out / "certificate.html").read_text()


def test_the_capture_gives_the_same_certificate_and_figure(runs, tmp_path):
    for kind, run in runs.items():
        again = certificate.grade(certificate.session_at(run.out))
        certificate.write(again, tmp_path / kind.__name__)
        for name in ("certificate.json", "certificate.html"):
            assert (tmp_path / kind.__name__ / name).read_bytes() == (run.out / name).read_bytes()
        (day,) = replay(run.out / "session")
        assert list(day.verdicts) == ([again.quoting] if again.quoting else [])


def test_every_proof_is_at_its_offset(runs):
    for run in runs.values():
        for step in run.certificate["steps"]:
            assert step["messages"] or step["result"] == "not_run"
            for message in step["messages"]:
                log = (run.out / "session" / message["file"]).read_bytes().replace(b"\x01", b"|")
                assert log.startswith(message["text"].encode(), message["offset"])


def test_grades_come_from_the_messages(demo, firmquote, tmp_path):
    log = shutil.copytree(demo.out / "session", tmp_path / "session") / "messages.log"
    lines = log.read_bytes().splitlines(keepends=True)
    log.write_bytes(b"".join(line for line in lines if b"\x01298=4\x01" not in line))
    ran = firmquote("certify", "--capture", log.parent, "--out", tmp_path / "out")
    assert (ran.returncode, Run(1, tmp_path / "out", "").steps("fail")) == (1, ["cancel_all"])

    log.write_bytes(b"".join(lines[:30]) + lines[30][:50])
    assert certificate.grade(log.parent).result == "incomplete"
    log.write_bytes(b"".join(lines).replace(b"133=1.20", b"133=1.10"))
    with pytest.raises(InputError, match=r"messages\.log: offset \d+"):
        certificate.grade(log.parent)


def test_forever_gives_each_run_a_folder(demo, tmp_path):
    (earlier := tmp_path / "out" / "run-0001").mkdir(parents=True)
    with application(tmp_path, "--forever", "--reset-on-logon") as (process, port):
        for _ in range(2):
            member = Member("MMA", "PHLX")
            member.log_on = lambda member=member: start_afresh(member)
            trade(member, port)
        process.terminate()
        assert ended(process, tmp_path).status == 0
    assert not list(earlier.iterdir())
    for name in ("run-0002", "run-0003"):
        assert Run(0, tmp_path / "out" / name, "").certificate["result"] == "certified"


def start_afresh(member):
    member._next_in = member._next_out = 1
    Member.log_on(member)


def test_quickfix_earns_a_certificate(demo, shared_data, tmp_path):
    def run(version):
        folder = tmp_path / version
        with application(folder) as (process, port):
            member = [
                sys.executable,
                Path(__file__).parents[1] / "support/quickfix_member.py",
                str(port),
            ]
            member += [version, shared_data / "quickfix", folder]
            subprocess.run(member, check=True, timeout=PATIENCE)
            return ended(process, folder)

    with ThreadPoolExecutor(3) as pool:
        for ran in pool.map(run, ["4.2", "4.4", "5.0sp2"]):
            assert (ran.status, ran.certificate["quoting"]["percent"]) == (0, 100), ran.screen
            log = (ran.out / "session" / "messages.log").read_text().replace("\x01", "|")
            assert not re.findall(r".*\|35=[3j]\|.*", log)
            assert all(part in log for part in ("|297=5|", "|368=1|", "|57=DESK1|"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--member M --out new", "--comp-id"),
        ("--comp-id E --member M --out new --listen nowhere", "has no port"),
        ("--comp-id E --member M --out new --script specialst", "did you mean 'specialist'"),
        ("--comp-id E --member M --out used", "earlier run"),
        ("--capture used", "no messages.log"),
        ("--demo --forever", "no meaning with --demo"),
    ],
)
def test_a_mistake_gets_one_line(firmquote, tmp_path, options, words):
    (tmp_path / "used" / "session").mkdir(parents=True)
    ran = firmquote("certify", *options.split(), cwd=tmp_path, timeout=PATIENCE)
    assert (ran.returncode, len(ran.stderr.splitlines())) == (2, 1) and words in ran.stderr


def test_each_role_has_a_script_with_every_step():
    assert shipped_scripts() == ["directed", "market_maker", "specialist"]
    for script in map(load_script, shipped_scripts()):
        assert (script.role, *(step.check for step in script.steps)) == (
            script.name,
            *get_args(Check),
        )


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ('"cancel_all"', '"cancel_al"', "did you mean 'cancel_all'"),
        ('lasts = "2s"', 'last = "2s"', "did you mean 'lasts'"),
        (', lasts = "2s"', "", "needs `lasts`"),
        ('"logon"', '"exhaustion"', "before the open"),
        ('"FQB"', '"FQA"', "repeated"),
        ('"FQB"', '"fqb"', "capital letters"),
        ("52.5", "0", "no strike"),
    ],
)
def test_a_wrong_script_is_refused(tmp_path, right, wrong, words):
    text = SCRIPT.format(role="specialist", absence="1s")
    (tmp_path / "own.toml").write_text(text.replace(right, wrong))
    with pytest.raises(UsageError, match=rf"own\.toml.*{words}"):
        load_script(str(tmp_path / "own.toml"))
