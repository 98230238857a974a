"""Logs in JSON, after zeros, reversed or wrapped; and damage without end."""

import gzip
import json

import pytest
from support import forms
from support.forms import JSON_FORMS
from support.writing import brief, decoded, findings_in
from test_packets import meaning, outline, pcap, quotes, read, saved, segments, tcp_frame

from firmquote.codecs.pcap.segments import SYN
from firmquote.configs.errors import InputError
from firmquote.gateway import replay
from firmquote.gateway.inputs.captures import decompress
from firmquote.gateway.inputs.captures.log_text import LOG_HEAD_BYTES

WIRES = [said.wire for said in forms.session(0)]


@pytest.mark.parametrize("form", JSON_FORMS)
def test_each_form_of_json_in_pieces_of_any_size(tmp_path, form):
    content = JSON_FORMS[form]([wire.decode("latin-1") for wire in WIRES]).encode()
    assert meaning(saved(tmp_path, content)) == meaning(saved(tmp_path, b"".join(WIRES)))
    short = content[:3000]
    for size in (1, 7, 500):
        assert outline(read(short, "fix", size)) == outline(read(short, "fix"))
    starts = {content[offset : offset + 1] for offset in read(content, "fix")["offset"]}
    assert starts == {b"\\" if form == "every character escaped" else b"8"}


@pytest.mark.parametrize("form", JSON_FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_with_every_escape(tmp_path, form, encoding):
    text = 'a/b "c" \\n \\u0001 \n\t\b\f\r é € \U0001f600 {"log":"x"}'.encode()
    script = forms.Script(0)
    for _ in range(2):
        script.say("MMA", True, f"35=S|{script.body()}", [(58, text)])
    content = JSON_FORMS[form]([said.wire.decode() for said in script.messages])
    assert brief(decoded(saved(tmp_path, content.encode(encoding)))) == ["quote"] * 2


def test_json_in_a_plain_message_is_left_alone_among_json_lines(tmp_path):
    script = forms.Script(0)
    for _ in range(4):
        script.say("MMA", True, f"35=S|{script.body()}", [(58, b'x\n{"a": "b\\n\\u0041"}')])
    lines = [said.wire for said in script.messages]
    lines[1::2] = [json.dumps({"text": wire.decode()}).encode() for wire in lines[1::2]]
    data = b"\n".join(lines)
    rows = decoded(saved(tmp_path, data))
    assert brief(rows) == ["quote"] * 4
    assert [row["offset"] for row in rows] == [
        data.index(line) + line.index(b"8=") for line in lines
    ]


def test_a_lost_part_of_a_docker_line_is_damage(tmp_path):
    lines = forms.docker("".join(f"{wire.decode()}\n" for wire in quotes(3)), 50).splitlines()
    rows = decoded(saved(tmp_path, "\n".join([lines[0], *lines[2:]]).encode()))
    assert sorted(brief(rows)) == ["damage", "quote", "quote", "reset"]


@pytest.mark.parametrize("zeros", [1, 4096, 2 * LOG_HEAD_BYTES + 2])
@pytest.mark.parametrize("form", ["plain", "gson", "utf-16-le"])
def test_zeros_left_by_rotation(tmp_path, zeros, form):
    lines = [wire.decode() for wire in quotes()]
    text = JSON_FORMS["Gson"](lines) if form == "gson" else "\n".join(lines)
    data = text.encode(form if form.startswith("utf") else "ascii")
    zeros += zeros % 2 * form.startswith("utf")
    expected = [row["offset"] + zeros for row in decoded(saved(tmp_path, data))]
    rows = decoded(saved(tmp_path, gzip.compress(bytes(zeros) + data, 1)))
    assert brief(rows) == ["quote"] * 6
    assert [row["offset"] for row in rows] == expected


def test_a_reversed_log_is_named(tmp_path):
    with pytest.raises(InputError, match="newest message comes first"):
        decoded(saved(tmp_path, b"\n".join(reversed(WIRES))))


@pytest.mark.parametrize("lenient", [False, True])
@pytest.mark.parametrize("ending", [b"\n", b"\r\n  "])
def test_a_wrapped_log_is_named(tmp_path, lenient, ending):
    lines = [wire[at : at + 60] for wire in quotes() for at in range(0, len(wire), 60)]
    with pytest.raises(InputError, match="wrapped over several lines"):
        decoded(saved(tmp_path, ending.join(lines)), fix={"lenient": lenient})


def test_one_wrapped_message_is_damage_with_a_notice_and_a_word_on_lenient(tmp_path):
    wires = quotes()
    wires[2] = wires[2][:80] + b"\n" + wires[2][80:]
    (day,) = replay(saved(tmp_path, b"\n".join(wires)), out=tmp_path / "out")
    assert sum("wrapped over several lines" in notice for notice in day.notices) == 1
    damaged = [row for row in findings_in(tmp_path / "out") if row["kind"] == "damaged"]
    assert ["--lenient" in row["detail"] for row in damaged] == [True]


def test_damage_without_end_is_refused(tmp_path):
    first, second, *_ = quotes()
    starts = b"8=FIX." * 150_000
    for data in (
        first + starts,
        first + starts + second,
        pcap(segments(first + starts, size=9000)),
    ):
        with pytest.raises(InputError, match="more than 100,000 damaged messages"):
            decoded(saved(tmp_path, data))


def test_damage_that_waits_behind_a_tcp_hole_is_refused():
    hole = [tcp_frame(0, flags=SYN, port=1), tcp_frame(1, quotes()[0], port=1)]
    frames = [*hole, tcp_frame(999, b"x", port=1), tcp_frame(0, flags=SYN)]
    with pytest.raises(InputError, match="damaged messages close together"):
        read(pcap(frames + segments(b"8=FIX." * 150_000, size=9000)), size=50_000)


def test_a_compressed_table_is_unpacked_only_up_to_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(decompress, "MAX_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(InputError, match="over 1 MiB; decompress it"):
        decoded(saved(tmp_path, gzip.compress(b"PAR1" + bytes(2 << 20))))
