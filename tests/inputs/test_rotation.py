"""TCP streams that run through rotated packet captures."""

import gzip
import random
from itertools import pairwise

import pytest
from support import forms
from support.forms import Container
from support.writing import CALL, Log, brief, decoded, ns, stored_days
from test_forms import TROUBLES, events, plain

from firmquote.gateway import replay
from firmquote.gateway.drivers.watch.tracker import Tracker, Watched
from firmquote.gateway.inputs.captures.discover import find_inputs
from firmquote.gateway.tools.verify import verify


def write(folder, names, packets, cuts):
    folder.mkdir(exist_ok=True)
    for name, (start, end) in zip(names, pairwise([0, *cuts, len(packets)]), strict=True):
        content = Container().file(packets[start:end])
        (folder / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return folder


@pytest.mark.parametrize("seed", range(12))
def test_a_rotation_at_any_packet_under_any_names_changes_nothing(tmp_path, seed):
    rng = random.Random(seed)
    packets = forms.tcp_packets(forms.session(0), rng, TROUBLES if seed % 2 else ["split"])
    names = rng.sample(["a", "b.gz", "c", "d", "e.gz", "f"], 6)
    write(tmp_path, names, packets, sorted(rng.sample(range(1, len(packets)), 5)))
    assert events(tmp_path) == plain(0)
    for row in decoded(tmp_path):
        stored = (tmp_path / row["source"]).read_bytes()
        content = gzip.decompress(stored) if row["source"].endswith(".gz") else stored
        assert content[row["offset"]] == ord("8")


def quote_then_cancel():
    """Three packets hold the quote, and all packets have one time."""
    log = Log().sent(-1860, "35=A").quote(-1860).sent(-1860, "35=Z|298=4")
    data, start = b"".join(log.messages), len(log.messages[0])
    cuts = pairwise([0, start + 3, start + 40, len(data)])
    return [(-1860, forms.tcp_packet("MMA", True, 1 + a, data[a:b])) for a, b in cuts]


def test_a_message_in_three_files_keeps_its_place_among_those_of_its_time(tmp_path):
    write(tmp_path, "cba", quote_then_cancel(), [1, 2])
    assert brief(decoded(tmp_path), "source") == ["quote c", "purge a"]


def test_captures_of_the_same_hours_are_not_joined(tmp_path):
    packets = forms.tcp_packets(forms.session(0), random.Random(0), ["split"])
    (tmp_path / "a").write_bytes(Container().file(packets))
    (tmp_path / "b").write_bytes(Container().file(packets[50:]))
    assert [capture.continues for capture in find_inputs([tmp_path]).captures] == [False, False]


def test_a_file_cut_in_a_record_is_damaged_at_its_own_offset(tmp_path):
    write(tmp_path, "ab", quote_then_cancel(), [1])
    whole = (tmp_path / "a").read_bytes()
    (tmp_path / "a").write_bytes(whole + bytes(5))
    damage = [row for row in decoded(tmp_path) if row["kind"] == "damage"]
    assert brief(damage, "source", "offset") == [f"damage a {len(whole)}"]


def test_each_file_has_its_own_clock(tmp_path):
    write(tmp_path, "ab", quote_then_cancel(), [1])
    before, after = decoded(tmp_path), decoded(tmp_path, clocks={"b": "+1s"})
    assert [a["time"] == b["time"] for a, b in zip(before, after, strict=True)] == [True, False]


@pytest.fixture
def session(tmp_path):
    folder = tmp_path / "session"
    folder.mkdir()
    (folder / "series.csv").write_text(f"series\n{CALL}\n")
    (folder / "assignments.csv").write_text("member,underlying,role\nMM,XYZ,MM\n")
    return folder


def day_of_packets():
    log = Log().sent(-1860, "35=A").quote(-1801).sent(21660, "35=5")
    logon, quote, logout = log.messages
    parts = [(-1860, logon), (-1801, quote[:30]), (-1801, quote[30:]), (21660, logout)]
    packets, sequence = [], 1
    for seconds, part in parts:
        packets.append((seconds, forms.tcp_packet("MMA", True, sequence, part)))
        sequence += len(part)
    return packets


def test_verify_and_a_cluster_agree_with_the_replay(session, tmp_path, firmquote):
    write(session, ["z", "y.gz"], day_of_packets(), [2])
    (day,) = replay(session, out=tmp_path / "out")
    assert [str(row.percent) for row in day.verdicts] == ["100.00"]
    assert [check.faults for check in verify(tmp_path / "out")] == [[]]
    ran = firmquote("replay", session, "--out", tmp_path / "cluster", "--workers", 1)
    assert stored_days(tmp_path / "cluster") == stored_days(tmp_path / "out"), ran.stderr


@pytest.mark.parametrize("first", ["z", "z.gz"])
def test_watch_follows_a_rotation(session, tmp_path, first):
    packets, watched = day_of_packets(), Watched(path=session, out=tmp_path / "out")
    write(session, [first], packets[:2], [])
    before = Tracker(watched)
    before.catch_up()
    write(session, ["y"], packets[2:3], [])
    before.rescan()
    assert before.stale
    after = Tracker(watched)
    after.catch_up()
    after.rescan()
    assert not after.stale
    assert [str(row.percent) for row in after.live.projections(ns(0))] == ["100.00"]
    for tracker in (before, after):
        tracker.close()
