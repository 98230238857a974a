"""What each FIX message means."""

from itertools import pairwise

import numpy as np
import pytest
import simplefix
from hypothesis import given
from hypothesis import strategies as st
from support.writing import (
    CALL,
    OTHER_SERIES,
    PUT,
    SERIES,
    Log,
    brief,
    decoded,
    fix_message,
    ns,
    stamp,
)

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import Flaw, Kind
from firmquote.codecs.fix.decoder import FixDecoder
from firmquote.codecs.fix.profile import compile_profile
from firmquote.codecs.jit import joined
from firmquote.configs.errors import UsageError
from firmquote.configs.load import load_settings

COLUMNS = "series underlying badge bid bid_size ask ask_size side price size order_id condition"
PRICES = "132=1|133=1.1|134=5|135=6"
SHOWN = "1.00 5 1.10 6"
SETS = f"296=2|302=a|311=XYZ|295=2|299=1|{SERIES}|{{}}299=2|{OTHER_SERIES}|{{}}302=b|311=ABC|295=0"
TRADE = f"37=O1|{SERIES}|54=2|31=1.1|32=3"
ORDER = f"37=O1|{SERIES}|54=1|44=1.05|151=7"

FROM_MEMBER = [
    (f"35=S|50=B1|{SERIES}|{PRICES}", [f"quote {CALL} B1 {SHOWN}"]),
    (f"35=S|55=XYZ|200=201807|205=20|201=0|202=050.000|{PRICES}", [f"quote {PUT} MM {SHOWN}"]),
    (f"35=S|55=XYZ|200=20180720|461=OPXXXX|202=50|{PRICES}", [f"quote {PUT} MM {SHOWN}"]),
    (f"35=S|55=XYZ180720C00050000|{PRICES}", [f"quote {CALL} MM {SHOWN}"]),
    (f"35=S|55=[N/A]|48={CALL}|132=1|134=5.0", [f"quote {CALL} MM 1.00 5"]),
    (f"35=S|{SERIES}|134=0|135=0", [f"quote {CALL} MM 0.00 0 0.00 0"]),
    (
        "35=i|293=7|296=1|302=1|311=XYZ|295=2|299=1|541=20180720|201=1|202=50|132=1|133=2|135=3"
        f"|299=2|9999=x|{OTHER_SERIES}|555=1|600=ABC|612=1|133=2|294=8",
        [f"quote {CALL} XYZ MM 1.00 7 2.00 3", f"quote {PUT} XYZ MM 2.00 8"],
    ),
    ("35=Z|298=4", ["purge MM"]),
    (f"35=Z|298=1|295=2|{SERIES}|55=ABC", [f"purge {CALL} MM", "purge ABC MM"]),
    ("35=Z|298=3|295=1|55=[N/A]|711=1|311=ABC", ["purge ABC MM"]),
    (f"35=Z|298=3|295=1|55={CALL}", ["purge XYZ MM"]),
    ("35=Z|298=1|295=0", ["damage missing_field"]),
    (f"35=S|{SERIES}|132=-1|134=1", [f"damage {CALL} MM bad_price"]),
    (f"35=S|{SERIES}|132=1.0000000001|134=1", [f"damage {CALL} MM bad_price"]),
    (f"35=S|{SERIES}|132=1|134=1.5", [f"damage {CALL} MM bad_size"]),
    (f"35=S|55=XYZ|541=20180231|201=1|202=50|{PRICES}", ["damage bad_series"]),
    (f"35=i|296=1|302=1|295=2|299=1|{SERIES}|{PRICES}", ["damage bad_group"]),
    (
        f"35=i|296=1|302=1|295=2|299=1|55=XYZ|{PRICES}|299=2|{SERIES}|{PRICES}",
        ["damage bad_series", f"quote {CALL} MM {SHOWN}"],
    ),
]
FROM_EXCHANGE = [
    (f"35=8|57=B1|150=F|{TRADE}", [f"fill {CALL} B1 sell 1.10 3 O1"]),
    (f"35=8|20=0|150=2|{TRADE}", [f"fill {CALL} MM sell 1.10 3 O1"]),
    *((f"35=8|{how}|{TRADE}", []) for how in ("20=1|150=2", "150=H", "150=G", "442=3|150=F")),
    *((f"35=8|150={how}|{ORDER}", [f"order {CALL} MM buy 1.05 7 O1"]) for how in "05"),
    *((f"35=8|150={how}|{ORDER}", [f"order {CALL} MM 0 O1"]) for how in "4C"),
    *((f"35=8|150=0|{how}|{ORDER}", []) for how in ("40=1", "59=3", "59=4")),
    (f"35=f|{SERIES}|326=17", [f"open {CALL}"]),
    *(
        (f"35=f|55=XYZ|326={n}", [f"{kind} XYZ"])
        for n, kind in {3: "open", 2: "halt", 26: "close"}.items()
    ),
    ("35=f|55=XYZ|326=21", ["close XYZ"]),
    *((f"35={fields}", []) for fields in ("f|55=XYZ|326=023", "f|55=XYZ|292=A", "B|148=News")),
    ("35=U7|58=?", ["damage unknown_type"]),
    ("35=f|55=XYZ|327=D", ["damage missing_field"]),
    *(
        (f"35={fields}", ["damage unknown_value"])
        for fields in ("f|55=XYZ|326=99", "h|340=0", "b|297=X", f"8|150=z|{ORDER}")
    ),
    *((f"35=h|340={n}", [kind]) for n, kind in {1: "halt", 2: "resume", 3: "close"}.items()),
    (f"35=d|{SERIES}|711=1|311=XY", [f"listing {CALL} XY"]),
    (f"35=y|146=3|{SERIES}|55=XYZ|167=CS|{OTHER_SERIES}", [f"listing {CALL}", f"listing {PUT}"]),
    ("35=W|55=XYZ|268=3|269=0|270=50|269=2|270=9|269=1|270=51", ["underlying XYZ 50.00 51.00"]),
    ("35=W|55=XYZ|268=1|269=2|270=9", []),
    (
        f"35=W|{SERIES}|268=3|269=0|270=0.9|271=1|269=0|270=1|271=5|269=1|270=1.1|271=6|276=A I",
        [f"disseminated {CALL} {SHOWN} X refresh"],
    ),
    ("35=b|297=4", ["purge MM"]),
    ("35=b|297=3|296=1|302=1|311=XYZ", ["purge XYZ MM"]),
    (
        "35=b|297=1|" + SETS.format("", ""),
        [f"purge {CALL} XYZ MM", f"purge {PUT} XYZ MM", "purge ABC MM"],
    ),
    (f"35=AI|57=B1|{SERIES}|297=6", [f"purge {CALL} B1"]),
    ("35=b|297=0|" + SETS.format("", ""), []),
]


@pytest.mark.parametrize("version", ["FIX.4.2", "FIX.4.4", "FIXT.1.1"])
def test_each_message_gives_its_events(version, tmp_path):
    for write, table in ((Log.sent, FROM_MEMBER), (Log.received, FROM_EXCHANGE)):
        for fields, events in table:
            log = write(Log(version=version), 0, fields).write(tmp_path / "log")
            assert brief(decoded(log), *COLUMNS.split()) == events, fields


def test_an_increment_changes_only_the_sides_it_names(tmp_path):
    log = Log().received(0, f"35=W|{SERIES}|268=2|269=0|270=1|271=5|269=1|270=1.1|271=6")
    log.received(1, f"35=X|268=2|279=0|269=0|{SERIES}|270=1.05|271=2|279=2|269=0|270=1")
    log.received(2, f"35=X|268=1|279=2|269=1|{SERIES}")
    assert brief(decoded(log.write(tmp_path / "log")), "bid", "bid_size", "ask", "ask_size")[
        1:
    ] == [
        "disseminated 1.05 2 1.10 6",
        "disseminated 1.05 2 0.00 0",
    ]


def test_transact_time_comes_before_sending_time_entry_by_entry(tmp_path):
    log = Log().sent(2, "35=i|" + SETS.format(f"{PRICES}|60={stamp(1)}789123|", f"{PRICES}|"))
    times = [row["time"][11:] for row in decoded(log.write(tmp_path / "log"))]
    assert times == ["14:00:01.000000789Z", "14:00:02.000000000Z"]


@pytest.mark.parametrize(
    ("stated", "more", "used"),
    [
        (stamp(0.2), "", 0.2),
        (stamp(0)[:-7], "", 0.7),
        (stamp(-1)[:-7], "", -1),
        (stamp(5.7), "", 5.7),
        (stamp(5.8), "", 0.7),
        (stamp(-4 * 3600), "", 0.7),
        (stamp(-4 * 3600), "97=Y|", -4 * 3600),
        (stamp(-4 * 3600 - 60), "", -4 * 3600 - 60),
    ],
)
def test_transact_time_gives_way_where_it_cannot_be_right(stated, more, used):
    decoder = FixDecoder(Catalog(), compile_profile(load_settings()))
    (message,) = Log().received(0.7, f"35=f|{more}55=XYZ|326=2|60={stated}").messages
    assert decoder.decode(message, final=True)["time"].tolist() == [ns(used)]
    assert decoder.counts.retimed == (used == 0.7 and stated != stamp(0)[:-7])


def test_a_profile_may_name_more_as_harmless(tmp_path):
    log = Log().received(0, "35=U7").received(1, "35=f|55=XYZ|326=99").received(2, "35=U8")
    log.write(tmp_path / "log")
    rows = decoded(tmp_path / "log", fix={"harmless": ["U7", "326=99"]})
    assert brief(rows, "condition") == ["damage unknown_type"]
    for wrong, complaint in {"326=2": "is applied", "58=x": "write a MsgType", "": "write"}.items():
        with pytest.raises(UsageError, match=complaint):
            decoded(tmp_path / "log", fix={"harmless": [wrong]})


def test_a_profile_moves_the_fields(tmp_path):
    profile = {"badge": [9771], "osi_symbol": [107], "directed_tag": 9001, "tags": {"BidPx": 188}}
    log = Log().sent(0, f"35=S|50=no|9771=B7|107={CALL}|188=1|132=9|134=5")
    log.received(1, f"35=8|9771=B7|57=B7|9001=Y|150=I|107={CALL}").received(
        2, f"35=8|9001=N|150=I|107={CALL}"
    )
    rows = decoded(log.write(tmp_path / "log"), fix=profile)
    assert brief(rows, "badge", "series", "bid") == [f"quote B7 {CALL} 1.00", f"directed B7 {CALL}"]
    parties = "453=2|448=FIRM|452=1|448=B9|447=D|452=66"
    log = Log().sent(0, f"35=S|{parties}|{SERIES}|{PRICES}").write(tmp_path / "log")
    assert brief(decoded(log, fix={"badge_party_role": 66}), "badge") == ["quote B9"]


def decode(data, pieces=()):
    catalog = Catalog()
    decoder = FixDecoder(catalog, compile_profile(load_settings()))
    cuts = [0, *sorted(pieces), len(data)]
    parts = [decoder.decode(data[start:end]) for start, end in pairwise(cuts)]
    return joined([*parts, decoder.decode(b"", final=True)]), catalog


@pytest.mark.parametrize(
    ("spoil", "flaw"),
    [
        (lambda message: message.replace(b"132=1", b"132=2"), Flaw.CHECKSUM),
        (lambda message: message.replace(b"132=1", b"132=11"), Flaw.BODY_LENGTH),
        (lambda message: message[:60], Flaw.BODY_LENGTH),
        (lambda message: message.replace(b"\x019=", b"\x019=9"), Flaw.CUT_SHORT),
        (lambda message: message.replace(b"8=FIX", b"8=FOX"), Flaw.NO_START),
        (lambda message: message.replace(b"132=1", b"=1321"), Flaw.BAD_FIELD),
    ],
)
def test_a_damaged_message_is_one_located_event_and_the_next_is_read(spoil, flaw):
    first, second, third = Log().quote(0).quote(1).quote(2).messages
    events, _ = decode(first + spoil(second) + third)
    assert events["kind"].tolist() == [Kind.QUOTE, Kind.DAMAGE, Kind.QUOTE]
    assert events["condition"][1] == flaw
    assert len(first) <= events["offset"][1] < events["offset"][2] == len(first + spoil(second))


prices = st.decimals(0, 99_999, places=4).map(str)
sizes = st.integers(0, 999_999_999).map(str)
entries = st.tuples(st.integers(1, 99_999), prices, prices, sizes, sizes)
raw_data = st.binary(min_size=1, max_size=30) | st.just(b"\x0110=000\x018=FIX.4.4\x019=5\x01132=9")


@st.composite
def mass_quotes(draw):
    sets, data = draw(st.lists(st.lists(entries, max_size=4), max_size=3)), draw(raw_data)
    fields = [(35, "i"), (49, "MM"), (56, "PHLX"), (52, stamp(0)), (95, len(data)), (96, data)]
    fields.append((296, len(sets)))
    for number, members in enumerate(sets):
        fields += [(302, number), (311, "XYZ"), (295, len(members))]
        for strike, *values in members:
            fields += [(299, strike), (541, 20180720), (201, 1), (202, strike), (58, "a=b")]
            fields += zip((132, 133, 134, 135), values, strict=True)
    return fix_message(fields)


@given(st.lists(mass_quotes(), min_size=1, max_size=4), st.data())
def test_the_scanner_agrees_with_simplefix_however_the_bytes_are_cut(messages, data):
    stream = b"\r\n".join(messages)
    events, catalog = decode(stream, data.draw(st.lists(st.integers(0, len(stream)), max_size=5)))
    parsed = {202: [], 132: [], 133: [], 134: [], 135: []}
    for raw in messages:
        parser = simplefix.FixParser()
        parser.append_buffer(raw)
        for tag, value in parser.get_message():
            if tag in parsed:
                parsed[tag].append(int(value.replace(b".", b"")))
    assert set(events["kind"]) <= {Kind.QUOTE, Kind.HEARTBEAT}
    assert events["offset"][events["flags"] & 1 == 0].tolist() == [
        sum(len(earlier) + 2 for earlier in messages[:at]) for at in range(len(messages))
    ]
    quotes = events[events["kind"] == Kind.QUOTE]
    assert [int(name[13:18]) for name in catalog.symbols(quotes["series"])] == parsed[202]
    assert (quotes["price"].T // 10**5).tolist() == [parsed[132], parsed[133]]
    assert quotes["size"].T.tolist() == [parsed[134], parsed[135]]
    assert np.all(quotes["time"] == ns(0))


@pytest.mark.parametrize("delimiter", [b"|", b";", b"^A", b" ", b"\\u0001"])
def test_any_delimiter_gives_the_same_events_wherever_the_log_is_cut(delimiter):
    inner = Log().quote(9).messages[0]
    log = Log().quote(0, more="58=a;b c=FIX.4|").quote(1, more="58=FIX.4.4 café|")
    header = [(35, "0"), (34, 3), (49, "MM"), (52, stamp(2)), (56, "PHLX")]
    log.messages.append(fix_message([*header, (212, len(inner)), (213, inner)]))
    log.messages.append(fix_message([*header, (95, 7), (96, b"|1=; \x01|")]))
    expected, _ = decode(b"\n".join(log.quote(3).messages))
    assert expected["kind"].tolist() == [Kind.QUOTE] * 2 + [Kind.HEARTBEAT] * 2 + [Kind.QUOTE]
    shown = b"".join(b"a|b : " + message.replace(b"\x01", delimiter) for message in log.messages)
    for cuts in ((), range(len(shown))):
        events, _ = decode(shown, cuts)
        assert (
            events[["time", "kind", "digest"]].tolist()
            == expected[["time", "kind", "digest"]].tolist()
        )
        assert all(shown[offset:].startswith(b"8=FIX") for offset in events["offset"])


def test_an_anonymised_log_is_read_leniently(tmp_path):
    log = Log("SECRET").quote(0).quote(1, "1.50").quote(2).write(tmp_path / "log")
    log.write_bytes(log.read_bytes().replace(b"SECRET", b"X").replace(b"\x0110=0", b"\x0110="))
    assert brief(decoded(log, fix={"lenient": True}), "badge", "bid") == [
        "quote X 1.00",
        "quote X 1.50",
        "quote X 1.00",
    ]
