"""A trade date is the unit of work: a second pass over one reads no other."""

import pytest
from support.writing import stored_days

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import SECOND, Flag, Kind, blank_events
from firmquote.configs.errors import InputError
from firmquote.configs.load import load_settings
from firmquote.gateway import replay
from firmquote.gateway.drivers.batch import spool
from firmquote.gateway.drivers.batch.replayer import Replayer
from firmquote.gateway.inputs.captures.read import CaptureReader
from firmquote.gateway.tools.simulate.plan import Plan
from firmquote.gateway.tools.simulate.write import simulate
from firmquote.replay.engine.day_pass import DayPass
from firmquote.replay.engine.passes import by_date
from firmquote.replay.stream import sequencer


@pytest.fixture(scope="module")
def three_days(tmp_path_factory):
    """With no series list, and no look at the morning, each day takes a second pass."""
    folder = tmp_path_factory.mktemp("passes") / "session"
    simulate(folder, Plan(days=3, entries=3000, feed=False))
    (folder / "series.csv").unlink()
    replay(folder, out=folder.with_name("usual"), emit=folder.with_name("usual.csv"))
    return folder


def dates_read(session, tmp_path, monkeypatch):
    """The dates that each reading of the captures handed over, after checking the results."""
    readings, passes, events, run = [], [], CaptureReader.events, DayPass.run

    def noted(reader):
        readings.append(seen := [])
        for day, batch in by_date(events(reader)):
            seen += [day] if day not in seen else []
            yield batch

    monkeypatch.setattr(CaptureReader, "events", noted)
    monkeypatch.setattr(Replayer, "_looks_at_morning", False)
    monkeypatch.setattr(DayPass, "run", lambda *given: passes.append(1) or run(*given))
    replay(session, out=tmp_path, emit=tmp_path / "due.csv")
    assert len(passes) >= 6
    assert stored_days(tmp_path) == stored_days(session.with_name("usual"))
    assert (tmp_path / "due.csv").read_bytes() == session.with_name("usual.csv").read_bytes()
    return [len(seen) for seen in readings]


def test_small_days_are_read_once(three_days, tmp_path, monkeypatch):
    assert dates_read(three_days, tmp_path, monkeypatch) == [3]


def test_large_days_are_set_aside_on_disk(three_days, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "MOST_IN_MEMORY", 1000)
    assert dates_read(three_days, tmp_path, monkeypatch) == [3]


def test_the_morning_stands_in_for_a_missing_list(tmp_path, monkeypatch):
    simulate(tmp_path, Plan(protocol="sqf", entries=3000, feed=False))
    passes, run = [], DayPass.run
    monkeypatch.setattr(DayPass, "run", lambda *given: passes.append(1) or run(*given))
    replay(tmp_path)
    assert passes == [1]


def test_a_full_disk_costs_only_time(three_days, tmp_path, monkeypatch):
    def full(path, _events):
        raise InputError(f"{path}: No space left on device")

    monkeypatch.setattr(spool, "MOST_IN_MEMORY", 1000)
    monkeypatch.setattr(spool, "append", full)
    monkeypatch.setattr(Replayer, "_looks_at_morning", False)
    replay(three_days, out=tmp_path)
    assert stored_days(tmp_path) == stored_days(three_days.with_name("usual"))


def test_cancels_that_are_never_acked_take_bounded_memory(monkeypatch):
    monkeypatch.setattr(sequencer, "MOST_UNACKED", 50)
    catalog, cancels = Catalog(), blank_events(5000)
    cancels["connection"] = cancels["badge"] = catalog.session_numbers("MM>EX", "EX>MM")[0]
    cancels["kind"], cancels["flags"], cancels["key"] = Kind.PURGE, Flag.REQUEST, range(1, 5001)
    cancels["time"] = (1_529_000_000 + cancels["key"]) * SECOND
    stream = sequencer.Sequencer(catalog, load_settings().look_ahead)
    assert sum(map(len, stream.run([cancels]))) == 5000
    assert stream._window.named.usage.count == 3 * 50
