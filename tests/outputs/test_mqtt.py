"""Publishing, against real brokers on loopback."""

import json
import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
from datetime import date
from decimal import Decimal
from pathlib import Path
from urllib.parse import unquote

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from msgspec.structs import replace
from support.brokers import KINDS, Broker, Subscriber, free_port, until

from firmquote.configs.errors import UsageError
from firmquote.gateway import replay
from firmquote.gateway.commands.publish import connected
from firmquote.gateway.outputs.mqtt.outbox import Message, Outbox
from firmquote.gateway.outputs.mqtt.topics import escaped
from firmquote.replay.duty.alerts import Alert
from firmquote.replay.duty.projection import Projection

SESSION = Path(__file__).parents[1] / "cases" / "rule-1081-example" / "session"
DATE = date(2018, 6, 14)


@pytest.fixture(autouse=True)
def _plain_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("FIRMQUOTE_MQTT")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    (day,) = replay(SESSION, out=out)
    return out, day


def with_members(day, names):
    return replace(day, verdicts=tuple(replace(day.verdicts[0], member=name) for name in names))


def projection(time_ns):
    figures = ["quoted_seconds", "eligible_seconds", "percent", "projected_percent"]
    figures += ["best_percent", "required_percent", "out_of_reach_seconds"]
    numbers = dict.fromkeys(figures, Decimal("0.000000001"))
    return Projection(
        member="MMA", role="market_maker", time_ns=time_ns, state="at_risk", **numbers
    )


def alerts(times):
    return [Alert(alert="at_risk", projection=projection(time)) for time in times]


def retained(running, **options):
    """All that the broker holds, which comes before anything that is published later."""
    with Subscriber(running, **options) as subscriber:
        with connected(running.url, "later") as publisher:
            publisher.alerts(DATE, alerts([0]))
        subscriber.wait_for("alert")
    return {heard.topic: heard for heard in subscriber.heard if heard.topic.startswith("firmquote")}


def members(held):
    return {heard.payload["member"] for topic, heard in held.items() if "/verdict/" in topic}


def test_publish_sends_the_stored_rows_and_findings(broker, stored, firmquote):
    out, day = stored
    with Subscriber(broker) as subscriber:
        assert firmquote("publish", out, "--mqtt", broker.url).returncode == 0
        statuses = [heard.payload["status"] for heard in subscriber.wait_for("status", 2)]
    assert statuses == ["online", "offline"]
    findings = {heard.payload["kind"]: heard.payload for heard in subscriber.of("finding")}
    assert {kind: len(batch["findings"]) for kind, batch in findings.items()} == day.findings != {}
    text = (out / str(day.date) / "verdicts.json").read_text()
    head = {"format": 1, "date": str(day.date), "rulebook": day.rulebook}
    expected = {
        f"firmquote/{day.date}/verdict/{row['member']}/{row['role']}": head | row
        for row in json.loads(text, parse_float=Decimal)["verdicts"]
    }
    stored_day = json.loads(text, parse_float=Decimal)
    names = "dissemination opening assumptions stated missing settled_by"
    expected[f"firmquote/{day.date}/summary"] = head | {n: stored_day[n] for n in names.split()}
    expected["firmquote/status"] = {"format": 1, "status": "offline", "clean": True}
    assert {topic: heard.payload for topic, heard in retained(broker).items()} == expected
    assert {heard.qos for heard in subscriber.of("verdict")} == {1}


def test_odd_names_keep_their_level_and_a_rerun_withdraws_old_rows(broker, stored):
    out, day = stored
    names = ["A/B", "+", "#", "%2F", "$SYS", "", "a\0\n\uffff", "Société Générale"]
    for rows in ([*names, "GONE"], names):
        with connected(broker.url, "firmquote") as publisher:
            publisher.day(out, with_members(day, rows))
        assert publisher.undelivered == {}
    held = retained(broker)
    assert members(held) == set(names)
    assert {topic.count("/") for topic in held if "verdict" in topic} == {4}


@given(st.text())
@example("")
@example("%")
@example("$$")
def test_escaping_is_reversible(name):
    level = escaped(name)
    assert level.isprintable() and level[0] != "$" and not set(level) & set("/+#")
    assert ("" if level == "%" else unquote(level)) == name


def test_a_broker_killed_mid_run_loses_no_verdict(broker, stored, tmp_path):
    out, day = tmp_path, stored[1]
    dates = {"AB": date(2019, 1, 2), "CD": date(2019, 1, 3), "EF": date(2019, 1, 4)}
    days = [replace(with_members(day, names), date=when) for names, when in dates.items()]
    for each in days:
        shutil.copytree(stored[0] / str(day.date), out / str(each.date))
    with connected(broker.url, "firmquote") as publisher:
        publisher.day(out, days[0])
        until(lambda: not publisher.undelivered)  # delivered, and then lost with the broker
        broker.process.send_signal(signal.SIGSTOP)
        publisher.day(out, days[1])  # in flight
        broker.kill()
        publisher.day(out, days[2])  # while it is down
        broker.start()
    assert publisher.undelivered == {}
    assert members(retained(broker)) == set("ABCDEF")


def test_alerts_come_in_order_with_exact_numbers(broker):
    with Subscriber(broker, "desk/a/#") as subscriber, connected(broker.url, "desk/a") as publisher:
        publisher.alerts(DATE, alerts(range(150)))
        publisher.progress(DATE, [projection(7)])
        publisher.quotes(DATE, "BRK/B", b'[{"bid":1.10}]')
        heard = subscriber.wait_for("alert", 150)
        (progress,), (quotes,) = subscriber.wait_for("progress"), subscriber.wait_for("quote")
    assert [each.payload["time_ns"] for each in heard] == list(range(150))
    assert heard[0].topic == "desk/a/2018-06-14/alert/MMA/market_maker"
    assert heard[7].payload == progress.payload | {"alert": "at_risk"}
    assert b'"quoted_seconds":0.000000001,' in progress.raw
    assert quotes.topic == "desk/a/2018-06-14/quote/BRK%2FB"
    assert quotes.raw.endswith(b'"batch":1,"quotes":[{"bid":1.10}]}')


def test_the_outbox_puts_alerts_first_conflates_and_resends_in_order():
    outbox = Outbox()
    for kind, text in [("quotes", b"q"), ("progress", b"old"), ("progress", b"new")]:
        outbox.put(Message(kind, kind, text))
    for text in (b"1", b"2", b"3"):
        outbox.put(Message("alerts", "alert", text))
    assert [outbox.take().payload for _ in range(2)] == [b"1", b"2"]
    outbox.start_again()
    assert [each.payload for each in iter(outbox.take, None)] == [b"1", b"2", b"3", b"new", b"q"]


def test_the_oldest_quotes_are_dropped_and_counted():
    outbox, megabyte = Outbox(), bytes(1 << 20)
    for number in range(100):
        outbox.put(Message("quotes", str(number), megabyte, count=10))
    sent = []
    while message := outbox.take():
        outbox.acknowledge(message)
        sent.append(int(message.topic))
    assert sent == list(range(69, 100))
    assert outbox.undelivered == {"quotes": 690}


def test_the_will_tells_of_a_killed_publisher(broker):
    program = (
        "import sys; from firmquote.gateway.commands.publish import connected\n"
        "with connected(sys.argv[1], 'firmquote'): sys.stdin.read()"
    )
    command = [sys.executable, "-c", program, broker.url]
    with Subscriber(broker) as subscriber, subprocess.Popen(command, stdin=subprocess.PIPE) as run:
        subscriber.wait_for("status")
        run.kill()
        will = subscriber.wait_for("status", 2)[1]
    assert will.payload == {"format": 1, "status": "offline", "clean": False}


@pytest.mark.parametrize("state", ["down", "silent", "silent_tls"])
def test_an_absent_broker_is_said_plainly(state, stored, firmquote, monkeypatch):
    monkeypatch.setenv("FIRMQUOTE_MQTT_WAIT", "0.3")
    out, day = stored
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port = free_port() if state == "down" else silent.getsockname()[1]
        url = f"{'mqtts' if state == 'silent_tls' else 'mqtt'}://127.0.0.1:{port}"
        done = firmquote("publish", out, "--mqtt", url)
    assert (done.returncode, done.stdout) == (2, "")
    assert f"not delivered: verdicts {len(day.verdicts) + 1}" in done.stderr
    assert "firmquote publish DIR" in done.stderr and "Traceback" not in done.stderr


def test_a_broker_that_is_down_changes_no_result(tmp_path, stored, firmquote, monkeypatch):
    monkeypatch.setenv("FIRMQUOTE_MQTT_WAIT", "0")
    url = f"mqtt://127.0.0.1:{free_port()}"
    done = firmquote("replay", SESSION, "--out", tmp_path, "--mqtt", url)
    assert done.returncode == 0 and "not delivered: verdicts 2" in done.stderr
    written, plain = (
        {path.name: path.read_bytes() for path in (out / str(stored[1].date)).iterdir()}
        for out in (tmp_path, stored[0])
    )
    assert written == plain


def test_certify_publishes_its_certificate(tmp_path, firmquote):
    out = tmp_path / "run"
    with Broker("amqtt", tmp_path) as running:
        firmquote("certify", "--demo", "--out", out, "--mqtt", running.url)
        held = {topic.split("/", 2)[-1]: each.payload for topic, each in retained(running).items()}
    certificate = json.loads((out / "certificate.json").read_text(), parse_float=Decimal)
    assert held["certificate/DEMO"].items() >= certificate.items()
    assert held["verdict/DEMO/market_maker"].items() >= certificate["quoting"].items()


@pytest.fixture(scope="module")
def identity(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key -out cert"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(request.split(), cwd=folder, check=True, capture_output=True)
    return folder / "cert", folder / "key"


def refused(url, stored, caplog):
    """Why a day was not delivered."""
    caplog.clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FIRMQUOTE_MQTT_WAIT", "0")
        with connected(url, "firmquote") as publisher:
            publisher.day(*stored)
            until(lambda: "keeps trying" in caplog.text)
    assert publisher.undelivered["verdicts"] == len(stored[1].verdicts) + 1
    return caplog.text


def undelivered(url, stored):
    with connected(url, "firmquote") as publisher:
        publisher.day(*stored)
    return publisher.undelivered


@pytest.mark.parametrize("kind", KINDS)
def test_tls_checks_the_broker(kind, identity, stored, tmp_path, monkeypatch, caplog):
    with Broker(kind, tmp_path, tls=identity) as secure:
        assert "certificate verify failed" in refused(secure.url, stored, caplog)
        monkeypatch.setenv("FIRMQUOTE_MQTT_CA", str(identity[0]))
        assert undelivered(secure.url, stored) == {}
        held = retained(secure, tls=ssl.create_default_context(cafile=identity[0]))
    assert members(held) == {row.member for row in stored[1].verdicts}


def test_a_client_certificate(identity, stored, tmp_path, monkeypatch, caplog):
    settings = ["allow_anonymous true", "require_certificate true", f"cafile {identity[0]}"]
    monkeypatch.setenv("FIRMQUOTE_MQTT_CA", str(identity[0]))
    with Broker("mosquitto", tmp_path, tls=identity, settings=settings) as secure:
        refused(secure.url, stored, caplog)
        monkeypatch.setenv("FIRMQUOTE_MQTT_CERT", str(identity[0]))
        monkeypatch.setenv("FIRMQUOTE_MQTT_KEY", str(identity[1]))
        assert undelivered(secure.url, stored) == {}


def test_credentials_and_access_rules(stored, tmp_path, monkeypatch, caplog):
    passwords, rules = tmp_path / "passwords", tmp_path / "rules"
    guarded = Broker(
        "mosquitto", tmp_path, settings=[f"password_file {passwords}", f"acl_file {rules}"]
    )
    passwords.write_text("desk:hunter2\nreader:hunter2\nwriter:hunter2\n")
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)
    rights = {"desk": "readwrite", "reader": "read", "writer": "write"}
    rules.write_text(
        "".join(f"user {who}\ntopic {may} firmquote/#\n" for who, may in rights.items())
    )
    with guarded:
        monkeypatch.setenv("FIRMQUOTE_MQTT_USERNAME", "reader")
        monkeypatch.setenv("FIRMQUOTE_MQTT_PASSWORD", "hunter3")
        said = refused(guarded.url, stored, caplog)
        assert "Not authorized" in said and "hunter" not in said
        monkeypatch.setenv("FIRMQUOTE_MQTT_PASSWORD", "hunter2")
        monkeypatch.setenv("FIRMQUOTE_MQTT_WAIT", "0.5")
        assert "verdicts" in undelivered(guarded.url, stored)  # by a hang-up, or in silence
        monkeypatch.delenv("FIRMQUOTE_MQTT_WAIT")
        monkeypatch.setenv("FIRMQUOTE_MQTT_USERNAME", "writer")
        assert undelivered(guarded.url, stored) == {"verdicts": len(stored[1].verdicts) + 1}
        assert "allow read and write on firmquote/#" in caplog.text
        monkeypatch.setenv("FIRMQUOTE_MQTT_USERNAME", "desk")
        assert undelivered(guarded.url, stored) == {}


@pytest.mark.parametrize(
    ("url", "prefix", "environment", "words"),
    [
        ("mqtt://desk:hunter2@127.0.0.1", "f", {}, "FIRMQUOTE_MQTT_PASSWORD"),
        ("mqtt://127.0.0.1:hunter2", "f", {}, "port"),
        ("mqtt://127.0.0.1/?password=hunter2", "f", {}, "end at the port"),
        ("127.0.0.1:1", "f", {}, "mqtt://HOST"),
        ("", "f", {}, "mqtt://HOST"),
        *[("mqtt://127.0.0.1:1", bad, {}, "--mqtt-prefix") for bad in ("", "a/#", "$SYS", "a/")],
        ("mqtt://127.0.0.1:1", "f", {"PASSWORD": "hunter2"}, "USERNAME"),
        ("mqtt://127.0.0.1:1", "f", {"WAIT": "soon"}, "seconds"),
        *[("mqtt://127.0.0.1:1", "f", {"MAX_BYTES": bad}, "bytes") for bad in ("8KB", "1023")],
        ("mqtt://127.0.0.1:1", "f", {"CA": "ca.pem"}, "mqtts://"),
        ("mqtts://127.0.0.1:1", "f", {"CA": "absent.pem"}, "absent.pem"),
        ("mqtts://127.0.0.1:1", "f", {"CERT": __file__}, "PEM"),
    ],
)
def test_a_wrong_setting_gets_one_line(url, prefix, environment, words, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(f"FIRMQUOTE_MQTT_{name}", value)
    with pytest.raises(UsageError, match=words) as caught, connected(url, prefix):
        pass
    assert "hunter2" not in str(caught.value) and "\n" not in str(caught.value)
