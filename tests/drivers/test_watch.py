"""Following captures as they grow. The tests wait for outcomes, and time nothing."""

import gzip
import shutil
import subprocess
import sys
from contextlib import closing
from decimal import Decimal
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.writing import CALL, DATE, OTHER_SERIES, PUT, Log, block, ns, short_quote, write_pcap

from firmquote.gateway import replay
from firmquote.gateway.drivers.watch.loop import Watch, _caught_up
from firmquote.gateway.drivers.watch.tail import Folder
from firmquote.gateway.drivers.watch.tracker import Watched
from firmquote.replay.duty.alerts import Alerts
from firmquote.replay.duty.projection import Projection

OPEN, HOUR, CLOSE, SECOND = -1800, 3600, 6 * 3600, 10**9
WALL = count(0, SECOND)
CASES = Path(__file__).parents[1] / "cases"


class Growing(Log):
    def __init__(self, path, member="MM"):
        super().__init__(member)
        self.path = path
        self.sent(OPEN - 60, "35=A").received(OPEN - 60, "35=A")

    def flush(self, keep=0):
        """Append all but the last `keep` bytes."""
        data = b"".join(self.messages)
        with self.path.open("ab") as file:
            file.write(data[: len(data) - keep])
        self.messages = [data[len(data) - keep :]]
        return self


@pytest.fixture
def session(tmp_path):
    folder = tmp_path / "session"
    folder.mkdir()
    (folder / "series.csv").write_text(f"series\n{CALL}\n")
    (folder / "assignments.csv").write_text("member,underlying,role\nMM,XYZ,MM\nQUIET,XYZ,MM\n")
    return folder


def tracking(session, **options):
    return _caught_up(Watched(path=session, out=session.parent / "out", **options), None)


def look(tracker, seconds):
    tracker.rescan()
    for _ in range(2):
        tracker.poll(next(WALL), ns(seconds))
    return {row.member: row for row in tracker.live.projections(ns(seconds))}


def figures(row):
    return (
        row.state,
        *map(str, (row.percent, row.projected_percent, row.best_percent)),
        row.out_of_reach_seconds,
    )


def test_a_firm_that_stops_quoting_is_seen_to_fall_in_silence(session):
    log = Growing(session / "log").quote(OPEN).flush()
    Growing(session / "quiet", "QUIET").quote(OPEN).flush()
    tracker = tracking(session)
    assert figures(look(tracker, 0)["MM"]) == ("on_track", "100.00", "100.00", "100.00", None)
    log.sent(0, "35=Z|298=4").flush()
    assert figures(look(tracker, 1800)["MM"]) == ("at_risk", "50.00", "7.69", "92.31", 9360 - 1800)
    assert look(tracker, 9360)["MM"].state == "at_risk"
    late = look(tracker, 9361)
    assert (late["MM"].state, late["QUIET"].state) == ("unreachable", "on_track")
    assert look(tracker, OPEN + 14_040)["QUIET"].state == "secured"


@pytest.mark.parametrize("is_ahead", [False, True])
def test_a_log_that_catches_up_across_the_close_adds_no_time_after_it(session, is_ahead):
    log = Growing(session / "log").quote(OPEN).flush()
    tracker = tracking(session)
    look(tracker, CLOSE + 60 if is_ahead else 0)
    log.sent(OPEN + 14_100, "35=Z|298=4").sent(CLOSE + 1800, "35=0").flush()
    row = look(tracker, CLOSE + HOUR)["MM"]
    assert tracker.stale == is_ahead
    if is_ahead:
        row = look(tracking(session), CLOSE + HOUR)["MM"]
    assert (row.quoted_seconds, row.eligible_seconds) == (14_100, CLOSE - OPEN)
    assert row.state != "unreachable" and row.best_percent == Decimal("60.26")


@pytest.mark.parametrize("rotation", ["rename", "copy and truncate"])
def test_half_written_messages_rotation_and_new_files(session, rotation):
    log = Growing(session / "log").quote(OPEN).sent(0, "35=Z|298=4").flush(keep=20)
    tracker = tracking(session)
    assert look(tracker, 0)["MM"].state == "on_track"
    log.flush()
    assert look(tracker, 0)["MM"].state == "at_risk"
    if rotation == "rename":
        log.path.rename(session / "log.1")
    else:
        shutil.copy(log.path, session / "log.1")
        log.path.write_bytes(b"")
    log.quote(600).flush()
    write_pcap(session / "feed", [block(600, 1, short_quote(1, 1, 2, 1))])
    running = look(tracker, 1200)["MM"]
    assert (running.quoted_seconds, running.state, tracker.stale) == (2400, "on_track", False)
    assert look(tracking(session), 1200)["MM"] == running, "a restart catches up"


def test_a_file_with_new_content_on_an_old_inode_is_sorted_afresh(tmp_path):
    """A rewrite and a rename give a new file on a reused inode, on any file system."""
    log, folder = Growing(tmp_path / "log").quote(OPEN).flush().path, Folder(tmp_path)
    text, feed = log.read_bytes(), write_pcap(tmp_path / "feed", []).read_bytes()
    (tmp_path / "feed").unlink()
    for name, content, growing, finished in (
        ("log", text, ["fix"], []),
        ("log.gz", gzip.compress(text, compresslevel=0), [], ["fix"]),
        ("feed", feed, ["pcap"], []),
        ("log", text, ["fix"], []),
        ("table", b"time,kind\n", [], ["csv"]),
    ):
        log = log.rename(tmp_path / name)
        log.write_bytes(content)
        folder.scan()
        assert [capture.format for capture in folder.growing.values()] == growing
        assert [capture.format for capture in folder.finished] == finished


def test_one_log_is_followed_through_a_rename_but_its_inode_is_not(tmp_path):
    log, folder = Growing(tmp_path / "log").quote(OPEN).flush().path, Folder(tmp_path / "log")
    folder.scan()
    moved = log.rename(tmp_path / "moved")
    folder.scan()
    assert folder.paths() == [moved]
    moved.write_bytes(b"".join(Growing(moved, "OTHER").quote(OPEN).messages))
    folder.scan()
    assert (folder.paths(), folder.growing) == ([], {})


@pytest.mark.parametrize("rewrite", ["same size", "longer", "was a feed", "compressed"])
def test_an_open_file_that_is_rewritten_is_read_as_what_it_now_is(session, rewrite):
    Growing(session / "quiet", "QUIET").quote(OPEN).flush()
    log = Growing(session / "log").quote(OPEN).sent(0, "35=Z|298=4")
    text = b"#" * 600 + b"\n" + b"".join(log.messages)  # every version starts alike
    before = text[: -len(log.messages[-1])].ljust(len(text) - (rewrite == "longer"), b"\n")
    log.path.write_bytes(before)
    if rewrite == "was a feed":
        write_pcap(log.path, [block(OPEN, 1, short_quote(1, 1, 2, 1))])
    tracker = tracking(session)
    (tail,) = (tail for tail in tracker._tails.values() if tail.name == "log")
    log.path.rename(session / "renamed")
    compressed = rewrite == "compressed"
    (session / "renamed").write_bytes(gzip.compress(text, compresslevel=0) if compressed else text)
    assert tail.has_grown
    times = [time for events in tail.new_events() for time in events["time"]]
    assert (times == []) if compressed else (times[-1] == ns(0) and ns(OPEN) in times)
    assert not tail.has_grown


def test_what_comes_too_late_makes_the_tracker_stale(session):
    log = Growing(session / "log").quote(OPEN).flush()
    tracker = tracking(session)
    log.received(OPEN + 1, "35=b|117=Q|297=5").flush()
    assert look(tracker, 0)["MM"].percent == 100 and tracker.stale
    assert look(tracking(session), 0)["MM"].percent == 0


def test_a_day_with_no_reference_files_and_a_late_opening(tmp_path):
    log = Growing(tmp_path / "log").quote(OPEN).received(0, "35=f|55=XYZ|326=17")
    log.sent(600, f"35=S|{OTHER_SERIES}|132=1|133=2|134=1|135=1").flush()
    row = look(tracking(tmp_path), 1200)["MM"]
    assert (row.quoted_seconds, row.eligible_seconds) == (1800, 2400)


def test_the_older_duty_counts_series(session):
    (session / "series.csv").write_text(f"series\n{CALL}\n{PUT}\n")
    Growing(session / "log").quote(OPEN).flush()
    tracker = tracking(session, rulebook="phlx-1014")
    assert figures(look(tracker, 0)["MM"])[:4] == ("at_risk", "50.00", "50.00", "100.00")
    assert look(tracker, 541)["MM"].state == "unreachable"


def test_a_figure_in_doubt_is_marked_and_is_never_final(session):
    log = Growing(session / "log").quote(OPEN).quote(0, number=9).flush()
    quiet = Growing(session / "quiet", "QUIET").quote(OPEN).flush()
    tracker = tracking(session)
    rows = look(tracker, 5 * HOUR)
    assert (rows["QUIET"].state, rows["QUIET"].in_doubt) == ("secured", None)
    assert rows["MM"].state == "on_track" and "lacks 6 messages" in rows["MM"].in_doubt
    tracker.close()
    log.sent(1, "35=Z|298=4").flush()
    quiet.sent(1, "35=Z|298=4").flush()
    rows = look(tracking(session), 5 * HOUR)
    assert (rows["QUIET"].state, rows["MM"].state) == ("unreachable", "at_risk")


def test_an_evening_logon_and_a_holiday_get_no_figures_and_no_result(session, tmp_path):
    told = []
    listener = SimpleNamespace(projections=lambda *heard: told.append(heard), verdicts=told.append)
    holiday = 20 * 86_400  # 4 July
    for start in (8 * HOUR, holiday):
        log = Log().sent(start, "35=A").received(start, "35=A").sent(start, "35=Z|298=4")
        log.sent(start + 8 * HOUR * (start == holiday), "35=0").write(session / "log")
        with closing(Watch(Watched(path=session, out=tmp_path / "out"), listener)) as watch:
            for _ in range(3):
                watch._chores_at = 0
                assert watch._tick(None, forever=True) is None
            assert watch._tracker.live.is_over(ns(start + 8 * HOUR))
            assert not watch._end_of_day.over_at
    assert not told and not (tmp_path / "out").exists()


def test_alerts_do_not_flap():
    def projection(seconds, state):
        numbers = dict.fromkeys(Projection.__struct_fields__[3:-2], Decimal(1))
        return Projection(
            member="MM", role="directed", time_ns=int(seconds * SECOND), state=state, **numbers
        )

    def states():
        yield from [(0, "on_track"), (1, "at_risk"), (1.1, "on_track")]
        for second in range(2, 60):
            yield from ((second + part, ["at_risk", "on_track"][second % 2]) for part in (0, 0.5))
        yield from [(70, "on_track"), (80, "at_risk"), (81, "at_risk"), (90, "unreachable")]

    alerts = Alerts()
    told = [
        (time, alert.alert)
        for time, state in states()
        for alert in alerts.update([projection(time, state)])
    ]
    assert told == [(2.5, "at_risk"), (70, "recovered"), (81, "at_risk"), (90, "unreachable")]


def test_watch_alerts_and_then_writes_what_a_replay_does(session, tmp_path):
    log = Growing(session / "log").quote(OPEN).flush()
    Growing(session / "quiet", "QUIET").sent(OPEN, "35=5").flush()
    command = [
        Path(sys.executable).with_name("firmquote"),
        "watch",
        session,
        "--out",
        tmp_path / "live",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
        try:
            for message, awaited in (
                (lambda: log.sent(0, "35=Z|298=4"), "at_risk: MM"),
                (lambda: log.quote(60), "recovered: MM"),
                (lambda: log.sent(5 * HOUR, "35=0"), "secured: MM"),
            ):
                message().flush()
                assert any(awaited in line for line in watch.stdout)
            log.sent(CLOSE + 60, "35=5").received(CLOSE + 60, "35=5").flush()
            assert "pass" in watch.communicate(timeout=200)[0]
        finally:
            watch.kill()
    assert watch.returncode == 1, "QUIET never quoted"
    replay(session, out=tmp_path / "batch")
    for file in (tmp_path / "batch" / DATE).iterdir():
        assert (tmp_path / "live" / DATE / file.name).read_bytes() == file.read_bytes()


def test_a_finished_session_is_judged_at_once(firmquote, tmp_path):
    ran = firmquote("watch", CASES / "directed" / "session", "--out", tmp_path, timeout=200)
    assert ran.returncode == 1 and sorted(day.name for day in tmp_path.glob("2*")) == [
        DATE,
        "2018-06-15",
    ]
    assert firmquote("watch", tmp_path / "nowhere", "--out", tmp_path).returncode == 2
