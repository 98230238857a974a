"""The day's and the month's pages, read in a real browser."""

import csv
import json
import re
import shutil
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import product
from pathlib import Path

import msgspec
import polars as pl
import pytest
from playwright.sync_api import sync_playwright
from support.writing import CALL, DATE, ns, write_table

from firmquote.gateway import replay
from firmquote.gateway.drivers.certify import certificate
from firmquote.gateway.inputs.trading_days import trade_dates
from firmquote.gateway.outputs.phrases import ns_text
from firmquote.gateway.outputs.report.chart import BIN_NS, Axis, Bin, chart
from firmquote.gateway.outputs.report.day_page import day_page
from firmquote.gateway.outputs.results.reviews import add_review
from firmquote.gateway.tools.month import report_months
from firmquote.replay.duty.ledger import CAUSE_COLUMNS

CASES = Path(__file__).parents[1] / "cases"
NAMES = ["<script>", "=1+1", '"><img src=x>', "W" * 60]
DAY, MONTH, INDEX = f"{DATE}/report.html", "report-2018-06.html", "index.html"
PRINTED_WIDTH = 680  # A4 less the margins, in CSS pixels
BROKEN_NUMBERS = """[...document.querySelectorAll(".fraction")].filter(fraction => {
    const number = new Range(), whole = fraction.previousSibling;
    number.setStart(whole, whole.data.search(/[0-9,]+$/));
    number.setEndAfter(fraction);
    const boxes = [...number.getClientRects()];
    return boxes.some(box => box.top >= boxes[0].bottom);
}).map(fraction => fraction.parentNode.innerText)"""
PRINTED_MARGINS = """[...document.styleSheets[0].cssRules]
    .filter(rule => rule instanceof CSSPageRule)
    .flatMap(rule => [...rule.cssRules]).map(box => box.style.content).join()"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("the pages are tested in Chromium, which is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    page = browser.new_page()
    yield page
    page.close()


@pytest.fixture(scope="module")
def odd_names(tmp_path_factory):
    session, out = tmp_path_factory.mktemp("session"), tmp_path_factory.mktemp("out[1]")
    wide = {"series": CALL, "bid": 1, "bid_size": 1, "ask": 9, "ask_size": 1}
    quotes = [(1, "quote", wide | {"badge": name}) for name in NAMES]
    write_table(session / "=<b>.jsonl", [(0, "open", {}), *quotes, (600, "close", {})])
    replay(session, out=out, rulebook="nom")
    report_months(out, [Decimal(100)])
    return out


@pytest.fixture(scope="module")
def large(odd_names, tmp_path_factory):
    """Synthetic: 50 members, a million series in 5,000 classes, and 5,000 inputs."""
    out = shutil.copytree(odd_names, tmp_path_factory.mktemp("large") / "out")
    folder, number = out / DATE, pl.int_range(1_000_000)
    member = {"member": pl.format("M{}", number // 20_000), "role": pl.lit("market_maker")}
    ledger = pl.select(
        **member,
        underlying=pl.format("C{}", number % 5_000),
        series=pl.format("S{}", number),
        quoted_ns=pl.lit(10**15),  # so that a member's total passes 2**63
        eligible_ns=pl.lit(10 * 10**15),
        **dict.fromkeys((*CAUSE_COLUMNS, "excluded_ns", "exempt_ns"), pl.lit(10**15)),
    )
    ledger.write_parquet(folder / "ledger.parquet")
    bins = pl.select(start=pl.int_range(78) * BIN_NS + ns(-1800), quoted_ns=pl.int_range(78))
    ledger.select(*member).unique().join(bins, how="cross").with_columns(
        pl.col("start").cast(pl.Datetime("ns", "UTC")), eligible_ns=78
    ).write_parquet(folder / "intraday.parquet")
    day, manifest = (
        json.loads((folder / f"{n}.json").read_text()) for n in ("verdicts", "manifest")
    )
    long = {"quoted_seconds": "9243000000.123456789", "eligible_seconds": "23400000000.123456789"}
    day["verdicts"] = [day["verdicts"][0] | long | {"member": f"M{n}"} for n in range(50)]
    manifest["inputs"] *= 5_000
    (folder / "verdicts.json").write_text(json.dumps(day))
    (folder / "manifest.json").write_text(json.dumps(manifest))
    (out / DAY).write_bytes(day_page(folder))
    report_months(out)
    return out


@pytest.fixture(scope="module")
def quarter(tmp_path_factory):
    """One replayed day of 40 members, stored under 60 dates. The last member fails on Thursdays."""
    session, out = tmp_path_factory.mktemp("session"), tmp_path_factory.mktemp("quarter")
    quote = {"series": CALL, "bid": 1, "bid_size": 1, "ask": 2, "ask_size": 1}
    names = [*NAMES, *(f"M{n}" for n in range(36))]
    quotes = [(n + 0.123456, "quote", quote | {"badge": name}) for n, name in enumerate(names)]
    quotes[-1] = (300, *quotes[-1][1:])
    write_table(session / "day.jsonl", [(0, "open", {}), *quotes, (600, "close", {})])
    (session / "exclusions.csv").write_text(
        f"reason,start,end,member\noutage,2018-06-13T15:00,{DATE}T10:00:01.2345678,M1\n"
        f"limit_state,{DATE}T10:02,{DATE}T10:03,\noutage,2018-06-15T10:00,2018-06-15T11:00,\n"
    )
    replay(session, out=out)
    for day in trade_dates(date(2018, 5, 1), date(2018, 7, 26)):
        if str(day) not in (DATE, "2018-06-20"):
            folder = shutil.copytree(out / DATE, out / str(day))
            for path in folder.glob("*.json"):
                content = json.loads(path.read_text()) | {"date": str(day)}
                for row in content.get("verdicts", ()) if day.weekday() != 3 else ():
                    row |= {
                        "verdict": "pass",
                        "percent": max(row["percent"], 75),
                        "percent_low": None,
                    }
                path.write_text(json.dumps(content))
    for day in (7, 21):
        add_review(out, date(2018, 6, day), NAMES[2], "W" * 1_200, datetime.now(UTC))
    with (out / "2018-06-21" / "manifest.json").open("a") as file:
        file.write("\n")
    report_months(out)
    return out


def cells(page, selector):
    texts = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    return page.locator(f"{selector} tbody tr").evaluate_all(texts)


def test_the_filing_s_example_reads_as_it_should(page, tmp_path):
    replay(CASES / "rule-1081-example" / "session", out=tmp_path)
    page.goto((tmp_path / DAY).as_uri())
    assert cells(page, "#verdicts + table") == [
        ["MMA", "market maker", "PASS", "60.07%", "60%", "166.2 s to spare", "148,692", "247,543"]
    ]
    *causes, unquoted, _, _ = (
        int(row[1].replace(",", "")) for row in cells(page, ".pair > :first-child")
    )
    assert sum(causes) == unquoted == 247_543 - 148_692
    assert [heading.get_attribute("id") for heading in page.locator("h2").all()] == [
        *("verdicts", "members", "dissemination", "findings"),
        *("assumptions", "notices", "inputs", "settings"),
    ]
    for file in json.loads((tmp_path / DATE / "manifest.json").read_text())["inputs"]:
        assert file["sha256"] in page.inner_text("#inputs + table")
    plot, line = (page.locator(part).bounding_box() for part in (".plot > svg", "line.required"))
    assert (line["y"] - plot["y"]) / plot["height"] == pytest.approx(0.4, abs=0.02)


def test_the_older_duty_shows_series_and_the_line_that_covers_one(page, tmp_path):
    replay(CASES / "older-duty" / "session", out=tmp_path)
    report_months(tmp_path)
    page.goto((tmp_path / DAY).as_uri())
    assert cells(page, "#verdicts + table")[0][2:6] == [
        "FAIL",
        "0 of 5 series",
        "3",
        "3 series short",
    ]
    assert page.locator("text.required").all_text_contents() == ["90%", "90%"]
    page.goto((tmp_path / MONTH).as_uri())
    assert cells(page, "#verdicts + table")[0][2:5] == ["FAIL", "0 covered", "3"]


@pytest.mark.parametrize("name", [DAY, MONTH])
def test_names_stay_text_and_nothing_is_fetched(page, odd_names, name):
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto((odd_names / name).as_uri())
    members = [row[0] for row in cells(page, "#verdicts + table") if len(row) > 1]
    assert sorted(members) == sorted(NAMES)
    assert page.locator("script, img, iframe, object, [src]").count() == 0
    assert "'=" not in page.inner_text("body")
    assert (len(requests), complaints) == (1, [])
    assert page.pdf().startswith(b"%PDF")


def test_names_stay_text_in_every_csv(odd_names):
    named = set()
    for path in odd_names.rglob("*.csv"):
        found = {cell for row in csv.reader(path.read_text().splitlines()) for cell in row}
        assert not [cell for cell in found if cell.startswith(("=", "+", "-", "@"))], path
        if {"'=1+1", "<script>"} <= found:
            named.add(path.name)
    assert named >= {"verdicts.csv", "findings.csv"}


@pytest.mark.parametrize(
    ("results", "name"),
    [*product(["odd_names", "large"], [DAY, MONTH]), *product(["quarter"], [MONTH, INDEX])],
)
def test_nothing_runs_off_the_side(page, request, results, name):
    page.goto((request.getfixturevalue(results) / name).as_uri())
    for media, width in (*(("screen", w) for w in (320, 880, 1400)), ("print", PRINTED_WIDTH)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width, media


def test_a_large_day_stays_small_and_says_what_it_leaves_out(large):
    text = (large / DAY).read_text()
    assert len(text.encode()) < 5_000_000
    assert text.count("5 of 5,000 with a loss") == text.count(">180,000,000,000<") == 50
    assert "Showing 1,000 of 5,000 inputs" in text


def test_the_page_is_the_same_wherever_the_folder_lies(odd_names, tmp_path):
    moved = shutil.copytree(odd_names / DATE, tmp_path / DATE)
    assert day_page(moved) == (odd_names / DAY).read_bytes()


def test_a_chart_joins_equal_neighbours_and_leaves_a_halt_blank():
    bins = [Bin(place * BIN_NS, quoted, 10) for place, quoted in ((0, 6), (1, 6), (3, 6), (4, 5))]
    drawn = chart(bins, Axis(0, 5), Decimal(60))
    assert drawn.enough == "M0 1000v-600h2v600zM3 1000v-600h1v600z"
    assert drawn.short == "M4 1000v-500h1v500z"
    assert drawn.eligible == "M0 1000v-1000h2v1000zM3 1000v-1000h2v1000z"


def test_the_index_has_every_day_member_and_review(page, quarter):
    page.goto((quarter / INDEX).as_uri())
    links = set(page.locator("a").evaluate_all("all => all.map(a => a.getAttribute('href'))"))
    pages = {path.relative_to(quarter).as_posix() for path in quarter.rglob("report*.html")}
    assert links - {"#reviews"} == pages and len(pages) == 60 + 3
    assert page.locator(".calendar td.fail").count() == 13
    assert page.locator(".calendar td.missing").all_inner_texts() == ["20\nno result"]
    waiting = {day: rest for day, *rest in cells(page, "#unreviewed")}
    assert len(waiting) == 12 and "2018-06-07" not in waiting
    assert waiting["2018-06-21"] == ["M35", "replaced since review"]
    assert [(row[1], len(row[3]), row[4].split("\n")[0]) for row in cells(page, "#reviewed")] == [
        (NAMES[2], 1_200, "as stored now"),
        (NAMES[2], 1_200, "since replaced, with the same verdicts"),
    ]
    assert page.locator(".history").count() == 40
    assert page.locator("script, img, [src]").count() == 0
    worst = page.locator(".history").first
    assert "M35" in worst.inner_text() and worst.locator("path > title").count() == 60
    good, line, bad = (
        worst.locator(f"path.{kind}").first.evaluate("path => path.getBBox().y")
        for kind in ("pass", "required", "fail")
    )
    assert (100 - good, 100 - line, 100 - bad) == (75, 60, 50)


def test_the_month_has_each_day_s_percentage(page, quarter):
    page.goto((quarter / MONTH).as_uri())
    own = [cell for row in cells(page, ".daily") if row[0].startswith("M35 ") for cell in row[1:]]
    assert len(own) == 20 and own[:5] == ["75", "75", "75", "75", "50.0✗"]
    assert [row[0] for row in cells(page, "#unreviewed")] == [DATE, "2018-06-21", "2018-06-28"]


def test_a_day_lists_the_exclusions_that_its_rulebook_applied(page, quarter):
    page.goto((quarter / DAY).as_uri())
    assert cells(page, "#exclusions + table") == [
        ["outage", "2018-06-13 15:00:00", "10:00:01.234", "M1", "all", "all"]
    ]


@pytest.mark.parametrize(("name", "when"), [(DAY, DATE), (MONTH, "2018-06"), (INDEX, "2018-07-26")])
def test_a_page_is_fit_to_file(page, quarter, name, when):
    page.goto((quarter / name).as_uri())
    assert "Rule 1081, filing SR-Phlx-2018-22" in page.inner_text("#rules")
    assert when in page.evaluate(PRINTED_MARGINS)
    assert not re.findall(r"\d\.\d{4}", page.inner_text("body"))


def test_no_filing_is_claimed_for_what_the_user_set(tmp_path):
    session = shutil.copytree(CASES / "rule-1081-example" / "session", tmp_path / "session")
    (session / "session.toml").write_text("intraday_width = 6")
    replay(session, out=tmp_path)
    assert "phlx-1081 is not as shipped in intraday_width" in (tmp_path / DAY).read_text()
    (session / "session.toml").write_text('name = "desk"\ncitation = "Rule <9>"')
    replay(session, out=tmp_path)
    text = (tmp_path / DAY).read_text()
    assert "checked it against no filing" in text and "SR-Phlx" not in text
    assert "Cited by the user</dt><dd>Rule &lt;9&gt;." in text


def test_seconds_are_rounded_but_never_to_nothing():
    times = 0, 1, 500_000, 10**10, 1_234_567_890_123
    assert list(map(ns_text, times)) == ["0", "under 0.001", "0.001", "10", "1,234.568"]


def test_the_certificate_keeps_each_number_on_one_line(page, tmp_path):
    stored = CASES.parent / "releases" / "0.1.0" / "certificate" / "certificate.json"
    graded = msgspec.json.decode(stored.read_bytes(), type=certificate.Certificate)
    certificate.write(graded, tmp_path)
    page.goto((tmp_path / "certificate.html").as_uri())
    assert graded.started[:10] in page.evaluate(PRINTED_MARGINS)
    for width in (320, PRINTED_WIDTH, 880):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.locator(".fraction").count() and page.evaluate(BROKEN_NUMBERS) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
