"""The session logic and the framing, on a clock that the tests turn."""

import pytest
import simplefix
from hypothesis import given
from hypothesis import strategies as st
from support.acceptor_client import Recorder, complete, fields, listening, message, stamp

from firmquote.codecs.fix import wire
from firmquote.gateway.drivers.acceptor import limits
from firmquote.gateway.drivers.acceptor.connection import Acceptor, Connection
from firmquote.gateway.drivers.acceptor.sender import Venue
from firmquote.gateway.drivers.acceptor.store import Store

START = 1_528_983_000
AGAIN = f"43=Y|122={stamp(START)}|"


class Bench:
    def __init__(self, begin="FIX.4.4", **settings):
        self.begin, self.now, self.notes, self.app = begin, START, [], Recorder()
        venue = Venue(listening(**settings), self.app, self.clock, self.note, Store())
        self.acceptor = Acceptor(venue)
        self.connect()

    def clock(self):
        return self.now * wire.SECOND

    def note(self, event, reason):
        self.notes.append(reason)

    def connect(self):
        self.connection, self.closed, self.written = Connection(self.acceptor, self), False, []

    def write(self, raw):
        self.written.append(fields(raw))

    def close(self):
        self.closed = True

    def send(self, kind, number, rest="", show=(35,)):
        self.written.clear()
        self.connection.receive(message(kind, number, rest, begin=self.begin, at=self.now))
        return self.shown(show)

    def wait(self, seconds, show=(35,)):
        self.written.clear()
        for _ in range(seconds):
            self.now += 1
            self.acceptor.tick()
        return self.shown(show)

    def shown(self, tags):
        return [" ".join(sent[tag] for tag in tags if tag in sent) for sent in self.written]


def logged_on(begin="FIX.4.4", interval=30):
    bench = Bench(begin)
    version = "1137=9|" if begin == "FIXT.1.1" else ""
    assert bench.send("A", 1, f"98=0|108={interval}|{version}") == ["A"]
    return bench


def test_a_stream_cut_anywhere_gives_the_same_messages():
    inner = message("0", 1).decode()
    good = [message("n", 2, f"212={len(inner)}|213={inner}|"), message("i", 3, "58=a=\xe9|")]
    long = complete("8=FIX.4.4\x019=90\x0135=0\x01")
    stream = b"noise 8=FI" + good[0] + message("0", 9)[:40] + long + good[1] + good[0]
    for cut in range(len(stream)):
        framer = wire.Framer(1000)
        pieces = [*framer.feed(stream[:cut]), *framer.feed(stream[cut:])]
        framed = [piece for piece in pieces if isinstance(piece, wire.Framed)]
        assert [piece.raw for piece in framed] == [*good, good[0]]
        assert framed[0].message.get(213) == inner.encode()


def test_what_is_built_is_what_simplefix_builds():
    pairs = [(35, "b"), (58, "é"), (95, 3), (96, b"a\x01b")]
    theirs = simplefix.FixMessage()
    for pair in [(8, "FIX.4.2"), *pairs]:
        theirs.append_pair(*pair)
    assert wire.frame(b"FIX.4.2", wire.pack(pairs)) == theirs.encode()
    with pytest.raises(ValueError, match="delimiter"):
        wire.pack([(58, "a\x0135=5")])


def test_timestamps():
    assert wire.read_time(b"20180614-13:30:00.123456789012") == START * 10**9 + 123456789
    assert wire.read_time(b"20180614-13:29:60") == START * 10**9
    assert wire.read_time(b"20181314-13:30:00") is None
    assert wire.write_time(START * 10**9 + 7_999_999) == "20180614-13:30:00.007"


@pytest.mark.parametrize(
    ("begin", "name", "reason"),
    [("FIX.4.2", "4.2", "3 52"), ("FIX.4.4", "4.4", "3 52 14"), ("FIXT.1.1", "5.0sp2", "3 52 14")],
)
def test_each_version(begin, name, reason):
    bench = logged_on(begin)
    assert bench.app.link.version == name
    assert bench.written[0].get(1137) == ("9" if name == "5.0sp2" else None)
    assert bench.send("i", 2, "117=a|52=x|", show=(35, 371, 373)) == [reason]
    assert bench.send("i", 3, "117=a|9771=b|") == []
    assert bench.send("D", 4, "115=X|11=a|", show=(35, 45, 380, 128)) == ["j 4 3 X"]


@pytest.mark.parametrize("rest", ["", "1137=7|"])
def test_fixt_needs_its_application_version(rest):
    bench = Bench("FIXT.1.1")
    assert bench.send("A", 1, f"98=0|108=30|{rest}") == []
    assert bench.closed and "1137" in bench.notes[0]


@pytest.mark.parametrize("given", ["554=hunter2|", "95=7|96=hunter2|"])
def test_a_password_lets_in_and_is_masked(given):
    bench = Bench(password="hunter2")
    assert bench.send("A", 1, f"98=0|108=30|{given}") == ["A"]
    bench.send("BE", 2, "925=hunter2|1401=9|1402=a|hunter2|1403=7|1404=hunter2|")
    assert not any(b"hunter2" in raw for _, raw in bench.app.wire)
    assert fields(bench.app.wire[2][1]).items() >= {1401: "3", 1402: "***"}.items()


@pytest.mark.parametrize("given", ["", "554=hunter|", "554=hunter22|", "0554=hunter2|"])
def test_a_refused_logon_changes_nothing(given):
    bench = Bench(password="hunter2")
    bench.send("A", 1, "98=0|108=30|554=hunter2|")
    bench.send("5", 2)
    bench.connect()
    assert bench.send("A", 1, f"98=0|108=30|141=Y|{given}") == []
    assert bench.closed and len(bench.app.wire) == 4 and "hunter" not in str(bench.notes)
    bench.connect()
    assert bench.send("A", 3, "98=0|108=30|554=hunter2|", show=(35, 34)) == ["A 3"]


def test_numbers_carry_over_until_a_reset():
    bench = logged_on()
    bench.connection.end()
    bench.connect()
    assert bench.send("A", 1, "98=0|108=30|", show=(35, 34)) == ["5 2"]
    bench.connect()
    assert bench.send("A", 1, "98=0|108=30|141=Y|", show=(35, 34, 141)) == ["A 1 Y"]
    bench.send("5", 2)
    assert bench.app.disconnects == [False, True]


@given(st.permutations(range(2, 9)), st.lists(st.integers(2, 8)))
def test_messages_are_delivered_once_and_in_order(order, copies):
    bench = logged_on()
    for number in [*order[:4], *copies, *order[4:]]:
        bench.send("i", number, AGAIN)
    assert bench.app.messages == list(range(2, 9))


def test_a_held_message_survives_a_gap_fill_over_it():
    bench = logged_on()
    assert bench.send("i", 4, show=(35, 7, 16)) == ["2 2 0"]
    assert bench.send("i", 5) == []
    bench.send("4", 2, f"{AGAIN}123=Y|36=6|")
    assert bench.send("i", 6) == []
    assert bench.app.messages == [4, 5, 6]


def test_a_gap_that_stays_open_is_asked_for_again():
    bench = logged_on()
    bench.send("i", 4)
    assert bench.wait(12, show=(35, 7)) == ["2 2"]


def test_a_resend_repeats_application_messages_and_fills_the_rest():
    bench = logged_on("FIX.4.2")
    link = bench.app.link
    link.send("b", [(117, "a")], header=[(57, "B1")])
    link.skip_numbers(2)
    link.send("b", [(117, "b")])
    link.test_request("x")
    bench.wait(5)
    got = bench.send("2", 2, "7=1|16=999999|", show=(35, 34, 43, 36, 57, 117))
    assert got == ["4 1 Y 2", "b 2 Y B1 a", "4 3 Y 5", "b 5 Y b", "4 6 Y 7"]
    assert bench.shown((122, 52))[1] == f"{stamp(START)}.000 {stamp(START + 5)}.000"
    assert bench.send("2", 3, "7=70|16=0|", show=(35, 371, 373)) == ["3 7 5"]


def test_copies_that_were_asked_for_reach_the_capture_alone():
    bench = logged_on()
    bench.send("i", 2)
    bench.app.link.request_resend(2)
    assert bench.send("i", 2, AGAIN) == []
    assert bench.app.messages == [2]
    assert [inbound for inbound, _ in bench.app.wire] == [True, False, True, False, True]


@pytest.mark.parametrize(("interval", "sent", "end"), [(10, ["0", "1"], 24), (0, ["1"], 720)])
def test_a_silent_member_is_probed_and_dropped(interval, sent, end):
    bench = logged_on(interval=interval)
    assert bench.wait(end - 1) == sent and not bench.closed
    bench.wait(1)
    assert bench.closed and bench.app.disconnects == [False]


def test_a_logout_waits_two_seconds_for_its_reply():
    bench = logged_on()
    bench.app.link.logout("done")
    bench.app.link.send("b", [])
    assert bench.shown((35,)) == ["A", "5"] and not bench.closed
    bench.wait(2)
    assert bench.app.disconnects == [False]


def test_what_is_stored_and_held_is_bounded(monkeypatch):
    monkeypatch.setattr(limits, "STORED_BYTES", 300)
    monkeypatch.setattr(limits, "HELD_BYTES", 1000)
    bench = logged_on()
    for _ in range(5):
        bench.app.link.send("b", [])
    assert bench.send("2", 2, "7=2|16=0|", show=(35, 34, 36)) == ["4 2 5", "b 5", "b 6"]
    assert "2 to 4 are no longer stored" in bench.notes[0]
    for number in range(10, 20):
        bench.send("i", number)
    assert bench.closed and "message 3 was missing" in bench.notes[1]


@pytest.mark.parametrize(
    ("kind", "rest", "count", "dropped"),
    [
        ("i", "", 10_000, False),
        ("i", "", 20_001, True),
        ("1", "112=a|", 1_001, True),
        ("2", "7=1|16=0|", 21, True),
        ("0", "55=X|", 100, True),
    ],
)
def test_floods(kind, rest, count, dropped):
    bench = logged_on()
    for number in range(2, count + 2):
        assert not bench.closed
        bench.send(kind, number, rest)
    assert bench.closed == dropped


@pytest.mark.parametrize("data", [b"x" * 70_000, b"8=FIX.4.4\x019=2000000\x0135=i\x01"])
def test_nonsense_and_an_oversized_message_end_the_session(data):
    bench = logged_on()
    bench.connection.receive(data)
    assert bench.closed and bench.app.disconnects == [False]


FIELD = st.tuples(
    st.sampled_from([7, 16, 34, 36, 43, 95, 96, 98, 108, 112, 115, 122, 123, 141, 554, -1]),
    st.sampled_from(["", "0", "1", "3", "Y", "x", "9" * 30, stamp(START)]),
)
KIND = st.sampled_from([*"012345Ai*", ""])


@given(st.lists(st.tuples(KIND, st.integers(0, 5), st.lists(FIELD, max_size=3))))
def test_any_traffic_leaves_room_for_the_next_logon(traffic):
    bench = logged_on()
    for kind, number, pairs in traffic:
        bench.send(kind, number, "".join(f"{tag}={value}|" for tag, value in pairs))
    bench.connection.end()
    bench.connect()
    assert bench.send("A", 1, "98=0|108=30|141=Y|") == ["A"]
    assert len(bench.app.disconnects) == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sender": "TW45"}, "SenderCompID (49) is 'TW45', expected 'TW44' (--member)"),
        ({"sender": "TW44554=other"}, "SenderCompID (49) is malformed, expected 'TW44'"),
        ({"sender": "hunter2"}, "SenderCompID (49) holds a password, expected 'TW44'"),
        ({"begin": "FIX.4.3"}, "BeginString (8) is 'FIX.4.3', expected FIX.4.2"),
        ({"kind": "D"}, "MsgType (35) is 'D', expected A"),
        ({"at": START - 3600}, "within 120 s of 20180614-13:30:00.000 UTC"),
        ({"rest": "98=0|108=30|"}, "password: none came"),
        ({"rest": "98=0|108=30|554=hunter3|"}, "password: another came"),
        ({"rest": "98=1|108=30|554=hunter2|"}, "EncryptMethod (98) is '1', expected 0"),
        ({"rest": "98=0|108=x|554=hunter2|"}, "HeartBtInt (108) is 'x', expected a whole number"),
    ],
)
def test_a_refused_logon_says_what_came_and_what_was_expected(changes, words):
    bench = Bench(password="hunter2")
    logon = {"kind": "A", "number": 1, "rest": "98=0|108=30|554=hunter2|", "at": START}
    bench.connection.receive(message(**logon | changes))
    assert bench.closed and words in bench.notes[0] and "hunter" not in bench.notes[0]
