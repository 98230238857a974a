from datetime import date, time
from decimal import Decimal

import pytest

from firmquote.codecs.events import DOLLAR, SECOND
from firmquote.configs.errors import InputError
from firmquote.gateway.inputs.reference import read_reference
from firmquote.replay.market.reference import (
    SERIES_SCHEMA,
    Assignment,
    ClassTerms,
    DirectedSpell,
    Exclusion,
    Reference,
    Relief,
)

OPEN = 1_528_983_000 * SECOND  # 2018-06-14 09:30 in New York
HOUR = 3600 * SECOND
DAY = date(2018, 6, 14)
CALL, PUT = "XYZ   180720C00050000", "XYZ1  180720P00050000"
ASSIGNED = "member,underlying,role,from,to\n"
EXCLUDED = "reason,start,end,member,underlying,series\n"
RELIEVED = "underlying,from,to,series,intraday_width,opening_multiplier\n"


@pytest.fixture
def read(tmp_path):
    def read(**contents):
        files = {f"{name}.csv": tmp_path / f"{name}.csv" for name in contents}
        for path, content in zip(files.values(), contents.values(), strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_reference(files)

    return read


def test_without_files_everything_is_the_default(tmp_path):
    assert read_reference({"session.toml": tmp_path / "session.toml"}) == Reference()


def test_every_file(read):
    reference = read(
        assignments=ASSIGNED + "NA,xyz,Remote Specialist,2018-06-14,\n0123,TRUE,RSQT,,2018-06-14\n",
        badges="badge,member\n007,0123\nb1,NA\nb1,NA\n",
        classes="underlying,min_size,mitigation_percent,tick,closes,kind\n"
        "spx,10,12.5%,All Penny,4:15 PM,Index\nXYZ,,,,,\n",
        exclusions=EXCLUDED
        + "Limit State,2018-06-14 09:30,2018-06-14T14:30:00Z,NA,xyz,XYZ180720C00050000\n",
        directed="member,start,end\nNA,2018-06-14,\n",
        relief=RELIEVED + "XYZ,2018-06-14,2018-06-14,,$10,\nXYZ,2018-06-14,2018-06-14,,,2.5\n",
    )
    assert reference == Reference(
        assignments=(
            Assignment(member="NA", underlying="XYZ", role="specialist", first=DAY),
            Assignment(member="0123", underlying="TRUE", role="market_maker", last=DAY),
        ),
        members={"007": "0123", "b1": "NA"},
        classes={
            "SPX": ClassTerms(
                min_size=10,
                mitigation_percent=Decimal("12.5"),
                tick="all_penny",
                closes=time(16, 15),
                kind="index",
            ),
            "XYZ": ClassTerms(),
        },
        exclusions=(
            Exclusion(
                reason="limit_state",
                start=OPEN,
                end=OPEN + HOUR,
                member="NA",
                underlying="XYZ",
                series=CALL,
            ),
        ),
        directed=(DirectedSpell(member="NA", start=OPEN - 19 * HOUR // 2),),
        relief=(
            Relief(underlying="XYZ", first=DAY, last=DAY, intraday_width=10 * DOLLAR),
            Relief(underlying="XYZ", first=DAY, last=DAY, opening_multiplier=Decimal("2.5")),
        ),
    )


def test_the_series_list(read):
    series = read(
        series="series,underlying,quarterly,adjusted,added\n"
        f"{CALL},xyz,Y,,2018-06-14\nxyz1180720p00050000,,,TRUE,\n"
        "XYZ 180720C00050000,XYZ,1,no,6/14/18"
    ).series
    assert series.schema == SERIES_SCHEMA
    assert series.rows() == [
        (CALL, "XYZ", True, False, DAY, None),
        (PUT, None, False, True, None, None),
    ]
    assert read(series=f"series\n{PUT}\n").series.rows() == [(PUT, None, False, None, None, None)]


def test_a_header_alone_is_an_empty_list(read):
    reference = read(series="series", assignments=ASSIGNED, exclusions=EXCLUDED, relief=RELIEVED)
    assert (reference.series.schema, reference.series.height) == (SERIES_SCHEMA, 0)
    assert reference.assignments == reference.exclusions == reference.relief == ()


BADGES = "badge,member\nB1,Société\n"


@pytest.mark.parametrize(
    "content",
    [
        *(BADGES.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        *(BADGES.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n,\n", ",,\n")),
        *(BADGES.replace(",", mark) for mark in (";", "\t", "|", " , ", "\u00a0,")),
        "Badges of each member,\n\n Badge ,MEMBER\nB1,Société",
        'notes,member,badge\n"a, ""b""\nc","Société", "B1"\n',
    ],
)
def test_files_are_read_as_saved(read, content):
    assert read(badges=content).members == {"B1": "Société"}


@pytest.mark.parametrize(
    "text",
    [
        *("20180614", "2018/6/14", "6/14/2018", "14/06/2018", "14.06.2018", "14-Jun-18"),
        *("June 14th, 2018", "Thursday, 14 June 2018", "2018-06-14 00:00:00", "6/14/2018 0:00"),
    ],
)
def test_dates(read, text):
    assert read(assignments=f'{ASSIGNED}M,X,MM,"{text}"\n').assignments[0].first == DAY


@pytest.mark.parametrize(
    ("text", "cents"),
    [("7,5", 750), ("7.5", 750), ("0,250", 25), ("1.234,50", 123450), ("1,234.5", 123450)],
)
def test_decimal_marks(read, text, cents):
    content = f"underlying;from;to;intraday_width\nX;2018-06-14;2018-06-14;{text}\n"
    assert read(relief=content).relief[0].intraday_width == cents * DOLLAR // 100


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("series", "", "line 1: it is empty"),
        ("series", f"{CALL}\n", "line 1: no header"),
        ("series", b"PK\x03\x04\x14\x00", "it is a workbook"),
        ("series", "series\n\nXYZ   180231C00050000\n", "line 3, column series: .* not an OSI"),
        ("series", "series\nXYZABCD180720C0005000\n", "line 2, column series: .* not an OSI"),
        ("series", f"series,quarterly\n{CALL},maybe\n", "line 2, column quarterly: 'maybe'"),
        ("series", f"series,quarterly\n{CALL},y\n{CALL},n\n", "line 3, .* also on line 2"),
        ("series", f"series,added\n{CALL},01/02/2018\n", "line 2, .* 2018-01-02 or 2018-02-01"),
        ("series", f"series,added\n{CALL},14/06/18\n", "line 2, .* 2014-06-18 or 2018-06-14"),
        ("series", f"series,added\n{CALL},43265\n", "line 2, .* spreadsheet's day number"),
        ("assignments", "member,underlyng,role\n", "line 1: .* rename 'underlyng'"),
        ("assignments", ASSIGNED + "M,X,specalist\n", "line 2, .* did you mean 'specialist'"),
        ("assignments", ASSIGNED + "M,X,Directed\n", "line 2, .* directed.csv"),
        ("assignments", ASSIGNED + ",X,MM\n", "line 2, column member: a blank cell"),
        (
            "assignments",
            ASSIGNED + "M,X,MM,2018-06-14,2018-06-13\n",
            "line 2, column to: .* before",
        ),
        ("badges", "badge,member\nB1,A\nB2,A\nB1,B\n", "line 4, column badge: 'B1' .* line 2"),
        ("badges", "badge,member\nB1,Acme, Inc\n", "line 2: 'Inc' is beyond"),
        ("classes", "underlying,mitigation_percent\nX,20.01\n", "line 2, .* the limit of 20;"),
        ("classes", "underlying;min_size\nX;1.000\n", "line 2, .* could mean 1000 or 1;"),
        ("badges", "badge,member\nB1\0,A\n", "line 2, column badge: .* control character"),
        ("classes", "underlying\n\uff38YZ\n", "line 2, column underlying: .* plain letters"),
        ("classes", "underlying,min_size\nX,0\n", "line 2, column min_size"),
        ("classes", "underlying,min_size\nX,2\nx,3\n", "line 3, .* also on line 2"),
        ("classes", "underlying,closes\nX,4:15\n", "line 2, .* 24-hour clock"),
        (
            "exclusions",
            EXCLUDED + "outage,2018-06-15,2018-06-14\n",
            "line 2, column end: .* before",
        ),
        ("exclusions", EXCLUDED + "outage,2018-06-14,2018-06-15,,,XYZ\n", "line 2, .* not an OSI"),
        ("directed", "member,start\nM,2018-03-11 02:30\n", "line 2, .* clocks change"),
        ("directed", "member,start\nM,2018-11-04 01:30\n", "line 2, .* clocks change"),
        ("relief", RELIEVED + "X,2018-06-14,2018-06-14,X,6\n", "line 2, .* not an OSI"),
        (
            "relief",
            RELIEVED + "X,2018-06-01,2018-06-14,,6\nX,2018-06-14,2018-06-20,,7\n",
            "line 3, .* also on line 2",
        ),
    ],
)
def test_a_mistake_is_named(read, name, content, message):
    with pytest.raises(InputError, match=f"{name}.csv: {message}"):
        read(**{name: content})


@pytest.mark.parametrize(
    ("files", "notice"),
    [
        ({"series": "series,quaterly,notes\n"}, "'quaterly' is ignored; did you mean 'quarterly'"),
        ({"assignments": "member,underlying,role,Good Until\n"}, "did you mean 'to'"),
        ({"assignments": "member,underlying,role,End Date\n"}, "'End Date' is read as to"),
        ({"badges": BADGES.encode("cp1252")}, "read as Windows-1252"),
        ({"assignments": ASSIGNED + "MMA,X,MM\nmma.,Y,MM\n"}, "'MMA' and 'mma.' are taken for two"),
        ({"badges": "B0,M\n" + BADGES}, "from 'B0,M' to there is skipped"),
        ({"exclusions": EXCLUDED + "outage,2018-06-14,2018-06-14\n"}, "covers no time"),
        ({"assignments": ASSIGNED, "directed": "member,start\nmma,2018-06-14\n"}, "'mma'"),
        ({"relief": RELIEVED + "X,2018-06-14,2018-06-14\n"}, "neither intraday_width"),
    ],
)
def test_what_may_be_a_mistake_gets_a_notice(read, files, notice):
    (given,) = read(**files).notices
    assert notice in given
