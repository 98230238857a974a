"""The short cut through MassQuotes gives the events that reading field by field gives."""

from random import Random

import pytest
from support.writing import stamp

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import Kind
from firmquote.codecs.fix.decoder import FixDecoder
from firmquote.codecs.fix.profile import compile_profile
from firmquote.codecs.jit import joined
from firmquote.configs.load import load_settings

INSTRUMENTS = [
    "55=XYZ|541=20180720|201=1|202=50",
    "55=XYZ|167=OPT|200=201807|205=20|201=0|202=50.000|231=100",
    "541=20180720|461=OCXXXX|202=55",  # its root is the set's
    "55=XYZ180720C00060000",
    "55=[N/A]|48=ABC   180720P00005000|22=8|107=" + "a long description " * 3,
]
ODD_FIELDS = [
    *("50=B9", "60=20180614-14:00:01", "52=x", "43=Y", "117=other", "293=4", "294=x", "295=1"),
    *("311=ABC", "311=", "302=", "299=", "299=9", "167=FUT", "202=70", "55=ABC", "541=20180231"),
    *(
        "130=1",
        "136=1",
        "1320=1",
        "132=",
        "132=9",
        "135=0",
        "x",
        "=1",
        "95=6|96=|132=1",
        "95=1",
        "311=" + "X" * 300,
    ),
]
PRICES = ["1", "1.05", "0", "12345678", ".5", "1234.567", "0.000001", "99.9"]
ODD_AMOUNTS = ["5.", ".", "1..2", "-1", "1.2.3", "1e2", " 1", "123456789", "1.0000000", "1>5", "½"]
TIMES = ["20180614-14:00:01", "20180614-14:00:01.5", "20180614-14:00:01.123456789"]
TIMES += ["20180614-14:00:02.123456789", "20180614-19:00:00.000", "20180614-10:00:20"]
PROFILES = [
    {},
    {"osi_symbol": [299]},
    {"time": [202, 52]},
    {"badge": [231, 49]},
    {"tags": {"BidPx": 133, "OfferPx": 132}},
    {"tags": {"StrikePrice": 231}},
]


def message(number, fields):
    header = ["35=i", f"34={number}", "49=MM", f"52={stamp(number)}", "56=PHLX", f"117=Q{number}"]
    body = "|".join([*header, *fields, ""]).replace("|", "\1").encode()
    text = b"8=FIX.4.4\x019=%d\x01%b" % (len(body), body)
    return b"%b10=%03d\x01\n" % (text, sum(text) % 256)


def entry(rng, oddness):
    sides = [(132, rng.choice(PRICES)), (133, rng.choice(PRICES))]
    sides += [(134, rng.randrange(10**8)), (135, rng.randrange(9))]
    rng.shuffle(sides)
    name = rng.choice(["7", "entry-number-seven", "XYZ180720C00070000", "7" * 70])
    fields = [f"299={name}", rng.choice(INSTRUMENTS)]
    for tag, value in sides:
        if rng.random() > 2 * oddness:
            odd = rng.random() < oddness
            fields.append(f"{tag}={rng.choice(ODD_AMOUNTS + PRICES) if odd else value}")
    if rng.random() < 0.5:
        fields.append(f"60={rng.choice(TIMES)}")
    if rng.random() < 0.2:
        fields += [f"9000={rng.random()}", "15=USD"]
    if rng.random() < 0.2:
        rest = "|".join(fields[1:]).split("|")
        fields[1:] = sorted(rest, reverse=rng.random() < 0.5)
    return fields


def stream(rng, oddness):
    for number in range(1, 300):
        sets = rng.randint(1, 2)
        fields = [*rng.choice([[], ["293=3", "294=8"]]), f"296={sets}"]
        for name in range(sets):
            count = rng.randint(0, 4)
            fields += [f"302={name}", f"311={rng.choice(['XYZ', 'ABC', ' ABC'])}", f"295={count}"]
            fields += [field for _ in range(count) for field in entry(rng, oddness)]
        fields = "|".join(fields).split("|")
        while rng.random() < 10 * oddness:
            fields.insert(rng.randint(0, len(fields)), rng.choice(ODD_FIELDS))
        yield message(number, fields)


def read(data, profile, catalog, piece):
    decoder = FixDecoder(catalog, profile)
    parts = [decoder.decode(data[at : at + piece]) for at in range(0, len(data), piece)]
    events = joined([*parts, decoder.decode(b"", final=True)])
    named = {name: catalog.names(events[name]) for name in ("underlying", "badge", "connection")}
    named["digest"] = [*events["digest"], decoder.counts.retimed]
    named["series"] = catalog.symbols(events["series"])
    return {
        name: list(named[name]) if name in named else events[name].tolist()
        for name in events.dtype.names
    }


@pytest.mark.parametrize("seed", range(24))
def test_plain_and_odd_entries(seed):
    rng, catalog = Random(seed), Catalog()
    data = b"".join(stream(rng, oddness=[0.002, 0.02, 0.06][seed % 3]))
    for settings in (rng.choice(PROFILES), {}, rng.choice(PROFILES)):  # which share the catalog
        profile = compile_profile(load_settings(overrides={"fix": settings}))
        slowly = read(data, profile._replace(has_fast_path=False), Catalog(), len(data))
        assert read(data, profile, catalog, rng.choice([700, len(data)])) == slowly


@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize(
    "order",
    [
        "{instrument}|132=1.5|133=2|135=7",
        "{instrument}|132=1.5|133=2|135=7|60=20180614-14:00:0{n}|9000={n}",
        "60=20180614-14:00:0{n}|9000={n}|135=7|{instrument}|133=2",
    ],
)
def test_a_known_spelling_is_not_read_again(instrument, order):
    fields = ["293=5", "296=1", "302=1", "311=XYZ", "295=2"]
    fields += [f"299={n}|" + order.format(instrument=instrument, n=n) for n in (1, 2)]
    data, catalog = message(1, fields) + b" " * 300, Catalog()
    decoder = FixDecoder(catalog, compile_profile(load_settings()))
    assert decoder.decode(data)["series"].tolist() == [1, 1]
    slots = catalog.tables.spelling_index.slots
    slots["value"][slots["value"] == 1] = 2
    events = decoder.decode(data)
    assert events[["kind", "series"]].tolist() == [(Kind.QUOTE, 2)] * 2


def test_a_flaw_in_a_set_spoils_its_first_entry_however_well_known():
    entries = [f"295=2|299=1|{INSTRUMENTS[0]}|132=1|134=2|299=2|{INSTRUMENTS[0]}|132=3|134=4"]
    data = message(1, ["296=1|302=1|311=" + "X" * 300, *entries]) * 3
    events = FixDecoder(Catalog(), compile_profile(load_settings())).decode(data)
    assert events["kind"].tolist() == [Kind.DAMAGE, Kind.QUOTE] * 3
