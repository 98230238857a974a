"""Users' own tables: other headings, series in parts, and [[tables]] entries."""

import re
import shutil
from datetime import date, datetime, time
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import DOLLAR, OMITTED, SECOND, Kind
from firmquote.codecs.jit import joined
from firmquote.configs.errors import FirmquoteError, InputError
from firmquote.configs.load import load_settings
from firmquote.gateway import replay
from firmquote.gateway.drivers.watch.tracker import Tracker, Watched
from firmquote.gateway.inputs.captures.discover import find_inputs, find_session_file
from firmquote.gateway.inputs.captures.read import CaptureReader
from firmquote.gateway.inputs.reference import read_reference
from firmquote.gateway.tools.inspect import inspect_file
from firmquote.gateway.tools.verify import verify

EXPORT = Path(__file__).parents[1] / "traps" / "tables" / "own-export" / "session"
OPEN = 1_528_983_000 * SECOND  # 2018-06-14 09:30 in New York
CALL = "AAA   180720C00012500"
OUTAGE = "outage,2018-06-14 09:30,2018-06-14 10:30"
ASSIGNED = "member,underlying,role\nMMA,AAA,MM\n"
QUOTES = "time,kind,series,badge,bid,bid_size,ask,ask_size\n"


@pytest.fixture
def session(tmp_path):
    def read(toml="", **files):
        folder = tmp_path / "session"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        (folder / "session.toml").write_text(toml)
        for name, content in ({"events": "time,kind\n"} | files).items():
            save = (
                content if callable(content) else lambda path, text=content: path.write_text(text)
            )
            save(folder / f"{name}.csv")
        settings = load_settings(None, find_session_file([folder]))
        inputs, catalog = find_inputs([folder], tables=settings.tables), Catalog()
        reference = read_reference(inputs.references, (), settings.tables, settings.date_order)
        batches = list(CaptureReader(inputs.captures, settings, catalog, None).events())
        return reference, joined(batches) if batches else None, catalog

    return read


@pytest.mark.parametrize(
    "content",
    [
        f"OSI Symbol\nO:{CALL.replace(' ', '')}\n",
        f"Symbol,Class\n{CALL},Equity\n",
        "Symbol,Expiration,Type,Strike\nAAA,20JUL2018,c,$12.50\n",
        "Option Symbol|Expiration Date|Put/Call|Strike Price\nAAA|180720|CALL|00012500\n",
        "Underlying,Expiry,C/P,Strike\naaa,2018-07-20 00:00:00,C,12.5\n",
    ],
)
def test_a_series_list_under_other_headings(session, content):
    reference, *_ = session(series=content)
    ((series, underlying),) = reference.series.select("series", "underlying").rows()
    assert series == CALL and underlying in (None, "AAA")
    assert "is read as" in reference.notices[0]


def test_a_symbol_beside_a_series_is_its_class_unless_it_is_an_adjusted_root(session):
    rows = "SPXW180720C00012500,SPX\nAAA1180720C00012500,AAA1\n"
    assert session(series="series,Symbol\n" + rows)[0].series["underlying"].to_list() == [
        "SPX",
        None,
    ]


@pytest.mark.parametrize(
    ("toml", "other", "first"),
    [
        ("", "5/15/2018", date(2018, 6, 1)),
        ("", "15/5/2018", date(2018, 1, 6)),
        ('date_order = "dmy"', "n/a", date(2018, 1, 6)),
        ('date_order = "dmy"', "5/15/2018", date(2018, 6, 1)),
    ],
)
def test_the_order_of_dates(session, toml, other, first):
    rows = f"Firm,Ticker,Capacity,Start Date\nM,A,DPM,6/1/2018\nM,B,MM,{other}\n"
    row = session(toml, assignments=rows)[0].assignments[0]
    assert (row.first, row.role) == (first, "specialist")


def test_exclusions_by_symbol_with_dates_apart(session):
    rows = f"Reason,Date,Start Time,End Time,Symbol\noutage,6/14/2018,9:30,10:30,AAA\noutage,6/14/2018,9:30,10:30,{CALL}\n"  # noqa: E501
    found = [
        (row.start, row.underlying, row.series) for row in session(exclusions=rows)[0].exclusions
    ]
    assert found == [(OPEN, "AAA", None), (OPEN, None, CALL)]


def test_remarks_widen_nothing(session):
    rows = f"reason,start,end,Notes,Approved By,Ticket\n{OUTAGE},A line was down,JS,INC1234567\n"
    assert session(assignments=ASSIGNED, exclusions=rows)[0].exclusions[0].underlying is None


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"exclusions": f"reason,start,end,Affected\n{OUTAGE},ZZZ\n"}, "'Affected'.* every class"),
        ({"exclusions": f"reason,start,end,Notes\n{OUTAGE},only AAA\n"}, "every class"),
        ({"exclusions": f"reason,start,end,underlying,X\n{OUTAGE},,aaa\n"}, "every class"),
        ({"exclusions": f"reason,start,end,underlying,\n{OUTAGE},AAA,{CALL}\n"}, "every series"),
        ({"exclusions": f"reason,start,end,underlying,Strike\n{OUTAGE},AAA,5\n"}, "every series"),
        ({"exclusions": f"reason,start,end,underlying,Who\n{OUTAGE},AAA,MMA\n"}, "every member"),
        ({"relief": f"underlying,from,to,X\nAAA,20180614,20180614,{CALL}\n"}, "every series"),
        ({"assignments": f"Firm,Symbol,Role\nM,{CALL},MM\n"}, "Symbol: .* is a series"),
        ({"assignments": "Firm,Symbol,Role\nM,A,Head Market Maker\n"}, "role; see which duty"),
        ({"series": "Root,Expiry,C/P,Strike\nAAA,7/20/2018,C,\n"}, "line 2, .* incomplete"),
        ({"series": "series,added\nA180720C00000500,13/1/2018\nB180720C00000500,1/13/2018\n"
          "C180720C00000500,1/2/2018\n"}, "line 4, .* could mean"),
        ({"events": f'{QUOTES}2018-06-14 10:00,quote,{CALL},B,1,"1,200",2,5\n'}, "could mean"),
        ({"events": f"{QUOTES}2018-06-14 10:00,quote,{CALL},B,1,NaN,2,5\n"}, "bid_size"),
    ],
)  # fmt: skip
def test_what_could_be_misread_is_refused(session, files, message):
    with pytest.raises(InputError, match=message):
        session(**{"assignments": ASSIGNED} | files)


def test_a_later_row_proves_the_marks_of_an_event_table(session):
    rows = f'6/1/2018 10:00,quote,O:{CALL},B,1,"1,200",NaN,n/a\n6/14/2018 9:30,quote,{CALL},B,1.5,1,,\n'  # noqa: E501
    _, events, _ = session(events=QUOTES + rows)
    assert events["size"][0].tolist() == [1200, OMITTED]
    assert events["time"].tolist() == [OPEN - (13 * 48 - 1) * 1800 * SECOND, OPEN]


def test_decimal_commas_prove_that_a_point_groups(session):
    rows = QUOTES.replace(",", ";") + f"2018-06-14 10:00;quote;{CALL};B;1,05;1.200;;\n"
    assert session(events=rows)[1]["size"][0][0] == 1200


MAPPED = """[[tables]]
files = "own*"
columns = { date = "D", time = "T", kind = "A", root = "R", expiry = "E", right = "W", strike = "K", bid = "B", bid_size = "size" }
values = { badge = 7 }
kinds = { 1 = "quote", 2 = "purge" }
time_zone = "America/Chicago"
price_scale = 100
"""  # noqa: E501
ROWS = pl.DataFrame(
    {
        **{"D": [date(2018, 6, 14)] * 2, "T": [time(8, 30, 0, 250_000), time(9)], "A": [1, 2]},
        **{"R": ["AAA"] * 2, "E": [date(2018, 7, 20), None], "W": ["C", None], "K": [1250, None]},
        **{"B": [105, None], "size": [10, None]},
    }
)


def as_workbook(path):
    book = openpyxl.Workbook()
    for row in (ROWS.columns, *ROWS.rows()):
        book.active.append(row)
    book.save(path)


@pytest.mark.parametrize(
    "save", [ROWS.write_csv, ROWS.write_ndjson, ROWS.write_parquet, as_workbook]
)
def test_a_mapping_reads_every_format(session, save):
    _, (quote, purge), catalog = session(MAPPED, own=save)
    assert (quote["time"], quote["price"][0]) == (OPEN + SECOND // 4, 105 * DOLLAR // 100)
    assert catalog.symbols(quote["series"].reshape(1)).to_list() == [CALL]
    assert (catalog.name(quote["badge"]), quote["size"][0]) == ("7", 10)
    assert (purge["kind"], catalog.name(purge["underlying"])) == (Kind.PURGE, "AAA")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (', 2 = "purge"', "", "line 3, column 'A': '2' is not among the kinds"),
        ('"purge"', '"purje"', "did you mean 'purge'"),
        ('"B"', '"BB"', "no column 'BB', which its"),
        ("bid =", "bdi =", "no column 'bdi'; did you mean 'bid'"),
        ("Chicago", "Chicag", "time_zone"),
        ("100", "7", "price_scale"),
    ],
)
def test_a_wrong_mapping_is_named(session, old, new, message):
    with pytest.raises(FirmquoteError, match=message):
        session(MAPPED.replace(old, new), own=ROWS.write_csv)


def test_lists_of_one_kind_are_joined_and_one_file_may_be_two_kinds(session):
    entry = '[[tables]]\nfiles = "desk*"\nholds = "{}"\ncolumns = {{ member = "Who" }}\n'
    toml = entry.format("badges") + entry.format("assignments") + 'values = { role = "LMM" }'
    desk = pl.DataFrame({"Who": ["M"], "Badge": ["B1"], "Symbol": ["BBB"]}).write_parquet
    reference, *_ = session(toml, desk=desk, assignments=ASSIGNED)
    assert [row.underlying for row in reference.assignments] == ["AAA", "BBB"]
    assert reference.members == {"B1": "M"}
    with pytest.raises(InputError, match="says otherwise of 'B1'"):
        session(toml, desk=desk, badges="badge,member\nB1,N\n")


def test_a_mapped_list_of_exclusions_is_not_widened_either(session):
    toml = '[[tables]]\nfiles = "down.csv"\nholds = "exclusions"\nvalues = { reason = "outage" }'
    rows = pl.DataFrame({"start": [datetime(2018, 6, 14)], "end": ["2018-06-15"], "Hit": ["AAA"]})
    for save in (rows.write_ndjson, rows.write_parquet):
        with pytest.raises(InputError, match="every class"):
            session(toml, down=save)


def test_every_command_finds_the_mapping(tmp_path):
    folder = shutil.copytree(EXPORT, tmp_path / "session")
    (folder / "series.csv").rename(tmp_path / "occ.txt")
    with (folder / "session.toml").open("a") as file:
        file.write('[[tables]]\nfiles = "../occ.txt"\nholds = "series"\n')
    (export,) = (folder / "exports").iterdir()
    for paths in ([folder], [folder / "session.toml", folder / "assignments.csv", export]):
        (day,) = replay(*paths, out=tmp_path / "out")
        assert [(row.percent, row.percent_low) for row in day.verdicts] == [(55, None)]
        assert [check.faults for check in verify(tmp_path / "out")] == [[]]
    assert inspect_file(export, load_settings()).messages == {"purge": 1, "quote": 2}
    tracker = Tracker(Watched(path=folder, out=tmp_path / "out"))
    tracker.catch_up()
    assert tracker.live.market.reference.series.height == 2
    assert tracker.live.captured.count(Kind.QUOTE) == 2


def test_the_refusal_gives_the_entry_that_reads_the_table(tmp_path):
    folder = shutil.copytree(EXPORT, tmp_path / "session")
    (folder / "session.toml").unlink()
    with pytest.raises(InputError, match="no captures found") as refusal:
        replay(folder)
    keys = r" (?=(files|columns|values|kinds|time_unit|price_scale) =)"
    entry = re.sub(keys, "\n", "[[tables]]" + str(refusal.value).partition("[[tables]]")[2])
    (folder / "session.toml").write_text(entry.replace("YOUR-BADGE", "MMA"))
    assert [row.percent for row in replay(folder)[0].verdicts] == [55]
