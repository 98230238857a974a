"""`firmquote inspect`."""

import gzip
import json
import re

import pytest
from support.writing import CALL, Log, block, decoded, udp_frame, write_table
from test_packets import QUOTE, UNREADABLE, pcap, quotes, saved, segments

from firmquote.codecs.catalog import Catalog
from firmquote.configs.errors import InputError
from firmquote.configs.load import load_settings
from firmquote.gateway.inputs.captures.discover import find_inputs
from firmquote.gateway.inputs.captures.read import CaptureReader
from firmquote.gateway.tools.inspect import inspect_file


def inspected(path, lenient=False):
    return inspect_file(path, load_settings(overrides={"fix": {"lenient": lenient}}))


def test_the_command_counts_and_locates_and_shows_no_password(tmp_path, firmquote):
    log = Log().sent(0, "35=A|554=hunter2").quote(1).quote(2, number=5)
    log.sent(3, "35=S|117=Q|55=EURUSD|132=1|133=2|134=1|135=1")
    logon, first, second, other = log.messages
    spoiled = logon.replace(b"hunter2", b"hunter3")
    data = b"\n".join([logon, first, first, spoiled, second, other])
    path = saved(tmp_path, gzip.compress(data))
    as_json, as_text = firmquote("inspect", path, "--json"), firmquote("inspect", path)
    assert (as_json.returncode, as_text.returncode) == (0, 0)
    expected = {
        "format": "fix",
        "compression": "gzip",
        "messages": {"A": 1, "S": 4},
        "damaged": 1,
        "unusable": 1,
        "duplicates": 1,
        "gaps": 1,
        "first": "2018-06-14T14:00:00.000000000Z",
        "last": "2018-06-14T14:00:03.000000000Z",
        "connections": {"MM>PHLX": 5},
        "first_damage": [{"offset": data.index(spoiled), "cause": "checksum"}],
    }
    assert {key: json.loads(as_json.stdout)[key] for key in expected} == expected
    assert f"offset {data.index(second)}: 2 missing on MM>PHLX" in as_text.stdout
    assert "hunter" not in as_json.stdout + as_text.stdout + as_json.stderr + as_text.stderr


def test_what_cannot_be_read_is_inspected_and_not_replayed(tmp_path, firmquote):
    path = saved(tmp_path, pcap([UNREADABLE["participant input"]]))
    said, refused = firmquote("inspect", path), firmquote("replay", path, "--out", tmp_path / "out")
    assert (said.returncode, refused.returncode) == (0, 2)
    for text in (said.stdout, refused.stderr):
        assert "OPRA" in text and "event table" in text


def test_feeds_and_tables(tmp_path):
    feed = [udp_frame(block(at, number, QUOTE)) for at, number in enumerate([1, 2, 5])]
    found = inspected(saved(tmp_path, pcap([*feed, feed[-1]])))
    assert (found.messages, found.duplicates, found.gaps, found.damaged) == ({"q": 4}, 1, 1, 0)
    found = inspected(saved(tmp_path, pcap(feed + segments(b"".join(quotes(2))))))
    assert found.messages == {"OPRA q": 3, "S": 2}
    rows = [(0, "open", {"series": CALL}), (1, "halt", {}), (2, "halt", {})]
    found = inspected(write_table(tmp_path / "table", rows))
    assert (found.format, found.messages) == ("jsonl", {"halt": 2, "open": 1})


def test_an_anonymised_log_points_to_lenient(tmp_path):
    path = saved(tmp_path, b"\n".join(quotes()).replace(b"49=MM", b"49=XXX"))
    with pytest.raises(InputError, match="anonymised logs are read with --lenient"):
        decoded(path)
    found = inspected(path)
    assert found.damaged == 6 and "--lenient" in found.notices[0]
    settings = load_settings(overrides={"fix": {"lenient": True}})
    reader = CaptureReader(find_inputs([path]).captures, settings, Catalog(), None)
    assert sum(map(len, reader.events())) == 6
    assert reader.reading.notices == [
        "capture: a wrong length or checksum was forgiven in 6 messages."
    ]


def test_public_fix_files_give_their_recorded_counts(shared_data):
    lines = (shared_data / "fix" / "SOURCES.md").read_text().splitlines()
    rows = [cells for line in lines if len(cells := line.strip("| ").split(" | ")) == 7][1:]
    assert len(rows) == 45
    for name, _, _, _, types, verified, _ in rows:
        path = shared_data / "fix" / name
        found = inspected(path)
        counts = {kind: int(count) for kind, count in re.findall(r"(?:^| )(\w+):(\d+)", types)}
        if "no trailer" in types:
            assert [damage.cause for damage in found.first_damage] == ["cut_short"]
        elif verified != "not checked":
            assert f"{sum(found.messages.values())} / {found.damaged}" == verified, name
        lenient = inspected(path, lenient=True) if found.damaged else found
        assert lenient.messages == counts, name


def test_public_packet_captures_are_named_for_what_they_are(shared_data):
    records = sorted(shared_data.glob("pcap/*.expected.jsonl"))
    assert len(records) == 18
    for record in records:
        path = record.with_suffix("").with_suffix("")
        found = inspected(path)
        assert found.packets == len(record.read_text().splitlines())
        assert (found.format, found.messages, found.damaged) == (path.suffix[1:], {}, 0)
        cause = "link type 253" if path.stem == "microsecs_big_endian" else "holds no message"
        assert cause in found.notices[0]
