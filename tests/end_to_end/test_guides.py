"""The guides' commands run as written and print what is shown, and the manual's links hold.

A `sh` block is run, and a command that should not exit 0 ends in `# exits N`. A block whose fence
names a file is saved under that name. A `text` block has lines that the block before it printed,
in order, with any spacing, and with `...` for what is left out.
"""

import asyncio
import logging
import os
import re
import shlex
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import pytest
from support.command import INSTALLED

from firmquote.gateway import cli
from firmquote.gateway.drivers.certify.member import Member
from firmquote.gateway.logs import log

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.fixture
def follow(tmp_path, monkeypatch, capfd):
    """Follows a guide in an empty folder, and returns the blocks that it could not run."""
    logger = logging.getLogger("firmquote")
    level = logger.level
    monkeypatch.setattr(logger, "handlers", [])
    monkeypatch.setattr(log, "style", log.style)
    monkeypatch.setenv("PATH", f"{INSTALLED.parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("FIRMQUOTE_PASSWORD", raising=False)
    monkeypatch.chdir(tmp_path)

    def follow(text):
        printed, others = "", {}
        for language, name, body in BLOCK.findall(text):
            if name:
                Path(name).write_text(body)
            elif language == "sh":
                commands = body.replace("\\\n", "").splitlines()
                printed = "".join(run(command, capfd) for command in commands)
            elif language == "text":
                assert_shown(body, printed)
            else:
                others[language] = body
        return others

    yield follow
    logger.setLevel(level)


def run(command, capfd):
    program, *arguments = shlex.split(command, comments=True)
    if program != "firmquote":
        status = subprocess.run(command, shell=True).returncode
    elif "--listen" in arguments:
        with ThreadPoolExecutor() as threads:
            member = threads.submit(asyncio.run, connect_member(arguments))
            status = cli._status(arguments)
            member.result()
    else:
        status = cli._status(arguments)
    output, errors = capfd.readouterr()
    assert status == int(command.partition("# exits ")[2] or 0), f"{command}\n{errors}{output}"
    return errors + output


async def connect_member(arguments):
    value = dict(pairwise(arguments))
    host, port = value["--listen"].split(":")
    async with asyncio.timeout(120):
        while True:
            try:
                return await Member(value["--member"], value["--comp-id"]).trade(host, int(port))
            except ConnectionRefusedError:
                await asyncio.sleep(0.02)


def assert_shown(shown, printed):
    lines = (" ".join(line.split()) for line in printed.splitlines())
    for line in shown.splitlines():
        if line != "...":
            pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
            assert any(re.fullmatch(pattern, each) for each in lines), f"{line}\n{printed}"


def guide(name):
    return (ROOT / "docs" / f"guide-{name}.md").read_text()


def test_from_a_log_to_a_verdict_the_month_and_cron(follow, tmp_path):
    crontab = follow(guide("desk"))["crontab"]
    assert "A. Lee" in Path("results/index.html").read_text()

    command = crontab.splitlines()[-1].split(maxsplit=5)[5].replace(r"\%", "%")
    (tmp_path / "desk").symlink_to(tmp_path)
    Path("results").rename("earlier")
    night = subprocess.run(
        ["sh", "-c", f"date() {{ echo 2018-06-14; }}; {command}"],
        env=os.environ | {"HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert night.returncode == 1, night.stdout + night.stderr
    assert_shown("MM4 ... 50.05 60 fail\nThe report is results/report-2018-06.html", night.stdout)


def test_from_a_finding_to_its_bytes(follow):
    assert follow(guide("finding")) == {}


def test_certifying_a_member(follow):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    assert follow(guide("certify").replace(":9878", f":{port}")) == {}
    assert Path("mma/certificate.html").is_file()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
