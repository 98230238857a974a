"""OPRA blocks in packet captures."""

import json
from decimal import Decimal

import pytest
from support.writing import CALL, block, brief, decoded, short_quote, udp_frame, write_pcap

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import DOLLAR, Kind
from firmquote.codecs.opra.decoder import OpraDecoder
from firmquote.codecs.opra.lines import line_names
from firmquote.codecs.pcap.container import PacketReader

QUOTE = short_quote(100, 5, 110, 6)


def test_public_captures_decode_to_their_recorded_values(shared_data):
    captures = sorted(shared_data.glob("opra/*/*.pcap"))
    assert len(captures) >= 8
    for capture in captures:
        catalog, raw = Catalog(), capture.read_bytes()
        events = OpraDecoder(catalog, line_names({}), None).decode(PacketReader().read(raw))
        blocks = list(
            map(json.loads, capture.with_suffix(".expected.jsonl").read_text().splitlines())
        )
        assert (events["kind"] == Kind.FEED_HEARTBEAT).sum() == len(blocks), capture
        assert Kind.DAMAGE not in events["kind"], capture
        quotes = events[events["kind"] == Kind.DISSEMINATED]
        recorded = [(b, m) for b in blocks for m in b["messages"] if m["category"] in "qk"]
        assert catalog.symbols(quotes["series"]).to_list() == [m["osi"] for _, m in recorded]
        for row, (of_block, message) in zip(quotes, recorded, strict=True):
            assert (row["time"], row["sequence"]) == (of_block["block_ts_ns"], message["seq"])
            assert list(row["price"]) == [Decimal(message[s]) * DOLLAR for s in ("bid", "offer")]
            assert list(row["size"]) == [message["bid_size"], message["offer_size"]]
            header = message["participant"] + message["category"] + message["type"]
            assert raw[row["offset"] :].startswith(header.encode())
            assert chr(row["participant"]) + chr(row["condition"]) == header[::2]


def test_real_captures_replay_without_error(shared_data, firmquote, tmp_path):
    real = [shared_data / "opra" / "omi" / "control.pcap", shared_data / "opra" / "rebuilt"]
    # The last folder holds single packets of one line, with gaps between them.
    for path, participant, status in zip([*real, real[0].parent], "XCD", (0, 0, 3), strict=True):
        ran = firmquote("replay", path, "--out", tmp_path, "--participant", participant)
        assert ran.returncode == status, ran.stderr + ran.stdout
    day = json.loads((tmp_path / "2023-08-22" / "verdicts.json").read_text())
    assert day["dissemination"]["observed"] > 0


def test_only_the_chosen_participant_is_read(tmp_path):
    capture = write_pcap(tmp_path / "feed", [block(0, 1, short_quote(1, 1, 2, 2, "A", "C"), QUOTE)])
    columns = "participant", "series", "bid", "bid_size", "ask", "ask_size"
    assert brief(decoded(capture, participant="X"), *columns) == [
        f"disseminated X {CALL} 1.00 5 1.10 6"
    ]
    assert brief(decoded(capture), "participant", "condition") == [
        "disseminated C A",
        "disseminated X",
    ]


@pytest.mark.parametrize(
    ("second", "story"),
    [
        (block(1, 2, QUOTE)[:-1] + b"\7", ["damage checksum", "gap"]),
        (udp_frame(block(1, 2, QUOTE))[:-4], ["damage cut_short", "gap"]),
        (udp_frame(b"not a block"), ["damage bad_block", "gap"]),
        (block(1, 2, b"X? A" + bytes(20)), ["damage unknown_category"]),
        (block(1, 2, QUOTE[:20]), ["damage bad_group"]),
        (block(1, 2, QUOTE.replace(b"G", b"Z")), ["damage bad_series"]),
    ],
)
def test_a_damaged_block_is_reported_and_the_next_is_read(second, story, tmp_path):
    capture = write_pcap(tmp_path / "feed", [block(0, 1, QUOTE), second, block(2, 3, QUOTE)])
    told = [line for line in brief(decoded(capture), "condition") if line != "disseminated"]
    assert told == story
    assert brief(decoded(capture)).count("disseminated") == 2


def test_a_capture_cut_inside_a_packet_says_so(tmp_path):
    capture = write_pcap(tmp_path / "feed", [block(0, 1, QUOTE), block(1, 2, QUOTE)])
    capture.write_bytes(capture.read_bytes()[:-9])
    assert sorted(brief(decoded(capture), "condition")) == ["damage cut_short", "disseminated"]


def test_public_packet_captures_give_their_recorded_packets(shared_data):
    records = sorted(shared_data.glob("pcap/*.expected.jsonl"))
    assert len(records) == 18
    for expected in records:
        raw = expected.with_name(expected.name.removesuffix(".expected.jsonl")).read_bytes()
        reader = PacketReader()
        pieces = [reader.read(raw[at : at + 101]) for at in range(0, len(raw), 101)]
        assert not reader.broken and not reader.mid_record, expected
        assert sum(len(piece.rows) for piece in pieces) == len(expected.read_text().splitlines())
