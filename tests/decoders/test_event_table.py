import io
import random
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial

import numpy as np
import polars as pl
import pytest

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import (
    DOLLAR,
    EARLIEST,
    LATEST,
    MAX_PRICE,
    MAX_SIZE,
    OMITTED,
    REGULAR,
    SECOND,
    UNSEQUENCED,
    Flaw,
    Kind,
    blank_events,
)
from firmquote.codecs.jit import joined
from firmquote.codecs.table.columns import KINDS
from firmquote.configs.errors import InputError, UsageError
from firmquote.gateway.inputs.captures.table import preview_table, read_table, table_format
from firmquote.gateway.inputs.sheets import batches
from firmquote.gateway.inputs.sheets.lines import read_lines
from firmquote.gateway.outputs import event_table
from firmquote.gateway.outputs.event_table import EventWriter, format_of

FORMATS = ("csv", "jsonl", "parquet")
OPEN = 1_528_983_000 * SECOND  # 2018-06-14 09:30 in New York
T = "2018-06-14T13:30:00Z"
CALL = "XYZ   180720C00050000"
HEADER = "time,kind,series,badge,bid,bid_size,ask,ask_size\n"
QUOTE = f"{T},quote,{CALL},B1,1.05,10,1.1,20\n"
NAMES = (
    *("B1", "0123", "NA", "null", "TRUE", "1.10", "Zoë 市", "=1+1", "'=1", "''-2", "'", "+x", "@x"),
    *("\tx", "\rx", "a,b", 'say "hi"', '"', "two\nlines", "a\r\n\r\nb", "a;b", '":1', ":1", "\\"),
)


def described(events, catalog):
    """Events as plain values, which do not depend on the catalog's numbering."""
    rows = []
    for event, symbol in zip(events, catalog.symbols(events["series"]), strict=True):
        row = {
            name: event[name].tolist() for name in ("time", "price", "size", "key", "other_time")
        }
        row |= {name: int(event[name]) for name in ("kind", "side", "condition", "participant")}
        row |= {name: catalog.name(event[name]) for name in ("underlying", "badge", "connection")}
        if event["kind"] in (Kind.FILL, Kind.ORDER):
            row["key"] = catalog.name(event["key"])
        rows.append(row | {"series": symbol})
    return rows


def events_in(path, catalog, participant=None):
    format = table_format(path, path.read_bytes()[:65536])
    found = [events for events, _ in read_table(path, format, "file", catalog, participant)]
    return joined(found) if found else blank_events(0)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "events"
        if isinstance(content, pl.DataFrame):
            content.write_parquet(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    def read(content, participant=None):
        catalog = Catalog(spells_orders=True)
        return described(events_in(saved(content), catalog, participant), catalog)

    return read


def random_events(seed, count, catalog):
    draw = random.Random(seed)
    names = catalog.name_numbers(pl.Series(NAMES))
    stocks = catalog.name_numbers(pl.Series(["XYZ", "BRK.B", "-X"]))
    series = catalog.series_numbers(pl.Series([CALL, "BRK.B1991231P99999999"]))
    events = blank_events(count)

    def price():
        return draw.choice([0, 1, MAX_PRICE, DOLLAR, draw.randrange(MAX_PRICE)])

    def size():
        return draw.choice([0, 1, MAX_SIZE, draw.randrange(1000)])

    def maybe(numbers):
        return draw.choice([0, draw.choice(numbers)])

    for event in events:
        kind = event["kind"] = Kind(draw.choice(list(KINDS.values())))
        word = kind.name.lower()
        event["time"] = draw.choice([EARLIEST, LATEST, OPEN, draw.randrange(EARLIEST, LATEST)])
        event["connection"] = draw.choice(names)
        if word in ("quote", "rejected", "disseminated", "fill", "order", "listing", "delisting"):
            event["series"], event["underlying"] = draw.choice(series), maybe(stocks)
        if word in ("purge", "open", "halt", "close", "directed"):
            event["series"], event["underlying"] = maybe(series), maybe(stocks)
        if word in (
            "quote",
            "rejected",
            "purge",
            "directed",
            "undirected",
            "disconnect",
            "ack",
            "permission",
        ):
            event["badge"] = draw.choice(names)
        for side in (0, 1):
            if word in ("quote", "rejected", "disseminated"):
                omitted = word != "disseminated" and draw.random() < 0.3
                event["price"][side] = 0 if omitted else price()
                event["size"][side] = OMITTED if omitted else size()
            if word == "underlying" and draw.random() < 0.7:
                event["price"][side], event["size"][side] = price(), 1
        if word in ("underlying", "permission", "multiplier"):
            event["underlying"] = draw.choice(stocks)
        if word in ("fill", "order"):
            side = event["side"] = draw.randrange(2)
            event["price"][side], event["size"][side] = price(), size()
            event["badge"] = maybe(names)
            optional = word == "fill" and event["badge"]
            event["key"] = maybe(names) if optional else draw.choice(names)
        if word == "disseminated":
            event["condition"] = draw.choice([REGULAR, *b'F=-",', draw.randrange(256)])
            event["participant"] = draw.choice([0, ord("X"), draw.randrange(256)])
        if word == "gap":
            event["other_time"], event["size"][0] = draw.randint(EARLIEST, event["time"]), size()
        if word == "reset" or (word == "damage" and draw.random() < 0.5):
            event["other_time"] = draw.randint(EARLIEST, event["time"])
        if word == "disseminated" and draw.random() < 0.5:
            event["other_time"] = draw.randint(event["time"], LATEST)
        if word == "damage":
            event["condition"] = draw.choice(list(Flaw))
    return events


def written(events, format, catalog, cuts=()):
    stream = io.BytesIO()
    with EventWriter(stream, format, catalog, ["=a.log"]) as writer:
        for batch in np.split(events, cuts):
            writer.write(batch)
    return stream.getvalue()


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(("seed", "count"), [(1, 1), (2, 5), (3, 40), (4, 2000)])
def test_what_is_written_reads_back_the_same(read, format, seed, count):
    catalog = Catalog(spells_orders=True)
    events = random_events(seed, count, catalog)
    expected = described(events, catalog)
    assert read(written(events, format, catalog)) == expected


@pytest.mark.parametrize("format", FORMATS)
def test_batches_change_neither_the_bytes_nor_the_events(read, monkeypatch, format):
    monkeypatch.setattr(event_table, "BATCH_ROWS", 16)
    catalog = Catalog(spells_orders=True)
    events = random_events(5, 64, catalog)
    whole = written(events, format, catalog)
    assert written(events, format, catalog, cuts=[0, 1, 15, 50]) == whole
    monkeypatch.setattr(batches, "read_lines", partial(read_lines, batch_bytes=211))
    monkeypatch.setattr(batches, "PARQUET_ROWS", 21)
    assert read(whole) == described(events, catalog)


def test_the_text_that_is_written(saved):
    catalog = Catalog()
    events = events_in(saved(HEADER + f"{T},quote,{CALL},-B,1.5,10,,\n"), catalog)
    assert written(events, "jsonl", catalog).decode() == (
        f'{{"time":"2018-06-14T13:30:00.000000000Z","kind":"quote","series":"{CALL}","badge":"-B",'
        '"bid":1.50,"bid_size":10,"connection":"file","source":"=a.log","offset":49}\n'
    )
    assert written(events, "csv", catalog).decode().splitlines()[1] == (
        f"2018-06-14T13:30:00.000000000Z,quote,{CALL},,'-B,1.50,10,,,,,,,,file,,,,'=a.log,49"
    )
    frame = pl.read_parquet(written(events, "parquet", catalog))
    assert frame.schema["time"] == pl.Datetime("ns", "UTC")
    assert frame.select("bid", "ask", "badge").row(0) == (Decimal("1.5"), None, "-B")


@pytest.mark.parametrize("format", FORMATS)
def test_a_file_appears_whole_or_not_at_all(tmp_path, format):
    path, catalog = tmp_path / f"out[1].{format}", Catalog(spells_orders=True)
    with pytest.raises(KeyError), EventWriter(path, format, catalog, []) as writer:
        writer.write(random_events(1, 9, catalog))
        raise KeyError
    assert list(tmp_path.iterdir()) == []
    with EventWriter(path, format_of(path), catalog, []):
        assert not path.exists()
    assert list(tmp_path.iterdir()) == [path]
    assert list(read_table(path, format, "", catalog, None)) == []
    assert preview_table(path, format).disorder == 0


def test_a_target_that_cannot_be_written_is_a_usage_error(tmp_path):
    with pytest.raises(UsageError, match=r"out\.xlsx: its extension"):
        format_of(tmp_path / "out.xlsx")
    (tmp_path / "file").touch()
    for target in (tmp_path, tmp_path / "file" / "out.csv"):
        with pytest.raises(UsageError, match="choose another"):
            EventWriter(target, "csv", Catalog(), []).__enter__()


def test_each_kind_takes_its_own_cells(read):
    quote, feed, other, stock, fill, cancel, gap, damage = read(
        "time,kind,series,underlying,badge,bid,bid_size,ask,ask_size,side,price,size,order_id,"
        "condition,since,participant,connection\n"
        f"{T},quote,xyz180720c00050000,,B1,,,1.10,5,sell,9,9\n"
        f"{T},disseminated,{CALL},,,1.00,7,,,,,,,,,x,line\n"
        f"{T},disseminated,{CALL},,,1.00,7,,,,,,,F,,C\n"
        f"{T},underlying,,xyz,,,,50.01\n"
        f"{T},fill,{CALL},,B1,,,,,sell,1.10,3\n"
        f"{T},order,{CALL},,,,,,,,,0,007\n"
        f"{T},gap,,,,,,,,,,4,,,2018-06-14 09:29:59\n"
        f"{T},damage,,,,,,,,,,,,cut_short\n",
        participant="X",
    )
    assert quote == {
        **{"time": OPEN, "kind": Kind.QUOTE, "series": CALL, "underlying": "", "badge": "B1"},
        **{"price": [0, 1_100_000_000], "size": [OMITTED, 5], "connection": "file"},
        **{"key": 0, "other_time": 0, "side": 0, "condition": 0, "participant": 0},
    }
    assert (feed["size"], feed["condition"], feed["participant"]) == ([7, 0], REGULAR, ord("X"))
    assert feed["connection"] == "line"
    assert (other["kind"], other["series"], other["size"]) == (Kind.FEED_HEARTBEAT, None, [0, 0])
    assert (stock["underlying"], stock["price"][1], stock["size"]) == ("XYZ", 5001 * 10**7, [0, 1])
    assert (fill["side"], fill["price"], fill["size"]) == (1, [0, 1_100_000_000], [0, 3])
    assert (cancel["key"], cancel["size"]) == ("007", [0, 0])
    assert (gap["other_time"], gap["size"]) == (OPEN - SECOND, [4, 0])
    assert damage["condition"] == Flaw.CUT_SHORT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_offsets_lead_to_the_rows_bytes(saved, monkeypatch, encoding, end):
    monkeypatch.setattr(batches, "read_lines", partial(read_lines, batch_bytes=101))
    rows = [f'{T},purge,"Zoë{end}{number}"{end}{end}' for number in range(8)]
    before = [f"Title{end}time,kind,badge{end}" + "".join(rows[:count]) for count in range(9)]
    path, catalog = saved(before[-1].encode(encoding)), Catalog()
    events = events_in(path, catalog)
    assert events["offset"].tolist() == [len(text.encode(encoding)) for text in before[:-1]]
    assert catalog.names(events["badge"]).to_list() == [f"Zoë{end}{n}" for n in range(8)]
    assert set(events["span"]) == {UNSEQUENCED}


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\nTime;KIND;Series;Badge;Bid;Bid Size;Ask;AskSize;Note\n;;;\n"
        f'14.06.2018 09:30:00;Quote; {CALL} ;B1;1,05;10;1,1;20,0;5" wide\n',
        HEADER.replace(",", "\t") + QUOTE.replace(",", "\t").rstrip(),
        "".join('"' + line[:-1].replace(",", '","') + '"\n' for line in (HEADER, ",,\n", QUOTE)),
        HEADER + QUOTE.replace("1.05", "$1.0500000000000") + HEADER,
        f'\n{{"Time":{OPEN},"kind":"quote","series":"{CALL}","badge":"B1 ","bid":105e-2,'
        '"bid size":"10","ask":1.1,"ask_size":20.0,"side":null,"a:":{"bid":[1,":2"]}}\r\n\n',
    ],
)
def test_other_ways_to_save_one_quote(read, text):
    assert read(text) == read(HEADER + QUOTE)


@pytest.mark.parametrize(
    ("text", "after"),
    [
        ("2018-06-14T09:30:00.000000001", 1),
        ("2018-06-14 19:00:00.5+05:30", SECOND // 2),
        ("2018-06-14 13:30:00+00", 0),
        ("2018-06-14t13:30:00,25z", SECOND // 4),
        ("20180614T093000-0400", 0),
        ("20180614-09:30:00.5", SECOND // 2),
        ("2018-06-14 13:30:00.000000001000 UTC", 1),
        ("6/14/2018 12:30 PM", 3 * 3600 * SECOND),
        ("14-Jun-18 9:30", 0),
        (f"{OPEN + 1}", 1),
        (f"{OPEN + 1:,}", 1),
        ("1.528983000000000001E+18", 1),
    ],
)
def test_times(read, text, after):
    assert [row["time"] for row in read(f'time,kind\n"{text}",open\n{T},open\n')] == [
        OPEN + after,
        OPEN,
    ]


def test_json_numbers_keep_every_digit_and_keys_may_come_late(read):
    rows = read(
        f'{{"time":{OPEN + 1},"kind":"open"}}\n'
        * 2000
        + f'{{"time":"{T}","kind":"order","series":"{CALL}","order_id":123456789012345678901,'
        '"side":"buy","price":99999999.999999999,"size":1}'
    )
    assert rows[0]["time"] == OPEN + 1
    assert (rows[-1]["price"][0], rows[-1]["key"]) == (MAX_PRICE, "123456789012345678901")


@pytest.mark.parametrize(
    "column",
    [
        pl.Series("time", [OPEN]),
        pl.Series("time", [datetime(2018, 6, 14, 9, 30)], pl.Datetime("ms")),
        pl.Series("time", [datetime(2018, 6, 14, 13, 30, tzinfo=UTC)]).dt.convert_time_zone(
            "Asia/Tokyo"
        ),
        pl.Series("kind", ["quote"], pl.Categorical),
        pl.Series("series", [CALL.encode()]),
        pl.Series("bid", [1.05], pl.Float32),
        pl.Series("bid", [1.0500000000000003]),
        pl.Series("bid", [Decimal("1.05")], pl.Decimal(38, 20)),
        pl.Series("bid_size", [10.0]),
        pl.Series("bid_size", [10], pl.UInt8),
        pl.Series("underlying", [float("nan")]),
        pl.Series("underlying", [None]),
        pl.Series("notes", [[1]]),
    ],
    ids=lambda column: f"{column.name} {column.dtype}",
)
def test_parquet_types(read, column):
    frame = pl.read_csv((HEADER + QUOTE).encode(), infer_schema=False)
    assert read(frame.with_columns(column)) == read(HEADER + QUOTE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (T, "1528983000", "time: '1528983000' is too small for epoch nanoseconds"),
        (T, "9" * 20, "time: .* outside the years"),
        (T, "2602-06-14T13:30:00Z", "time: .* outside the years"),
        (T, "1.52898E+18", "time: .* not a date with a time"),
        (T, "2018-06-14", "time: .* not a date with a time"),
        (T, "2018-02-30T09:30:00", "time: .* not a date with a time"),
        (T, "2018-06-14T09:30:60", "time: .* not a date with a time"),
        (T, "2018-06-14T09:30:00.0000000001", "time: .* finer than a nanosecond"),
        (T, "2018-06-14 09:30 EST", "time: .* unclear time zone"),
        (T, "6/7/2018 09:30", "time: .* could mean 2018-06-07 or 2018-07-06"),
        (T, "2018-11-04T01:30:00", "time: .* clocks change"),
        (T, "", "time: a blank cell"),
        ("quote", "qoute", "kind: 'qoute' is not known; did you mean 'quote'"),
        ("quote", "void", "kind: 'void' is not known"),
        ("quote", "resume", "series: .* cannot narrow a resume"),
        ("quote", "fill", "size: a blank cell is not allowed in this fill"),
        (CALL, "XYZ", "series: 'XYZ' is not an OSI symbol"),
        ("B1", "", "badge: a blank cell is not allowed in this quote"),
        ("B1", "é" * 129, "badge: .* longer than 256 bytes"),
        ("1.05", "", "bid: a blank cell"),
        ("1.05", "-1", "bid: '-1' is negative"),
        ("1.05", "NaN", "bid: 'NaN' is not allowed in this quote"),
        ("1.05", "Inf", "bid: 'Inf' is not a number"),
        ("1.05", "1e999", "bid: .* above the limit"),
        ("1.05", "100000000", "bid: .* above the limit of 99999999.999999999"),
        ("1.05", "1.0000000001", "bid: .* more than 9 decimals"),
        (",10,", ",,", "bid_size: a blank cell"),
        (",10,", ",1.5,", "bid_size: '1.5' is not a whole number"),
        ("1.05,10,", '"1,05","1,000",', "bid_size: '1,000' could mean 1000 or 1;"),
    ],
)
def test_a_bad_cell_is_named(read, old, new, message):
    with pytest.raises(InputError, match=f"events: line 4, column {message}"):
        read(HEADER + QUOTE + "\n" + QUOTE.replace(old, new))


JSON = f'{{"time":"{T}","kind":"open"}}'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + QUOTE.replace("1.05", "1,05"), "line 2: '20' is beyond"),
        (HEADER + QUOTE.replace("B1", '"B1') + QUOTE, "line 2: a quotation mark"),
        (HEADER + QUOTE.replace("B1", '"B"1') + QUOTE, "line 2: a quotation mark"),
        (HEADER + QUOTE[:-8], "line 2: .* cut off"),
        (QUOTE + HEADER, "line 1: an event is above the header"),
        ("time,kind,Kind\n", "line 1: two columns are 'kind'"),
        (f"time,kind,seris\n{T},halt,{CALL}\n", "'seris' is not known; rename it to 'series'"),
        (f"time,kind,series,badge,px\n{T},quote,{CALL},B1,1\n", "no columns for their sides"),
        (f"time,kind,series,bid,offer\n{T},disseminated,{CALL},1,2\n", "rename it to 'ask'"),
        (f"time,kind,series,size\n{T},fill,{CALL},1\n", "column badge: .* or give order_id"),
        (f"time,kind,series,size,badge\n{T},fill,{CALL},1,B\n", "column side: a blank"),
        (f"time,kind,series,size,order_id\n{T},fill,{CALL},1,1.2E+15\n", "rounded by a spread"),
        ((HEADER + QUOTE).encode("utf-16")[:-1], "line 2: not valid utf-16"),
        (f"{JSON}\n{JSON[:-4]}", "line 2: .* not valid JSON"),
        (f"{JSON}\n{JSON},{JSON}", "line 2: .* not valid JSON"),
        (f'{JSON}\n{JSON[:-1]},"bid":01}}', "line 2: .* not valid JSON"),
        (f'{JSON}\n{JSON[:-1]},"bid":NaN}}', "line 2: .* has NaN"),
        (f'{JSON}\n{JSON[:-1]},"Kind":"halt"}}', "line 2: .* gives kind twice"),
        (f'{JSON}\n{JSON[:-1]},"series":[]}}', "line 2: .* list or object for series"),
        (f"{JSON}\nnull", "line 2: 'null' is not an object"),
        (f"# exported today\n{JSON}", "line 1: .* not valid JSON"),
        (f"[{JSON}]", "line 1: .* one JSON object on each line"),
        (b"PAR1 and no more", "not readable as Parquet"),
        (pl.DataFrame({"time": [1.5e18], "kind": ["open"]}), "row 0, column time: .* a float"),
        (pl.DataFrame({"time": [OPEN], "kind": [["open"]]}), "column kind: List cannot be read"),
    ],
)
def test_a_bad_table_is_refused_in_one_line(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        b"",
        bytes(range(256)),
        "8=FIX.4.4|9=5|35=0|58=time kind|10=000|\n",
        "time,price\n1,2\n",
        '{"format":1,"findings":[{"time":1,"kind":"late"}]}',
        pl.DataFrame({"time": [1]}),
    ],
)
def test_other_files_are_not_tables(saved, content):
    path = saved(content)
    assert table_format(path, path.read_bytes()) is None


@pytest.mark.parametrize("format", FORMATS)
def test_disorder_is_measured_across_batches(saved, monkeypatch, format):
    monkeypatch.setattr(batches, "read_lines", partial(read_lines, batch_bytes=150))
    monkeypatch.setattr(batches, "PARQUET_ROWS", 2)
    events = blank_events(7)
    events["kind"], events["time"] = Kind.HEARTBEAT, OPEN + np.array([0, 9, 8, 7, 6, 2, 10])
    assert preview_table(saved(written(events, format, Catalog())), format).disorder == 7
