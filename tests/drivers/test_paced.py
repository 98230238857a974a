"""Paced replay. The clock is a fake that moves only when slept on, so nothing here is timed."""

import json
import logging
from decimal import Decimal
from fractions import Fraction
from functools import partial

import pytest
from support.brokers import Subscriber, free_port
from support.writing import CALL, DATE, ns, write_table

from firmquote.configs.errors import UsageError
from firmquote.gateway.drivers.batch.run import Request, run
from firmquote.gateway.drivers.paced.driver import PacedReplay
from firmquote.gateway.drivers.paced.pacer import Clock, Pacer
from firmquote.gateway.drivers.paced.plan import plan_of

SECOND, DAY = 10**9, 86_400
OTHER = "ABC   180720C00050000"


class Wall:
    def __init__(self, oversleep=0):
        self.now, self._oversleep = 0, oversleep
        self.clock = Clock(lambda: self.now, self._sleep)

    def _sleep(self, seconds):
        self.now += round(seconds * SECOND) + self._oversleep


class Downstream:
    """Takes a publisher's place, and notes the wall's time of all that it is given."""

    def __init__(self, wall):
        self.wall, self.order = wall, []
        self.alerted, self.batches, self.verdicts = [], [], []

    def alerts(self, _day, alerts):
        self.alerted += alerts

    def progress(self, _day, _outlooks):
        self.order.append("progress")

    def quotes(self, _day, underlying, rows):
        self.order.append("quotes")
        self.batches.append((self.wall.now, underlying, json.loads(rows, parse_float=str)))

    def flush(self):
        self.order.append("flush")

    def day(self, _out, day):
        self.order.append("verdicts")
        self.verdicts.append((self.wall.now, str(day.date)))


def quote(seconds, bid, series=CALL, size=10):
    sides = {"bid": bid, "bid_size": size, "ask": "2.00", "ask_size": 10}
    return seconds, "quote", {"badge": "MM", "series": series, **sides}


def purge(seconds):
    return seconds, "purge", {"badge": "MM"}


def session(tmp_path, rows):
    folder = tmp_path / "session"
    folder.mkdir()
    (folder / "assignments.csv").write_text("member,underlying,role\nMM,XYZ,specialist\n")
    (folder / "series.csv").write_text(f"series\n{CALL}\n")
    write_table(folder / "events.jsonl", rows)
    return folder


def rehearse(folder, speed=None, start=None, end=None, classes=None, oversleep=0):
    wall, out = Wall(oversleep), folder.with_name("out")
    downstream = Downstream(wall)
    paced = PacedReplay(plan_of(speed, start, end, classes), downstream, wall.clock)
    paced.run(out, run(Request(paths=[folder], out=out, on_result=paced.note)))
    return downstream


OPEN = (0, "open", {})
MORNING = [
    OPEN,
    quote(0, "1.00"),
    quote(30, "1.00", size=100),
    quote(61, "1.00", size=105),  # held back, as the size sent before 10:01 shows
    quote(62, "1.000000001"),
    quote(63, "1.20", OTHER),
    quote(90, "1.10"),
    quote(120, "1.15"),
    (200, "close", {}),
]


def test_lateness_never_adds_up():
    wall = Wall(oversleep=700_000)
    pacer = Pacer(Fraction(3), ns(0), wall.clock)
    assert {pacer.wait_for(ns(3 * second)) for second in range(1, 1001)} == {700_000}
    assert wall.now == 1000 * SECOND + 700_000


@pytest.mark.parametrize("speed", ["1", "0.5", "60"])
def test_the_window_is_paced_on_a_book_built_from_the_start(tmp_path, speed):
    heard = rehearse(session(tmp_path, MORNING), speed, "10:01", "10:02", "xyz")
    wall = SECOND / Fraction(speed)
    assert [(round(at / wall, 6), name, len(rows)) for at, name, rows in heard.batches] == [
        (2, "XYZ", 1),
        (30, "XYZ", 1),
    ]
    assert heard.batches[0][2][0] == {
        "time": "2018-06-14T14:01:02.000000000Z",
        "series": CALL,
        "bid": "1.000000001",
        "bid_size": 10,
        "ask": "2.00",
        "ask_size": 10,
    }
    assert heard.verdicts == [(60 * wall, DATE)]


def test_the_quotes_of_an_assumed_open_are_on_time(tmp_path, caplog):
    heard = rehearse(session(tmp_path, [quote(-1805, "1.00")]), end="09:30:05", classes="XYZ")
    assert [at for at, *_ in heard.batches] == [5 * SECOND + 1]
    assert "behind" not in caplog.text


def test_alerts_are_the_same_at_any_speed_and_near_their_times(tmp_path):
    rows = [OPEN, quote(0, "1.00"), purge(100.5), quote(400.25, "1.00"), purge(1000)]
    folder = session(tmp_path, rows)
    morning = partial(rehearse, folder, end="10:50")
    alerts, *others = (morning(speed).alerted for speed in ("max", "60", "7000.5"))
    assert others == [alerts, alerts]
    assert morning("60", classes="XYZ", oversleep=9_000_000).alerted == alerts
    # 10% of the six hours is 2,160 s, of which 299.75 went before the second purge.
    true_times = [100.7, 403.25, 1000.2, 2860.25]
    assert [each.alert for each in alerts] == ["at_risk", "recovered", "at_risk", "unreachable"]
    for alert, true_time in zip(alerts, true_times, strict=True):
        assert 0 <= alert.projection.time_ns - ns(true_time) <= SECOND


def test_a_quiet_stretch_is_waited_out_with_progress(tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr(
        "firmquote.gateway.drivers.watch.screen.Screen.projections",
        lambda _screen, _day, projections, _alerts: shown.append(projections[0].time_ns),
    )
    heard = rehearse(session(tmp_path, [OPEN, quote(0, "1.00")]), start="15:50")
    assert heard.verdicts == [(600 * SECOND, DATE)]
    assert set(shown) >= {ns(second) for second in range(21_000, 21_601)}


def test_nights_are_skipped_and_timestamps_pick_days(tmp_path, caplog):
    rows = [(day * DAY + seconds, *rest) for day in (0, 1) for seconds, *rest in MORNING]
    folder = session(tmp_path, rows)
    days = [(60 * SECOND, DATE), (120 * SECOND, "2018-06-15")]
    assert rehearse(folder, "1", "10:01", "10:02").verdicts == days
    heard = rehearse(folder, "1", "2018-06-15T14:01Z", "2018-06-15 10:01:30.5")
    assert heard.verdicts == [(0, DATE), (30_500_000_000, "2018-06-15")]
    assert f"{DATE} is not played" in caplog.text


def test_a_burst_is_batched_and_at_max_the_broker_sets_the_pace(tmp_path):
    bids = [f"1.{number % 90:02}" for number in range(45_000)]
    rows = [quote(number / 10_000, bid) for number, bid in enumerate(bids)]
    folder = session(tmp_path, [OPEN, *rows, (5, "close", {})])
    paced, hurried = rehearse(folder, "10", classes="XYZ"), rehearse(folder, "max", classes="XYZ")
    for heard in (paced, hurried):
        assert [row["bid"] for *_, rows in heard.batches for row in rows] == bids
    assert len(hurried.batches) < 30 and 100 < len(paced.batches) < 200
    assert "flush" not in paced.order
    assert hurried.order.count("flush") > 2 and hurried.order[-2:] == ["flush", "verdicts"]


def test_falling_behind_is_said_once_and_loses_nothing(tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    folder = session(tmp_path, MORNING)
    heard = rehearse(folder, "1", "10:01", "10:02", "XYZ", oversleep=2 * SECOND)
    assert caplog.text.count("2.0 s behind its pace") == 1
    assert [row["bid"] for *_, rows in heard.batches for row in rows] == ["1.000000001", "1.10"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        *(({"speed": text}, "--speed") for text in ("0", "-1", "nan", "inf", "fast", "")),
        *(({"start": text}, "--from") for text in ("25:00", "10", "10:00Z", "2018-02-30 10:00")),
        ({"start": "10:00", "end": "9:30"}, "not after"),
        ({"classes": "XYZ,"}, "blank class"),
        ({"classes": "XYY"}, "no class 'XYY'; did you mean 'XYZ'"),
        ({"classes": "MM"}, "use one of ABC, XYZ"),
    ],
)
def test_a_wrong_option_is_refused(tmp_path, options, complaint):
    with pytest.raises(UsageError, match=complaint):
        rehearse(session(tmp_path, MORNING), **options)


def test_quotes_need_a_broker_and_pacing_does_not(tmp_path, firmquote):
    command = "replay", session(tmp_path, [OPEN, quote(0, "1.00"), purge(9)]), "--out", tmp_path
    refused = firmquote(*command, "--publish-quotes", "XYZ")
    assert refused.returncode == 2 and refused.stderr.count("\n") == 1
    assert "add --mqtt" in refused.stderr
    ran = firmquote(*command, "--speed", "max")
    assert ran.returncode == 1 and "at_risk" in ran.stdout and "unreachable" in ran.stdout


def test_a_broker_gets_what_emit_writes_and_then_the_verdicts(tmp_path, firmquote, broker):
    command = "replay", session(tmp_path, MORNING), "--out", tmp_path / "out", "--mqtt", broker.url
    with Subscriber(broker) as subscriber:
        assert firmquote(*command, "--emit", tmp_path / "due.jsonl").returncode == 0
        assert subscriber.wait_for("verdict")[0].payload["verdict"] == "pass"
        subscriber.wait_for("finding")
        assert not subscriber.of("progress")
    with Subscriber(broker) as subscriber:
        assert firmquote(*command, "--speed", "max", "--publish-quotes", "XYZ").returncode == 0
        subscriber.wait_for("finding")
        (batch,) = subscriber.wait_for("quote")
        assert subscriber.of("progress")
    lines = (tmp_path / "due.jsonl").read_text().splitlines()
    due = [json.loads(line, parse_float=Decimal) for line in lines if CALL in line]
    sent = batch.payload["quotes"]
    assert batch.topic == f"firmquote/{DATE}/quote/XYZ" and len(sent) == 5
    assert sent == [{name: row[name] for name in sent[0]} for row in due]


def test_a_broker_that_is_down_changes_no_result(tmp_path, firmquote, monkeypatch):
    monkeypatch.setenv("FIRMQUOTE_MQTT_WAIT", "0.1")
    command = "replay", session(tmp_path, MORNING), "--out"
    paced = "--speed", "max", "--publish-quotes", "XYZ", "--mqtt", f"mqtt://127.0.0.1:{free_port()}"
    plain, ran = firmquote(*command, tmp_path / "a"), firmquote(*command, tmp_path / "b", *paced)
    assert plain.returncode == ran.returncode == 0
    assert "not delivered" in ran.stderr and "quotes 5" in ran.stderr
    for stored in (tmp_path / "a" / DATE).iterdir():
        assert stored.read_bytes() == (tmp_path / "b" / DATE / stored.name).read_bytes()
