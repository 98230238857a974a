"""Publishing within a size, and to a mosquitto that refuses a size, a topic, retention or QoS."""

import asyncio
import json
import os
import shutil
from datetime import date
from decimal import Decimal
from hashlib import sha256
from pathlib import Path

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from support.brokers import Broker, Subscriber, until

from firmquote.gateway import replay
from firmquote.gateway.commands.publish import connected, publish
from firmquote.gateway.drivers.certify.certificate import Certificate
from firmquote.gateway.outputs.mqtt import delivery
from firmquote.gateway.outputs.mqtt.connection import Connection
from firmquote.gateway.outputs.mqtt.outbox import Message
from firmquote.gateway.outputs.mqtt.payloads import payload, summary
from firmquote.gateway.outputs.mqtt.sizes import shortened
from firmquote.gateway.outputs.results.files import as_json
from firmquote.replay.duty.alerts import Alert
from firmquote.replay.duty.projection import Projection

TESTS = Path(__file__).parents[1]
SESSION = TESTS / "cases" / "rule-1081-example" / "session"
CERTIFICATE = TESTS / "releases" / "0.1.0" / "certificate" / "certificate.json"
LONG = 'a "gap" in Société\\ ' * 600
BASIS = tuple(f"assumption {number} about the captures" for number in range(600))
OFFLINE = {"format": 1, "status": "offline", "clean": True}


@pytest.fixture(autouse=True)
def _plain_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("FIRMQUOTE_MQTT")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    (day,) = replay(SESSION, out=out)
    return out, day


def mosquitto(folder, *lines):
    return Broker("mosquitto", folder, settings=["allow_anonymous true", *lines])


def rewritten(stored, out, bases, details):
    """A results folder with a verdict for each member in `bases`, and a finding for each detail."""
    day = stored[1]
    rows = tuple(replace(day.verdicts[0], member=name, assumed=bases[name]) for name in bases)
    day = replace(day, verdicts=rows, findings={"gap": len(details)})
    folder = shutil.copytree(stored[0] / str(day.date), out / str(day.date), dirs_exist_ok=True)
    (folder / "verdicts.json").write_bytes(as_json(day))
    lines = ["kind,offset,detail", *(f"gap,{n},{text}" for n, text in enumerate(details))]
    (folder / "findings.csv").write_text("\n".join(lines))
    return day


def caught_up(subscriber, broker):
    """All that came before a message that is published now."""
    with connected(broker.url, "later") as publisher:
        publisher.quotes(date(2018, 6, 14), "LAST", b"[1]")
    subscriber.wait_for("LAST")
    return [heard for heard in subscriber.heard if heard.topic.startswith("firmquote/")]


def held_by(broker):
    with Subscriber(broker) as subscriber:
        return {heard.topic: heard.payload for heard in caught_up(subscriber, broker)}


def members(held):
    return {fields["member"] for topic, fields in held.items() if "/verdict/" in topic}


def whole(fields, by_topic):
    """What a subscriber does to get the whole payload of a shortened message."""
    where = fields["whole"]
    parts = (by_topic[f"{where['topic']}/{n + 1}"] for n in range(where["parts"]))
    raw = "".join(part["text"] for part in parts).encode()
    assert sha256(raw).hexdigest() == where["sha256"]
    original = json.loads(raw, parse_float=Decimal)
    assert fields["shortened"] == [name for name in original if fields[name] != original[name]]
    assert all(type(fields[name]) is type(original[name]) for name in original)
    return raw


@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
def test_every_kind_of_message_arrives_whole_within_8_kb(limit, stored, tmp_path, monkeypatch):
    monkeypatch.setenv("FIRMQUOTE_MQTT_MAX_BYTES", "8000")
    details = ["x" * 100] * 250 + ["y" * 20_000, "z"]
    day = rewritten(stored, tmp_path, {"LONG": BASIS, "SHORT": ()}, details)
    day = replace(day, assumptions=BASIS, missing=LONG)
    certificate = msgspec.json.Decoder(Certificate).decode(CERTIFICATE.read_bytes())
    figures = dict.fromkeys(Projection.__struct_fields__, Decimal("1.10"))
    outlook = Projection(**figures | {"member": "A", "role": "specialist", "in_doubt": LONG})
    quotes = [{"series": "XYZ", "bid_size": number} for number in range(1000)]
    with mosquitto(tmp_path, f"{limit} 8000") as broker, Subscriber(broker) as subscriber:
        with connected(broker.url, "firmquote") as publisher:
            publisher.day(tmp_path, day)
            publisher.certificate(certificate)
            publisher.progress(day.date, [outlook])
            publisher.alerts(day.date, [Alert(alert="at_risk", projection=outlook)])
            for rows in (quotes, quotes[:1]):
                publisher.quotes(day.date, "XYZ", msgspec.json.encode(rows))
        assert publisher.undelivered == {}
        heard = caught_up(subscriber, broker)
        held = held_by(broker)
    assert max(len(each.raw) + len(each.topic) for each in heard) < 8000
    live = {each.topic: each.payload for each in heard}
    long, short = (each for each in subscriber.of("verdict") if str(day.date) in each.topic)
    head = {"rulebook": day.rulebook}
    assert whole(long.payload, held) == payload(day.date, head, day.verdicts[0])
    assert short.raw == payload(day.date, head, day.verdicts[1])
    assert whole(held[f"firmquote/{day.date}/summary"], held) == summary(day)
    (sent,) = (each.payload for each in subscriber.of("certificate"))
    assert whole(sent, held) == payload(sent["date"], certificate)
    assert [step["result"] for step in sent["steps"]] == [s.result for s in certificate.steps]
    for kind in ("progress", "alert"):
        assert json.loads(whole(subscriber.of(kind)[0].payload, live))["in_doubt"] == LONG
    found = []
    for batch in (each.payload for each in subscriber.of("finding")):
        assert batch["first"] == len(found) and 1 <= batch["part"] <= batch["parts"]
        found += (json.loads(whole(batch, live)) if "whole" in batch else batch)["findings"]
    assert [row["detail"] for row in found] == details
    batches = [each.payload for each in subscriber.of("XYZ")]
    assert [row for batch in batches for row in batch["quotes"]] == quotes + quotes[:1]
    assert [batch["batch"] for batch in batches] == list(range(1, len(batches) + 1))
    assert [batch.get("part") for batch in batches] == [*range(1, len(batches)), None]


@settings(max_examples=20)
@given(st.text('a"\\\n\0é€𝄞', min_size=1), st.integers(1024, 3000))
def test_any_text_is_cut_into_parts_that_fit(text, most):
    raw = payload("2018-06-14", {"missing": text * (4000 // len(text))})
    *parts, short = messages = shortened(Message("verdicts", "topic", raw), "part", most)
    assert max(message.packet_bytes for message in messages) <= most
    assert whole(json.loads(short.payload), {p.topic: json.loads(p.payload) for p in parts}) == raw


def test_the_default_size_and_the_withdrawal_of_old_parts(stored, tmp_path):
    with mosquitto(tmp_path, "max_packet_size 64000") as broker:
        for basis, parts in ((BASIS * 4, 2), (BASIS, 0)):
            rewritten(stored, tmp_path, {"A": basis}, ["x" * 1000] * 200)
            assert publish(tmp_path, broker.url) == 0
            assert sum("/part/" in topic for topic in held_by(broker)) == parts


@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
def test_a_refused_size_is_named_and_blocks_nothing(limit, stored, tmp_path, caplog):
    rewritten(stored, tmp_path, {"A": (), "LONG": BASIS, "Z": ()}, ["x" * 100] * 1001)
    with mosquitto(tmp_path, f"{limit} 8000") as broker, Subscriber(broker) as subscriber:
        assert publish(tmp_path, broker.url) == 2
        assert subscriber.wait_for("finding")[0].payload["first"] == 1000
        held = held_by(broker)
    assert members(held) == {"A", "Z"} and held["firmquote/status"] == OFFLINE
    said = caplog.text.partition("not delivered: verdicts 1, findings 1,000 (")[2]
    assert "FIRMQUOTE_MQTT_MAX_BYTES" in said and limit in said


def test_findings_that_are_acknowledged_and_dropped_fail_publish(
    stored, tmp_path, monkeypatch, caplog
):
    """mosquitto 2.0.11 also hangs up, so a silent drop is made on the way to it."""
    send = Connection.publish

    async def drop_large(connection, topic, text, *arguments, **options):
        if len(text) <= 8000:
            await send(connection, topic, text, *arguments, **options)

    monkeypatch.setattr(Connection, "publish", drop_large)
    monkeypatch.setattr(delivery, "_READ_BACK_SECONDS", 0.5)
    rewritten(stored, tmp_path, {"A": ()}, ["x" * 100] * 201)
    with mosquitto(tmp_path) as broker:
        assert publish(tmp_path, broker.url) == 2
    assert "not delivered: findings 200 (the broker refused a message of" in caplog.text


def test_a_refused_topic_blocks_nothing(stored, tmp_path, caplog):
    day = rewritten(stored, tmp_path, dict.fromkeys("ABC", ()), ["x"])
    denied = (f"topic deny firmquote/{day.date}/{rest}/#\n" for rest in ("verdict/B", "finding"))
    (tmp_path / "rules").write_text("".join(denied) + "topic readwrite #\n")
    with mosquitto(tmp_path, f"acl_file {tmp_path / 'rules'}") as broker:
        assert publish(tmp_path, broker.url) == 2
        assert members(held_by(broker)) == {"A", "C"}
    assert "not delivered: verdicts 1, findings 1 (" in caplog.text
    assert "access rules" in caplog.text


@pytest.mark.parametrize(
    ("lines", "counts"),
    [
        (["retain_available false"], "verdicts 2"),
        (["max_qos 0"], "verdicts 2, findings 1"),
        (["retain_available false", "max_qos 0"], "verdicts 2, findings 1"),
    ],
)
def test_refused_retention_or_qos_is_named(lines, counts, stored, tmp_path, caplog):
    rewritten(stored, tmp_path, {"A": ()}, ["x"])
    with mosquitto(tmp_path, *lines) as broker, Subscriber(broker) as subscriber:
        assert publish(tmp_path, broker.url) == 2
        assert subscriber.wait_for("status", 2)[1].payload == OFFLINE
    assert len(subscriber.of("verdict")) == len(subscriber.of("finding")) == 1
    said = caplog.text.partition(f"not delivered: {counts} (")[2]
    named = [name for name in ("retain_available", "max_qos") if name in said]
    assert named == [line.split()[0] for line in lines]


def test_a_name_that_cannot_fit_is_counted(stored, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("FIRMQUOTE_MQTT_MAX_BYTES", "8000")
    rewritten(stored, tmp_path, {"A" * 5000: (), "B": ()}, [])
    with mosquitto(tmp_path) as broker:
        assert publish(tmp_path, broker.url) == 2
        assert members(held_by(broker)) == {"B"}
    assert "not delivered: verdicts 1 (a name is too long for 8,000 bytes" in caplog.text


def test_an_exit_before_online_is_acknowledged_leaves_offline(tmp_path, monkeypatch):
    send = Connection.publish

    async def answered_late(*arguments, **options):
        await send(*arguments, **options)
        await asyncio.sleep(0.2)

    with mosquitto(tmp_path) as broker, Subscriber(broker) as subscriber:
        monkeypatch.setattr(Connection, "publish", answered_late)
        with connected(broker.url, "firmquote"):
            subscriber.wait_for("status")
        assert subscriber.wait_for("status", 2)[1].payload == OFFLINE


def test_an_exit_between_connections_leaves_offline(stored, tmp_path, caplog):
    with mosquitto(tmp_path) as broker:
        with connected(broker.url, "firmquote") as publisher:
            publisher.days(stored[0], [stored[1]])
            broker.kill()
            until(lambda: "keeps trying" in caplog.text)
            broker.start()
        assert held_by(broker)["firmquote/status"] == OFFLINE


def test_the_client_does_not_take_the_platforms_default_loop(stored, tmp_path, monkeypatch):
    class WithoutReaders(asyncio.SelectorEventLoop):
        """Like the default loop on Windows, it cannot watch a socket."""

        def add_reader(self, *_):
            raise NotImplementedError

    monkeypatch.setattr(asyncio.get_event_loop_policy(), "new_event_loop", WithoutReaders)
    with mosquitto(tmp_path) as broker:
        assert publish(stored[0], broker.url) == 0


def test_publish_takes_a_superseded_day(stored, tmp_path):
    session, out = shutil.copytree(SESSION, tmp_path / "session"), tmp_path / "out"
    shutil.copytree(stored[0], out)
    (session / "session.toml").write_text("[roles.market_maker]\nrequired_percent = 70\n")
    replay(session, out=out)
    (kept,) = out.glob(".firmquote/superseded/*")
    with mosquitto(tmp_path) as broker:
        assert publish(out, broker.url) == publish(kept, broker.url, "firmquote/old") == 0
        held = held_by(broker)
    verdicts = {"/old/" in t: fields["verdict"] for t, fields in held.items() if "/verdict/" in t}
    assert verdicts == {True: "pass", False: "fail"}
