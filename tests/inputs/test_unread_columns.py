"""A column that is not understood never widens a rule, moves a time or drops what is owed."""

import gzip
from datetime import date, time
from functools import partial

import openpyxl
import polars as pl
import pytest

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.clocks import Clocks
from firmquote.codecs.events import DOLLAR, NONE, SECOND
from firmquote.codecs.jit import joined
from firmquote.codecs.table import repeats
from firmquote.configs.errors import InputError
from firmquote.configs.load import load_settings
from firmquote.gateway.inputs.captures.table import read_table
from firmquote.gateway.inputs.reference import read_reference
from firmquote.gateway.inputs.sheets import sheet, source
from firmquote.gateway.inputs.sheets.batches import format_of_table

OPEN, HOUR = 1_528_983_000 * SECOND, 3600 * SECOND  # 2018-06-14 09:30 in New York
CALL, AT = "XYZ180720C00050000", "2018-06-14 09:30"
ASSIGNED = "member,underlying,role\nMMA,XYZ,MM\nMMB,SPX,MM\n"
OUTAGE = {"reason": "outage", "start": AT, "end": "2018-06-14 10:30"}
DAYS = {"reason": "outage", "Start Date": "2018-06-14", "End Date": "2018-06-15"}
IN_XYZ = OUTAGE | {"Underlying": "XYZ"}
MEMBER = {"Firm": "MMA", "Symbol": "XYZ", "Capacity": "MM"}
RELIEF = {"Symbol": "XYZ", "From": "2018-06-14", "To": "2018-06-14", "intraday_width": "10"}
BARE = {"time": AT, "kind": "quote", "series": CALL, "badge": "B"}
QUOTE = BARE | {"bid": "1", "bid_size": "5", "ask": "2", "ask_size": "5"}
PURGE = {"time": AT, "kind": "purge", "badge": "B"}
FORMATS = ["write_csv", "write_ndjson", "write_parquet"]


@pytest.fixture
def saved(tmp_path):
    def save(name, rows, holds, entry, format):
        path = tmp_path / name
        if callable(rows):
            rows(path)
        else:
            getattr(pl.DataFrame(rows), format)(path)
        toml = f'[[tables]]\nfiles = "own*.csv"\nholds = "{holds}"\n{entry}'
        (tmp_path / "session.toml").write_text("" if entry is None else toml)
        return path, load_settings(None, tmp_path / "session.toml")

    return save


@pytest.fixture
def listed(saved, tmp_path):
    def read(holds, rows, entry="", format="write_csv"):
        path, settings = saved("own.csv", rows, holds, entry, format)
        files = {"own.csv": path}
        if holds != "assignments":
            files["assignments.csv"] = tmp_path / "assignments.csv"
            files["assignments.csv"].write_text(ASSIGNED)
        return read_reference(files, (), settings.tables)

    return read


@pytest.fixture
def events(saved):
    def read(rows, entry=None, format="write_csv", name="own.csv"):
        (path, settings), catalog = saved(name, rows, "events", entry, format), Catalog()
        batches = read_table(path, format_of_table(path), name, catalog, None, settings)
        return joined([batch for batch, _ in batches]), catalog

    return read


@pytest.mark.parametrize(
    ("holds", "row", "heading", "cell", "effect"),
    [
        ("exclusions", DAYS, "Time Down", "15:55", "midnight"),
        ("exclusions", DAYS, "Hour", "1555", "midnight"),
        ("exclusions", DAYS, "When", "3 pm", "midnight"),
        ("exclusions", DAYS, "Notes", "down 12:40-12:45", "midnight"),
        ("exclusions", OUTAGE, "Clock", "UTC", "zone"),
        ("exclusions", OUTAGE, "Issue", "Apple Inc", "every class"),
        ("exclusions", OUTAGE, "Issue", "qqq", "every class"),
        ("exclusions", OUTAGE, "Symbols Affected", "Apple", "every class"),
        ("exclusions", OUTAGE | {"underlying": None}, "Hit", "XYZ options", "every class"),
        ("exclusions", IN_XYZ, "Exp Date", "7/20/2018", "every series"),
        ("exclusions", IN_XYZ, "C/P", "C", "every series"),
        ("exclusions", IN_XYZ, "Option Type", "Call", "every series"),
        ("exclusions", IN_XYZ, "Strike Price", "50", "every series"),
        ("exclusions", IN_XYZ, "Which", "Jul18", "every series"),
        ("exclusions", IN_XYZ, "Root", "XYZ1", "every series"),
        ("exclusions", IN_XYZ, "Firms", "MMB, MMC", "every member"),
        ("exclusions", IN_XYZ, "For", "mmb; mmc", "every member"),
        ("exclusions", IN_XYZ, "Participant", "Beta Trading", "every member"),
        ("exclusions", OUTAGE, "Status", "Denied", "not granted"),
        ("exclusions", OUTAGE, "Approved", "No", "not granted"),
        ("exclusions", OUTAGE, "Exchange", "ISE", "another exchange"),
        ("exclusions", OUTAGE, "Symbols Reported", "XYZ", "every class"),
        ("exclusions", OUTAGE | {"underlying": None}, "Notes", "XYZ only", "every class"),
        ("exclusions", OUTAGE, "Notes", "only for MMA", "every member"),
        ("assignments", MEMBER, "Active", "N", "no end"),
        ("assignments", MEMBER, "Last Day", "2018-05-31", "no end"),
        ("assignments", MEMBER, "LMM", "Y", "lower duty"),
        ("assignments", MEMBER, "Is Specialist", "Yes", "lower duty"),
        ("assignments", MEMBER, "Specialist", "MMA", "lower duty"),
        ("relief", RELIEF, "Exp Date", "7/20/2018", "every series"),
        ("directed", {"member": "MMA", "start": AT}, "Lapsed", "2018-06-15", "never end"),
        ("directed", {"member": "MMA", "start": AT}, "In", "XYZ", "every class"),
        ("assignments", MEMBER, "Lapsed", "2018-05-15", "no end"),
        ("assignments", MEMBER | {"to": None}, "Status", "Inactive", "no end"),
        ("assignments", MEMBER, "Appointment Type", "Specialist", "lower duty"),
        ("series", {"series": "SPXW180720C02700000"}, "Parent", "SPX", "not be owed"),
        ("series", {"series": "XSP180720C00270000"}, "Class", "SPX", "not be owed"),
    ],
)
def test_a_cell_that_may_fill_a_blank_is_refused_until_it_is_ignored(
    listed, holds, row, heading, cell, effect
):
    with pytest.raises(InputError, match=f"line 2, column '{heading}': .*{effect}.*ignore = "):
        listed(holds, [row | {heading: cell}])
    assert len(getattr(listed(holds, [row | {heading: cell}], f'ignore = ["{heading}"]'), holds))


@pytest.mark.parametrize("format", FORMATS[1:])
@pytest.mark.parametrize("cell", [["XYZ"], {"class": "XYZ"}])
def test_lists_and_objects_are_looked_into(listed, format, cell):
    with pytest.raises(InputError, match="'XYZ' may name a class"):
        listed("exclusions", [OUTAGE | {"x": cell}], format=format)


def test_a_workbooks_times_under_no_heading_are_seen(listed):
    book = openpyxl.Workbook()
    book.active.append(["Reason", "Start", "", "End", ""])
    book.active.append(["Outage", date(2018, 6, 14), time(15, 55), date(2018, 6, 15), time(9, 35)])
    with pytest.raises(InputError, match="'15:55:00' may be a time of day"):
        listed("exclusions", book.save)


@pytest.mark.parametrize("row", [OUTAGE, DAYS, IN_XYZ | {"Root": "XYZ"}])
def test_an_ordinary_log_of_outages_is_read(listed, row):
    remarks = {
        **{"Ticket": "INC-1234", "Comment": "Told the exchange at 10:15", "Approved By": "SPX"},
        **{"Logged At": "2018-06-14 16:05", "Root Cause": "Switch", "Issue": "Line down"},
        **{"Issue Description": "Bad cable", "Status": "Closed", "Team": "OPS", "Month": "June"},
        **{"Affected Systems": "FIX", "Office": "Chicago", "Firms": "All", "Severity": "P1"},
        **{"Urgency": "LOW", "Sev": "P1", "Component": "SQF", "Service": "Quoting", "Trader": "JS"},
        **{"MIC": "XPHL", "On Call": "J. Smith", "Exchange": "Nasdaq PHLX", "Approved": "Y"},
    }
    assert (
        listed("exclusions", [row | remarks]).exclusions == listed("exclusions", [row]).exclusions
    )


@pytest.mark.parametrize(
    "times",
    [
        {"Date": "6/14/2018", "Start Time (ET)": "9:30", "End Time": "10:30"},
        {"Date": "6/14/2018", "Start Time (CT)": "8:30", "End Time": "9:30"},
        {"Start": "6/14/2018", "Start Time": "9:30", "End": "6/14/2018", "End Time": "10:30"},
        {"start_utc": "2018-06-14 13:30", "End (EST)": "2018-06-14 10:30"},
        {"start": "2018-06-14 08:30", "end": "2018-06-14T14:30:00Z", "Time Zone": "CT"},
        {"start": "2018-06-14 08:30", "end": "2018-06-14 09:30", "UTC Offset": "-05:00"},
    ],
)
def test_times_apart_and_in_zones(listed, times):
    reference = listed("exclusions", [{"reason": "outage"} | times])
    assert [(row.start, row.end) for row in reference.exclusions] == [(OPEN, OPEN + HOUR)]
    assert "read" in reference.notices[0]


def test_no_name_is_not_every_class(listed):
    assert listed("exclusions", [IN_XYZ | {"series": "N/A"}]).exclusions[0].series is None
    assert listed("exclusions", [OUTAGE | {"Symbol": "NULL"}]).exclusions[0].underlying is None
    for cell, cause in (
        ("n/a", "names no class"),
        ("XYZ, SPX", "is not one class"),
        ("ALL", "is no class"),
        ("Equity Options", "is no class"),
    ):
        with pytest.raises(InputError, match=cause):
            listed("exclusions", [OUTAGE | {"Symbol": cell}])


@pytest.mark.parametrize(
    ("more", "last"),
    [
        ({"Expiration Date": "2018-05-15"}, date(2018, 5, 15)),
        ({"Assigned": "2018-01-02", "Removed": "2018-05-15"}, date(2018, 5, 15)),
        ({"Listing Date": "2005-01-03", "Trade Date": "2018-06-14", "Specialist": "MMB"}, date.max),
        ({"Removed": "N", "Last Updated": "2018-05-15", "As Of": "2018-05-15"}, date.max),
    ],
)
def test_an_assignments_end(listed, more, last):
    assert listed("assignments", [MEMBER | more]).assignments[0].last == last


@pytest.mark.parametrize(
    ("heading", "cells", "classes"),
    [
        ("Class", ["NDX"] * 3, ["NDX"] * 3),
        ("Und", ["NDX"] * 3, ["NDX"] * 3),
        ("underlying", ["N/A", "NULL", "NAT"], [None, None, "NAT"]),
        ("Class", ["C", "P", "C"], [None] * 3),
    ],
)
def test_the_class_beside_a_series(listed, heading, cells, classes):
    series = ["NDX180720C07000000", "NQX180720P01400000", "NQX180720C01405000"]
    found = listed("series", {"OSI Symbol": series, heading: cells}).series
    assert found["underlying"].to_list() == classes


def test_a_footer_is_skipped_with_a_notice(listed):
    reference = listed("series", {"series": [CALL, "File Creation Time: 0614201808:30"]})
    assert reference.series.height == 1 and "the footer 'File" in reference.notices[0]


@pytest.mark.parametrize(
    ("entry", "strikes", "first"),
    [
        ("price_scale = 100", [150.0, 155.0], 150),
        ("price_scale = 100", [15000, 15500], 150),
        ("price_scale = 10000", [7000, 7025], 7000),
        ("price_scale = 100\nstrike_scale = 1", [150], 150),
        ("strike_scale = 1000", [50000], 50),
        ("", [20000, 20025, 20050], 20000),
        ("price_scale = 100", [150], None),
        ("", [50000, 20000], None),
        ("", [150000], None),
    ],
)
def test_the_unit_of_a_strike(listed, entry, strikes, first):
    rows = [{"Root": "X", "Expiry": 20180720.0, "C/P": "C", "Strike": each} for each in strikes]
    if first is None:
        with pytest.raises(InputError, match=r"could be dollars or .* strike_scale = 1 or"):
            listed("series", rows, entry)
    else:
        assert listed("series", rows, entry).series["series"][0] == f"X     180720C{first:05}000"


def test_a_compressed_file_keeps_what_is_said_of_it(events):
    text = pl.DataFrame([QUOTE]).write_csv().encode()
    entry, name = 'time_zone = "America/Chicago"', "own-2.CSV.gz"
    found, catalog = events(lambda path: path.write_bytes(gzip.compress(text)), entry, name=name)
    assert found["time"].tolist() == [OPEN + HOUR]
    assert Clocks({"*.log": "UTC"}, "a.log.zst", catalog).used == {"*.log"}


@pytest.mark.parametrize("format", FORMATS)
def test_an_events_zone(events, format):
    zones = [QUOTE | {"tz": zone} for zone in ("UTC", "America/Chicago", None)]
    assert (events(zones, format=format)[0]["time"] - OPEN).tolist() == [-4 * HOUR, HOUR, 0]
    row, entry = QUOTE | {"ts_utc": "2018-06-14 13:30"}, 'columns = { time = "ts_utc" }\n'
    del row["time"]
    assert events([row], entry, format)[0]["time"].tolist() == [OPEN]
    with pytest.raises(InputError, match=r"names the zone UTC, but .* America/Chicago"):
        events([row], entry + 'time_zone = "America/Chicago"', format)
    with pytest.raises(InputError, match="'clock': 'UTC' may be the time's zone"):
        events([QUOTE | {"clock": "UTC"}], format=format)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("more", "effect"),
    [
        ({"what": "xyz"}, "every class"),
        ({"underlying_code": "QQQ"}, "every class"),
        ({"what": CALL}, "every series"),
        ({"underlying": "XYZ", "expiry": "2018-07-20"}, "every series"),
    ],
)
def test_a_purge_is_not_widened(events, format, more, effect):
    with pytest.raises(InputError, match=effect):
        events([QUOTE, PURGE | more], format=format)
    found, _ = events([QUOTE, PURGE | more], f"ignore = {list(more)}", format)
    assert found["underlying"][1] == NONE


@pytest.mark.parametrize(
    ("more", "name"),
    [
        ({"Undl": "XYZ"}, "XYZ"),
        ({"underlying": "NULL", "series": "\\N"}, ""),
        ({"Symbol": "NULL"}, ""),
        ({"underlying_px": "50.1", "underlying_bid": "50", "algo": "MM", "capacity": "P"}, ""),
        ({"reason": "RISK", "quote_id": "180614C1", "strike": "0", "asset_class": "OPT"}, ""),
    ],
)
def test_what_a_purge_covers(events, more, name):
    found, catalog = events([QUOTE, PURGE | more])
    assert (catalog.name(found["underlying"][1]), found["series"][1]) == (name, NONE)


def test_no_side_is_dropped(events):
    bid = BARE | {"Bid": "1", "Bid Size": "5"}
    found, _ = events([bid | {"Offer": "2", "Offer Qty": "5"}], "")
    assert found["price"].tolist() == [[DOLLAR, 2 * DOLLAR]]
    for row, cause in (
        (BARE | {"bp": 1.0, "bq": 5, "ap": 2.0, "aq": 5}, "no columns for their sides"),
        (bid | {"o": 2.0}, "no column ask, and 'o' went unread"),
        (BARE | {"side": "buy", "price": 1, "size": 5}, "is not read in a quote"),
    ):
        with pytest.raises(InputError, match=cause):
            events([row], "", "write_parquet")


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("heading", "usual", "odd", "effect"),
    [
        ("status", "ACCEPTED", "REJECTED", "was not firm"),
        ("reject_reason", None, "Invalid badge", "was not firm"),
        ("exchange", "PHLX", "CBOE", "another exchange"),
        ("cancel_time", None, "2018-06-14T10:00:00-04:00", "ended"),
    ],
)
def test_one_quote_that_may_not_stand_among_many(
    events, monkeypatch, format, heading, usual, odd, effect
):
    monkeypatch.setattr(repeats, "LEAST_ROWS", 1)
    monkeypatch.setattr(sheet, "LEAST_PLAIN_ROWS", 1)
    monkeypatch.setattr(source, "read_lines", partial(source.read_lines, batch_bytes=2000))
    quote = QUOTE | {"time": "2018-06-14T13:30:00Z"}
    rows = [quote | {heading: usual}] * 59
    assert len(events(rows, format=format)[0]) == 59
    with pytest.raises(InputError, match=f"'{heading}': .*{effect}"):
        events([*rows, quote | {heading: odd}], format=format)


def test_a_quotes_expiry_under_another_heading_and_a_later_rows_zone(events):
    found, _ = events([QUOTE | {"ValidUntilTime": "2018-06-14 10:30", "expiration": "2018-07-20"}])
    assert found["other_time"].tolist() == [OPEN + HOUR]
    with pytest.raises(InputError, match=r"line 3, .*zone"):
        events([QUOTE | {"Clock Zone": zone} for zone in ("ET", "CT")])


def test_a_word_for_everyone_is_no_member_and_an_expiry_type_is_read(listed):
    with pytest.raises(InputError, match="is no member of this session"):
        listed("exclusions", [OUTAGE | {"Firm": "All"}])
    rows = {"series": [CALL, "XYZ180629C00050000"], "Expiration Type": ["Standard", "Quarterly"]}
    assert listed("series", rows).series["quarterly"].to_list() == [False, True]
