"""Nasdaq's published examples, and real packets of its other products."""

import json
from decimal import Decimal

import numpy as np
import pytest
from support.writing import decoded

from firmquote.codecs.pcap.container import PacketReader
from firmquote.configs.load import load_settings
from firmquote.gateway.tools.inspect import inspect_file

MIDNIGHT = np.datetime64(
    "2023-11-14T05:00", "ns"
)  # in New York, on the date of the examples' packets
KINDS = {"D": "listing", "O": "open", "H": "halt", **dict.fromkeys("qQbA", "disseminated")}


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_the_published_topo_examples_give_their_values(shared_data):
    examples = lines_of(shared_data / "nasdaq" / "topo33.expected.jsonl")
    wanted = [example for example in examples if example["type"] in KINDS]
    rows = decoded(shared_data / "nasdaq" / "topo33.mold.pcap")
    rows = [
        row for row in rows if row.get("condition") != "clock"
    ]  # The packets' times are made up.
    assert [row["kind"] for row in rows] == [KINDS[example["type"]] for example in wanted]
    assert {row["series"] for row in rows} == {wanted[0]["osi"]}
    assert rows[0]["underlying"] == wanted[0]["underlying"]
    shown = {}
    for row, example in zip(rows, wanted, strict=True):
        assert row["time"] == f"{MIDNIGHT + example['since_midnight_ns']}Z"
        sides = example.keys() & {"bid", "bid_size", "ask", "ask_size"}
        shown |= {name: Decimal(example[name]) for name in sides}
        if sides:
            assert {name: Decimal(row[name]) for name in shown} == shown


@pytest.fixture
def samples(shared_data):
    folder = shared_data / "nasdaq" / "transport"
    found = lines_of(folder / "expected.jsonl")
    assert len(found) == 11
    return [(folder / sample["file"], sample) for sample in found]


def test_real_packets_are_framed_as_recorded(samples):
    for path, sample in samples:
        packets = PacketReader().read(path.read_bytes())
        for row, wanted in zip(packets.rows, sample["packets"], strict=True):
            start, end = int(row["start"]), int(row["end"])
            if sample["transport"] == "moldudp64":
                assert end - start == 20 + sum(2 + each for each in wanted["message_lengths"])
            else:
                assert end - start == 2 + wanted["length"]


def test_other_products_are_named_and_give_no_events(samples):
    for path, sample in samples:
        found = inspect_file(path, load_settings(None, None))
        assert (found.messages, found.damaged, found.unusable) == ({}, 0, 0), path.name
        transport = {"moldudp64": "MoldUDP64", "soupbintcp": "SoupBinTCP"}[sample["transport"]]
        assert transport in " ".join(found.notices), path.name
