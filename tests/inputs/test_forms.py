"""One session, written in any form and read in pieces of any size, gives one result."""

import random
import tempfile
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import forms
from support.forms import COMPRESSORS, LAYOUTS, Container
from support.writing import CALL, block, decoded, short_quote, write_pcap, write_table

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.protocol import Carries
from firmquote.configs.load import load_settings
from firmquote.gateway import replay
from firmquote.gateway.inputs.captures import read as reading
from firmquote.gateway.inputs.captures.discover import find_inputs

TROUBLES = ("split", "repeated", "reordered", "wrapped")
LOG_OPTIONS = {
    "prefix": forms.PREFIXES,
    "ending": forms.ENDINGS,
    "delimiter": forms.DELIMITERS,
    "encoding": forms.ENCODINGS,
}
CONTAINER_OPTIONS = {
    "format": ("pcap", "pcapng", "modified"),
    "order": "<>",
    "digits": (6, 9),
    "link": tuple(forms.LINKS),
}


def events(folder):
    rows = decoded(folder, keep=("logon", "logout"))
    return [{name: row[name] for name in row.keys() - {"source", "offset"}} for row in rows]


def verdicts(folder):
    return [(day.verdicts, day.findings) for day in replay(folder)]


def result(files, read=events, piece=reading.CHUNK_BYTES):
    with tempfile.TemporaryDirectory() as folder, patch.object(reading, "CHUNK_BYTES", piece):
        for at, content in enumerate(files):
            Path(folder, f"capture.{at}").write_bytes(content)
        return read(Path(folder))


@cache
def plain(seed, read=events):
    return result([forms.log(forms.session(seed))], read)


def each(options):
    return [(name, value) for name, values in options.items() for value in values]


def any_of(options):
    return st.fixed_dictionaries({name: st.sampled_from(options[name]) for name in options})


def test_the_session_has_everything_and_no_flaw():
    kinds = {"quote", "rejected", "fill", "purge", "logon", "logout", "disconnect"}
    for seed in range(8):
        assert {row["kind"] for row in plain(seed)} == kinds
        assert {row.get("badge") for row in plain(seed)} - {None} == set(forms.MEMBERS)


@pytest.mark.parametrize(("name", "value"), each(LOG_OPTIONS))
def test_each_form_of_log(name, value):
    assert result([forms.log(forms.session(0), **{name: value})]) == plain(0)


@pytest.mark.parametrize(("name", "value"), each(CONTAINER_OPTIONS))
def test_each_form_of_packet_capture(name, value):
    packets = forms.tcp_packets(forms.session(0), random.Random(0))
    assert result([Container(**{name: value}).file(packets)]) == plain(0)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_of_files(layout):
    for seed in range(8):
        parts = LAYOUTS[layout](forms.session(seed), random.Random(seed))
        files = [forms.log(part, prefix=b"%d " % at) for at, part in enumerate(parts)]
        assert result(files) == plain(seed), seed


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_each_compression(compression):
    assert result([COMPRESSORS[compression](forms.log(forms.session(0)))]) == plain(0)


@pytest.mark.parametrize("form", ["SOH", "|", "^A", "utf-16", "pcapng"])
def test_a_split_at_every_byte(form):
    messages = forms.session(1)[:30]
    content = {
        "SOH": forms.log(messages),
        "|": forms.log(messages, ending=b"", delimiter=b"|"),
        "^A": forms.log(messages, delimiter=b"^A"),
        "utf-16": forms.log(messages, encoding="utf-16-le"),
        "pcapng": Container("pcapng").file(forms.tcp_packets(messages, random.Random(1))),
    }[form]
    assert result([content], piece=1) == result([forms.log(messages)])


@st.composite
def captures(draw):
    """Each of a session's files takes a form of its own."""
    seed, rng = draw(st.integers(0, 7)), random.Random(draw(st.integers(0, 999)))
    files = []
    for part in LAYOUTS[draw(st.sampled_from(list(LAYOUTS)))](forms.session(seed), rng):
        if draw(st.booleans()):
            packets = forms.tcp_packets(part, rng, draw(st.sets(st.sampled_from(TROUBLES))))
            content = Container(**draw(any_of(CONTAINER_OPTIONS))).file(packets)
        else:
            content = forms.log(part, **draw(any_of(LOG_OPTIONS)))
        files.append(COMPRESSORS[draw(st.sampled_from(list(COMPRESSORS)))](content))
    return seed, files, draw(st.integers(50, 5000))


@settings(max_examples=100)
@given(captures())
def test_any_mixture_gives_the_same_events(capture):
    seed, files, piece = capture
    assert result(files, events, piece) == plain(seed)


@settings(max_examples=15)
@given(captures())
def test_any_mixture_gives_the_same_verdicts(capture):
    seed, files, piece = capture
    assert result(files, verdicts, piece) == plain(seed, verdicts)


def test_packets_and_tables_are_known_for_what_they_hold(tmp_path):
    """A wrong guess changes no result, but doubles the time."""
    packets = forms.tcp_packets(forms.session(0), random.Random(0))
    (tmp_path / "fix").write_bytes(Container().file(packets))
    feed = block(0, 1, short_quote(100, 1, 110, 1))
    write_pcap(tmp_path / "opra", [feed])
    write_pcap(tmp_path / "both", [feed, *(bytes(12) + b"\x08\x00" + ip for _, ip in packets)])
    write_table(tmp_path / "table", [(0, "Disseminated", {"series": CALL}), (1, "open", {})])

    def content(name):
        captures = find_inputs([tmp_path / name]).captures
        return reading.CaptureReader(captures, load_settings(), Catalog(), None).content()

    assert [content(name) for name in ("fix", "opra", "both", "table")] == [
        Carries.QUOTES,
        Carries.FEED,
        Carries.QUOTES | Carries.FEED,
        Carries.FEED,
    ]
