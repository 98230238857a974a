"""A capture of SQF or of the Top feed loses a packet, its head or its tail, and stays sound."""

import shutil
from datetime import UTC, datetime
from random import Random

import pytest
from model.soundness import is_within
from support.nasdaq import records_of

from firmquote.gateway import InputError, replay
from firmquote.gateway.tools.simulate.actions import MINUTE, SECOND
from firmquote.gateway.tools.simulate.plan import Plan
from firmquote.gateway.tools.simulate.script import Hours
from firmquote.gateway.tools.simulate.write import write_session

PLAN = Plan(protocol="sqf", members=2, classes=2, series=6, entries=300, lines=2)
OPEN = int(datetime(2018, 6, 14, 13, 30, tzinfo=UTC).timestamp()) * SECOND
TRIALS = 8
UDP_PAYLOAD, TCP_PAYLOAD = 58, 70  # where each starts in a record


def long_absence(script):
    """One member fails, so that a loss could turn a verdict either way."""
    script.withdraw(1, 1, OPEN + 140 * MINUTE, OPEN + 300 * MINUTE)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    write_session(folder, PLAN, {PLAN.date: Hours(OPEN, OPEN + 390 * MINUTE)}, long_absence)
    (day,) = replay(folder)
    assert {row.verdict for row in day.verdicts} == {"pass", "fail"}
    assert {row.percent_low for row in day.verdicts} == {None}
    assert (day.dissemination.verdict, day.findings) == ("pass", {})
    return folder, day


def without_packet(records, random, name):
    """Each kind of message is as likely to go as any other, and goes from both lines."""
    is_feed, kinds = name == "top", {}
    for record in records:
        if is_feed:  # A clock message may come first.
            kind = record[UDP_PAYLOAD + 22 :][:1] + record[UDP_PAYLOAD + 29 :][:1]
        else:
            kind = record[TCP_PAYLOAD + 2 :][:3]
        kinds.setdefault(kind, []).append(record)
    lost = random.choice(random.choice(list(kinds.values())))
    start = UDP_PAYLOAD - 6 if is_feed else 0  # A and B agree from the port on.
    return [record for record in records if record[start:] != lost[start:]]


def without_head(records, random, name):
    return records[random.choice([random.randint(1, 12), random.randrange(1, len(records))]) :]


def without_tail(records, random, name):
    return records[: -random.choice([random.randint(1, 12), random.randrange(1, len(records))])]


@pytest.mark.parametrize("lose", [without_packet, without_head, without_tail])
@pytest.mark.parametrize("name", ["sqf-MM1", "sqf-MM2", "top"])
def test_a_loss_gives_no_wrong_verdict(whole, tmp_path, name, lose):
    folder, truth = whole
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    data = (folder / f"{name}.pcap").read_bytes()
    faults, judged = [], 0
    for seed in range(TRIALS * (2 if lose is without_packet else 1)):
        kept = lose(records_of(data), Random(f"{name} {seed}"), name)
        (tmp_path / f"{name}.pcap").write_bytes(data[:24] + b"".join(kept))
        try:
            (day,) = replay(tmp_path)
        except InputError:  # A refusal gives no verdict.
            continue
        judged += 1
        rows = {(row.member, row.role): row for row in day.verdicts}
        for true in truth.verdicts:
            row = rows[true.member, true.role]
            percent = 100 * true.score.earned / true.score.whole
            if row.verdict not in (true.verdict, "inconclusive") or not is_within(percent, row):
                faults.append(f"seed {seed}: {row}, truly {true.percent}")
        if "fail" in (day.dissemination.verdict, day.opening.verdict):
            faults.append(f"seed {seed}: the exchange is blamed, with {day.findings}")
    assert faults == []
    assert judged >= TRIALS - 1
