"""A verdict's basis goes wherever the verdict goes. The stored days here are edited by hand."""

import csv
import json
from datetime import date, datetime
from decimal import Decimal
from html import unescape
from pathlib import Path

import polars as pl
import pytest
from msgspec.structs import replace

from firmquote.gateway import replay
from firmquote.gateway.commands.explain import explain
from firmquote.gateway.commands.month import month
from firmquote.gateway.drivers.watch.screen import alert_line, projection_table
from firmquote.gateway.outputs.mqtt.payloads import payload, summary
from firmquote.gateway.outputs.report.day_page import day_page
from firmquote.gateway.outputs.results.files import read_manifest, verdict_files
from firmquote.gateway.outputs.terminal import console, show_day
from firmquote.replay.duty.alerts import Alert
from firmquote.replay.duty.projection import Projection
from firmquote.replay.verdicts import Dissemination, Opening, Verdict

SESSION = Path(__file__).parents[1] / "cases" / "older-duty" / "session"
DATE = date(2018, 6, 14)
LACK = {"missing": "=<b>.log stops at 10:00:00", "settled_by": "add the rest of that capture"}
SENTENCE = "=<b>.log stops at 10:00:00. To settle it, add the rest of that capture."
BASIS = {"assumed": ("open at 09:30",), "stated": ("one_direction = true", "other = 1")}
FEED = Dissemination(
    verdict="inconclusive",
    expected=3,
    observed=2,
    captured="partial_book",
    checked_percent=Decimal("99.5"),
    missing="line 1 has a gap",
    settled_by="add line B",
)
OPENING = Opening(verdict="inconclusive", missing="a quote was lost", settled_by="add its log")


def unseen(member, role="market_maker", **more):
    zero = dict.fromkeys(
        ("quoted_seconds", "eligible_seconds", "percent", "percent_low"), Decimal()
    )
    figures = zero | {"percent_high": Decimal(100), "required_percent": Decimal(60)}
    return Verdict(
        member=member, role=role, verdict="inconclusive", **figures | LACK | BASIS | more
    )


def store(out, day):
    for name, content in verdict_files(day, read_manifest(out, DATE)).items():
        (out / str(DATE) / name).write_bytes(content)
    (out / str(DATE) / "report.html").write_bytes(day_page(out / str(DATE)))
    return day


def page_text(path):
    assert "<b>.log" not in path.read_text()
    return unescape(path.read_text())


@pytest.fixture(params=["phlx-1081", "phlx-1014"])
def day(request, tmp_path):
    """NONE has no ledger rows, and ZERO only rows with no eligible time."""
    (day,) = replay(SESSION, out=tmp_path, rulebook=request.param)
    for name in ("ledger", "ineligible"):
        path = tmp_path / str(DATE) / f"{name}.parquet"
        rows = pl.read_parquet(path.read_bytes())
        zero = rows.filter(member="SPEC").with_columns(
            pl.selectors.ends_with("_ns") * 0, member=pl.lit("ZERO")
        )
        owed = (pl.col("member") == "ZERO").cast(pl.Int64) * 10**9
        rows = pl.concat([rows, zero]) if name == "ledger" else rows
        rows.with_columns(eligible_low_change_ns=owed).write_parquet(path)
    counts = dict.fromkeys(("covered", "needed", "counted"), 0) if "1014" in request.param else {}
    rows = [replace(row, **BASIS) for row in day.verdicts]
    rows += [unseen("NONE", margin_low=Decimal("-1.5")), unseen("ZERO", "specialist", **counts)]
    whole = {"dissemination": FEED, "opening": OPENING, "stated": BASIS["stated"]}
    return store(tmp_path, replace(day, verdicts=tuple(rows), **whole))


def test_the_terminal_gives_each_premise_once_and_each_doubt_a_line(day, capsys):
    show_day(day)
    lines = capsys.readouterr().out.splitlines()
    assert f"NONE as market_maker is inconclusive: {SENTENCE}" in lines
    assert f"ZERO as specialist is inconclusive: {SENTENCE}" in lines
    assert [line for line in lines if "09:30" in line or "one_direction" in line] == [
        "Assumed: open at 09:30 (every quoting verdict)",
        "Stated by the user: one_direction = true (every quoting verdict)",
    ]
    assert "  Inconclusive: a quote was lost. To settle it, add its log." in lines
    assert "  Inconclusive: line 1 has a gap. To settle it, add line B." in lines
    assert any("99.5% of its messages checked" in line for line in lines)


def test_the_table_holds_plain_text_that_a_spreadsheet_will_not_run(day, tmp_path):
    with (tmp_path / str(DATE) / "verdicts.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["member"] == "NONE")
    assert row["stated"] == "one_direction = true; other = 1"
    assert row["missing"] == "'" + LACK["missing"] and "margin_low" not in row


def test_the_page_of_the_day(day, tmp_path):
    text = page_text(tmp_path / str(DATE) / "report.html")
    assert text.count(f"Inconclusive: {SENTENCE}") == 4  # in the table, and in each member's part
    assert text.count("The captures show no eligible time.") == 2
    assert "These are the user's own statements." in text
    assert "To settle it, add line B." in text and "To settle it, add its log." in text


@pytest.mark.parametrize("member", ["NONE", "ZERO"])
def test_explain(day, tmp_path, capsys, member):
    assert explain(tmp_path, datetime(2018, 6, 14), member) == 0
    text = capsys.readouterr().out
    assert f"inconclusive, no eligible time seen\nInconclusive: {SENTENCE}\n" in text
    assert "Assumed: open at 09:30\nStated by the user: one_direction = true\n" in text
    assert ("The low bound counts 5 more eligible seconds." in text) == (member == "ZERO")


def test_the_month(day, tmp_path, capsys):
    month(tmp_path, json=True)
    (found,) = json.loads(capsys.readouterr().out)["months"]
    total = next(total for total in found["verdicts"] if total["member"] == "NONE")
    assert (total["verdict"], total["assumed"]) == ("inconclusive", ["open at 09:30"])
    assert total["unsettled"] == [{"date": str(DATE), **LACK}]
    assert found["days"][0]["unsettled"]["opening"]["settled_by"] == "add its log"
    month(tmp_path)
    for text in (capsys.readouterr().out, page_text(tmp_path / "report-2018-06.html")):
        assert f"ZERO as specialist is inconclusive on {DATE}: {SENTENCE}" in text
        assert f"The dissemination is inconclusive on {DATE}: line 1 has a gap." in text
        assert "Stated by the user: one_direction = true" in text


def test_a_day_on_which_nothing_could_be_judged(tmp_path, capsys):
    (day,) = replay(SESSION, out=tmp_path)
    for name in ("ledger", "ineligible", "intraday"):
        path = tmp_path / str(DATE) / f"{name}.parquet"
        pl.read_parquet(path.read_bytes()).clear().write_parquet(path)
    show_day(store(tmp_path, replace(day, verdicts=(), **LACK)))
    assert explain(tmp_path, datetime(2018, 6, 14), "MMA") == 0
    assert capsys.readouterr().out.count(f"Nothing could be judged: {SENTENCE}") == 2
    assert f"Nothing could be judged: {SENTENCE}" in page_text(tmp_path / str(DATE) / "report.html")
    assert month(tmp_path) == 3
    for text in (capsys.readouterr().out, page_text(tmp_path / "report-2018-06.html")):
        assert f"Nothing could be judged on {DATE}: {SENTENCE}" in text


def test_the_summary_for_a_broker(day):
    fields = json.loads(summary(day), parse_float=Decimal)
    assert fields["dissemination"]["checked_percent"] == Decimal("99.5")
    assert fields["opening"]["settled_by"] == "add its log"
    assert fields["stated"] == list(BASIS["stated"])


def test_watch_marks_a_projection_in_doubt(capsys):
    names = (
        "quoted_seconds eligible_seconds percent projected_percent best_percent required_percent"
    )
    sure = Projection(
        member="A",
        role="specialist",
        time_ns=1528985774 * 10**9,
        out_of_reach_seconds=None,
        state="at_risk",
        **dict.fromkeys(names.split(), Decimal(1)),
    )
    doubted = replace(sure, member="B", in_doubt="[b] has a gap")
    console().print(projection_table(DATE, [sure, doubted]))
    text = capsys.readouterr().out
    assert text.count("at_risk, in doubt") == 1 and "In doubt for B: [b] has a gap." in text
    lines = [alert_line(Alert(alert="at_risk", projection=row)) for row in (sure, doubted)]
    assert lines[0].endswith("needs 1%") and lines[1].endswith("1%; in doubt: [b] has a gap")
    assert json.loads(payload(DATE, doubted))["in_doubt"] == "[b] has a gap"
