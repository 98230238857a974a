"""One message with a wild time. Times are seconds from 10:00."""

import pytest
from support.writing import Log, block, brief, decoded, ns, short_quote, write_pcap

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import Flaw, Kind
from firmquote.codecs.jit import joined
from firmquote.configs.load import load_settings
from firmquote.gateway.inputs.captures import exports
from firmquote.gateway.inputs.captures import read as reading
from firmquote.gateway.inputs.captures.discover import find_inputs

HOUR, DAY = 3600, 86400
YEAR = 365 * DAY


def log_of(times):
    """A time in a list of its own is that of a message from the exchange."""
    log = Log()
    for time in times:
        log.received(*time, "35=0") if isinstance(time, list) else log.quote(time)
    return log


def wild(path):
    reader = reading.CaptureReader(find_inputs([path]).captures, load_settings(), Catalog(), None)
    events = joined(list(reader.capture_events(0)))
    found = events[(events["kind"] == Kind.DAMAGE) & (events["condition"] == Flaw.WILD_TIME)]
    return found[["sequence", "other_time", "time"]].tolist()


CASES = {
    "ahead": ([0, 1, 5 * HOUR, 3, 4], (3, 1, 3)),
    "a minute ahead": ([0, 1, 60, 3, 4, 70], (3, 1, 3)),
    "a year ahead, near the end": ([0, 1, YEAR, 3], (3, 1, 3)),
    "the first message": ([YEAR, 3, 4], (1, -9.5 * HOUR, 3)),
    "on a quiet connection": ([[0], 1, [HOUR], 3, 4, HOUR + 1, [2 * HOUR]], (2, 0, 3)),
    "the last of its connection": ([[0], 1, [HOUR], 3, 4], (2, 0, 3)),
    "dated by the file's next": ([0, 5 * HOUR, [2], 3], (2, 0, 2)),
    "behind, after too few to tell": ([0, 1, -HOUR, 2 * HOUR], None),
    "behind, in a busy hour": ([*range(0, 2400, 600), 1, 1801], (5, 1800, 1801)),
    "a year behind": ([0, 1, -YEAR, 3], (3, 1, 3)),
    "long silences": ([0, HOUR, [HOUR], 3 * HOUR, [5 * HOUR], 6 * HOUR], None),
    "several days": ([0, [1], DAY, [DAY], 4 * DAY, [4 * DAY], 5 * DAY], None),
    "two clocks": (
        [0, [4 * HOUR], 1, 2, [5 * HOUR], HOUR, HOUR + 1, [9 * HOUR], 5 * HOUR, 5 * HOUR],
        None,
    ),
    "two near clocks": ([0, [20], 100, [220], 201, 202, 300], None),
    "within the look-ahead": ([0, 10, 6, 7], None),
    "either may be wrong": ([0, 5 * HOUR, 60, 6 * HOUR], None),
    "a run": ([0, 5 * HOUR, 5 * HOUR, 60, 61], None),
}


@pytest.mark.parametrize("piece", [50, 1 << 20])
@pytest.mark.parametrize("name", CASES)
def test_only_a_time_that_its_neighbours_contradict_is_wild(tmp_path, monkeypatch, name, piece):
    monkeypatch.setattr(reading, "CHUNK_BYTES", piece)
    times, expected = CASES[name]
    found = wild(log_of(times).write(tmp_path / "log"))
    assert found == ([(expected[0], *map(ns, expected[1:]))] if expected else [])


def test_copies_and_logs_in_reverse_are_not_wild(tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "_LEAST_STEPS_BACK", 9)  # A reversed log is otherwise refused.
    log = log_of([0, HOUR, 2 * HOUR, 3 * HOUR])
    for messages in (log.messages * 2, log.messages[::-1]):
        log.messages = messages
        assert wild(log.write(tmp_path / "log")) == []


@pytest.mark.parametrize("time", [5 * HOUR, YEAR, -YEAR])
@pytest.mark.parametrize("copies", [1, 2])
def test_the_rest_stays_in_order_with_no_gap(tmp_path, time, copies):
    for copy in range(copies):
        path = log_of([0, time, 20, 40]).write(tmp_path / f"a{copy}")
        path.write_bytes(b"#" * copy + path.read_bytes())
    Log("NN").quote(10).quote(30).write(tmp_path / "b")
    assert brief(decoded(tmp_path), "condition", "badge") == [
        *("quote MM", "quote NN", "damage wild_time", "quote MM", "quote NN", "quote MM")
    ]


def test_a_wild_block_on_both_streams_is_one_loss(tmp_path):
    quote = short_quote(100, 1, 110, 1)
    blocks = [block(time, at + 1, quote) for at, time in enumerate([0, HOUR, 2, 3, 4])]
    path = write_pcap(tmp_path / "feed", [blocks[at] for at in (0, 0, 1, 1, 2, 2, 3, 3, 4, 4)])
    assert brief(decoded(path), "condition") == [
        "disseminated",
        "damage wild_time",
        *["disseminated"] * 3,
    ]
