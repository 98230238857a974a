"""The engine's queues and tables, each against the plain way to do its job."""

import mmap
from collections import Counter
from random import Random

import numpy as np
import polars as pl
import pytest
from support.writing import CALL, ns, write_table

from firmquote.codecs.events import NEVER, Flag, Kind, blank_events
from firmquote.codecs.jit import arrays, backlog, kernel
from firmquote.codecs.jit.hash_table import Index
from firmquote.codecs.packing import packed, unpacked
from firmquote.gateway import replay
from firmquote.replay.stream import reorder
from firmquote.replay.stream.merge import merged


def pieces(rng, items):
    while len(items):
        count = rng.randint(0, 9)
        yield items[:count]
        items = items[count:]


@pytest.mark.parametrize("seed", range(10))
def test_the_merge_goes_by_the_time_that_each_capture_has_reached(seed):
    rng, captures, expected = Random(seed), [], []
    for source in range(rng.randint(2, 7)):
        messages, time, reached = [], 10, 0
        for number in range(rng.randint(0, 40)):
            time += rng.randint(-1, 2)
            events, reached = blank_events(rng.randint(1, 5)), max(reached, time)
            events["time"], events["source"], events["offset"] = time, source, number
            events["flags"][1:] = Flag.CONTINUES
            messages.append(events)
            expected += [(reached, source, number)] * len(events)
        captures.append(
            iter([arrays.joined([blank_events(0), *some]) for some in pieces(rng, messages)])
        )
    batches = list(merged(captures, rng.choice([1, 7, 1000])))
    assert not any(events["flags"][:1].any() for events in batches)
    assert arrays.joined(batches)[["source", "offset"]].tolist() == [
        key[1:] for key in sorted(expected)
    ]


@pytest.mark.parametrize("seed", range(10))
def test_reordering_is_a_stable_sort(seed, monkeypatch):
    monkeypatch.setattr(reorder, "_MOST_RELEASED", 1 + seed)
    random, events = np.random.default_rng(seed), blank_events(400)
    events["offset"], events["source"] = np.arange(400), random.integers(0, 3, 400)
    events["time"] = (
        100 + events["offset"] // 4 - random.integers(0, 9, 400) * (random.random(400) < 0.1)
    )
    events["kind"] = np.where(random.random(400) < 0.2, Kind.VOID, Kind.QUOTE)
    released = arrays.joined(list(reorder.in_time_order(pieces(Random(seed), events), 8)))
    key = ["time", "source", "offset"]
    assert released[key].tolist() == sorted(events[events["kind"] != Kind.VOID][key].tolist())


@pytest.mark.parametrize("seed", range(6))
def test_the_top_of_a_deep_book_that_drifts_and_drains(seed, tmp_path):
    rng, orders, table, expected = Random(seed), {}, [(0, "open", {})], [(0, 0, 0, 0)]
    for step in range(1, 1500):
        name = rng.randrange([6, 60][seed % 2])
        side = rng.choice(["buy", "sell"])
        fills = step // 300 % 2 == 0
        price = 500 + step // 50 * [0, 1, -1][seed % 3] + rng.randrange(rng.choice([3, 40]))
        orders[name] = side, price, rng.randint(1, 9) * (rng.random() < (0.9 if fills else 0.05))
        cells = {"series": CALL, "order_id": str(name), "side": side, "price": price}
        table.append((step, "order", cells | {"size": orders[name][2]}))
        top = ()
        for wanted, best in (("buy", max), ("sell", min)):
            sizes = sum((Counter({p: n}) for s, p, n in orders.values() if s == wanted), Counter())
            top += best(sizes.items(), default=(0, 0))
        expected += [top] if top != expected[-1] else []
    (tmp_path / "session").mkdir()
    (tmp_path / "session" / "session.toml").write_text("mitigation_percent = 0")
    write_table(tmp_path / "session" / "orders.jsonl", table)
    replay(tmp_path / "session", emit=tmp_path / "tops.parquet")
    tops = pl.read_parquet(tmp_path / "tops.parquet").select("bid", "bid_size", "ask", "ask_size")
    assert tops.fill_null(0).rows() == expected[1:]


@pytest.mark.parametrize("seed", range(5))
def test_a_backlog_that_swells_and_drains(seed, monkeypatch):
    monkeypatch.setattr(backlog, "_LARGE", 8 * mmap.PAGESIZE)
    monkeypatch.setattr(backlog, "_STRETCH", mmap.PAGESIZE)
    rng, queue, end = Random(seed), backlog.Backlog(blank_events(0).dtype), 0
    for turn in range(600):
        events = blank_events(rng.randrange([90, 9][turn // 100 % 2]))
        events["time"], end = np.arange(end, end + len(events)) + 1, end + len(events)
        queue.extend(events)
        queue.drop(min(len(queue), rng.randrange(60)))
        assert queue.rows["time"].tolist() == list(range(queue.first + 1, end + 1))


def test_a_large_index_fills_further_and_loses_nothing():
    entries = np.zeros(1_500_000, Index.empty().slots.dtype)
    entries["first"] = entries["value"] = np.arange(1, len(entries) + 1)
    index = Index.empty().with_rows(entries[:1_000_000]).with_rows(entries[999_000:])
    assert len(index.slots) < 2 * len(entries)
    assert np.array_equal(np.sort(index.entries()["value"]), entries["value"])


def test_packed_events_come_back_whole():
    events = blank_events(200)
    words = events.view(np.int64)
    words[:] = np.random.default_rng(0).choice([0, 0, 0, ns(0), -1, NEVER], len(words))
    assert packed(events).words.nbytes < events.nbytes
    assert unpacked(packed(events)).tobytes() == events.tobytes()


def test_a_kernel_that_would_make_a_float_does_not_compile():
    @kernel
    def rounds(counts):
        total = 2**60 + 1
        for place in range(counts[0]):
            total += place if place else 0
        return total

    with pytest.raises(AssertionError, match="rounds has floats"):
        rounds(np.array([3], np.uint8))
