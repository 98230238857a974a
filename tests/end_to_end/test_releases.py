"""What each release stored and offered keeps working. Every test runs on a temporary copy."""

import inspect
import json
import shutil
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest
import typer.main
from support.brokers import Broker, Subscriber

from firmquote import gateway
from firmquote.gateway.cli import app

RELEASES = sorted(p for p in (Path(__file__).parents[1] / "releases").iterdir() if p.is_dir())
RESULTS = pytest.mark.parametrize("prefix", ["", "older-"])


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs a command in this process, and returns its exit status and what it printed."""
    monkeypatch.setenv("COLUMNS", "200")

    def run(*arguments):
        status = app(list(map(str, arguments)), "firmquote", standalone_mode=False)
        return status, capsys.readouterr().out

    return run


def read(path):
    return json.loads(path.read_text(), parse_float=Decimal)


def days_in(results):
    days = [read(path) for path in sorted(results.glob("*/verdicts.json"))]
    assert days and all(day["verdicts"] for day in days)
    return days


def cut_to(old, new):
    """Returns `new` without the fields that `old` lacks."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: cut_to(old[key], new[key]) for key in old if key in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(cut_to, old, new))
    return new


def test_the_first_release_is_among_them():
    assert "0.1.0" in [path.name for path in RELEASES]


@RESULTS
def test_verify(release, prefix, command):
    results = release / f"{prefix}results"
    status, text = command("verify", results, "--session", release / f"{prefix}session")
    outcomes = [line.partition(";")[0].replace("inputs ", "") for line in text.splitlines()]
    assert (status, outcomes) == (0, [f"{day['date']}  verified" for day in days_in(results)])


@RESULTS
def test_explain(release, prefix, command):
    results, session = release / f"{prefix}results", release / f"{prefix}session"
    for day in days_in(results):
        ledger = pl.read_parquet(results / day["date"] / "ledger.parquet")
        for row in day["verdicts"]:
            question = ("explain", results, "--date", day["date"], "--member", row["member"])
            status, text = command(*question)
            assert status == 0 and f"as {row['role']}: {row['verdict']}" in text
            assert f"{row['quoted_seconds']:,} of {row['eligible_seconds']:,}" in text
            own = ledger.filter(member=row["member"], role=row["role"]).sort("quoted_ns")
            status, text = command(*question, "--series", own["series"][-1], "--session", session)
            assert status == 0 and f"{row['member']}.messages.log" in text


def test_month(release, command):
    stored = read(release / "month.json")
    status, text = command("month", release / "results", "--json")
    rows = [row for month in stored["months"] for row in month["verdicts"]]
    assert status == any(row["failing_days"] for row in rows)
    assert cut_to(stored, json.loads(text, parse_float=Decimal)) == stored


@RESULTS
def test_publish(release, prefix, command, tmp_path):
    results = release / f"{prefix}results"
    stored = {
        f"firmquote/{day['date']}/verdict/{row['member']}/{row['role']}": row
        for day in days_in(results)
        for row in day["verdicts"]
    }
    with Broker("mosquitto", tmp_path) as broker, Subscriber(broker) as subscriber:
        assert command("publish", results, "--mqtt", broker.url)[0] == 0
        heard = {one.topic: one.payload for one in subscriber.wait_for("verdict", len(stored))}
    assert heard.keys() == stored.keys() and cut_to(stored, heard) == stored


def test_certify_grades_the_capture_as_before(release, command, tmp_path):
    stored = read(release / "certificate" / "certificate.json")
    del stored["version"]
    for step in stored["steps"]:
        del step["title"], step["why"]  # wording may change
    status, _ = command("certify", "--capture", release / "certificate", "--out", tmp_path / "new")
    assert status == 0
    assert cut_to(stored, read(tmp_path / "new" / "certificate.json")) == stored


def test_every_command_and_option_stays(release):
    surface, group = read(release / "surface.json"), typer.main.get_command(app)
    commands = {"": group, **group.commands}
    for name, options in surface["options"].items():
        assert set(options) <= {text for one in commands[name].params for text in one.opts}, name
    for name, count in surface["arguments"].items():
        arguments = [one for one in commands[name].params if one.param_type_name == "argument"]
        assert sum(one.required for one in arguments) <= count <= len(arguments), name


def test_every_name_keyword_and_field_of_the_api_stays(release):
    surface = read(release / "surface.json")
    assert set(surface["names"]) <= set(gateway.__all__) & set(dir(gateway))
    assert set(surface["replay"]) <= set(inspect.signature(gateway.replay).parameters)
    for name, fields in surface["fields"].items():
        assert set(fields) <= set(getattr(gateway, name).__struct_fields__), name
