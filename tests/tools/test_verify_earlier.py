"""`verify` on a day that an earlier release stored, with the fresh replay altered on purpose."""

import dataclasses
import json
import shutil
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest
from msgspec.structs import replace

from firmquote.gateway import replay
from firmquote.gateway.commands.verify import verify as command
from firmquote.gateway.tools import verify as verifying
from firmquote.gateway.tools.simulate.plan import Plan
from firmquote.gateway.tools.simulate.write import simulate

FIRST_RELEASE = Path(__file__).parents[1] / "releases" / "0.1.0"
DATE = "2018-06-14"
FAULTS = {"missed": 3, "late": 1, "wrong": 1}


def stored_by_0_1_0(folder, settings=""):
    simulate(folder / "session", Plan(members=2, classes=2, series=8, entries=400, faults=FAULTS))
    (folder / "session" / "session.toml").write_text(settings)
    replay(folder / "session", out=folder / "out", what_if=[5])
    manifest = folder / "out" / DATE / "manifest.json"
    manifest.write_text(manifest.read_text().replace(verifying.version("firmquote"), "0.1.0"))
    return folder / "out"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return stored_by_0_1_0(tmp_path_factory.mktemp("earlier"))


@pytest.fixture
def out(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


@pytest.fixture
def verify(monkeypatch, capsys):
    """Runs the command, with each of `alterations` applied to every fresh result."""
    real = verifying.Replayer.results

    def run(out, *alterations, session=None):
        def results(self, scope):
            for result in real(self, scope):
                for alter in alterations:
                    result = alter(result)
                yield from [result] if result else []

        monkeypatch.setattr(verifying.Replayer, "results", results)
        return command(out, session), capsys.readouterr().out

    return run


def edit_json(path, edit):
    content = json.loads(path.read_text())
    edit(content)
    path.write_text(json.dumps(content))


def edit_table(path, edit):
    if path.suffix == ".csv":
        edit(pl.read_csv(path.read_bytes(), infer_schema=False)).write_csv(path)
    else:
        edit(pl.read_parquet(path.read_bytes())).write_parquet(path)


def day(**fields):
    return lambda result: dataclasses.replace(result, day=replace(result.day, **fields))


def section(name, **fields):
    return lambda result: day(**{name: replace(getattr(result.day, name), **fields)})(result)


def first_row(verdict, low=None, high=None, **fields):
    def alter(result):
        first, *rest = result.day.verdicts
        ends = {"percent_low": low and Decimal(low), "percent_high": high and Decimal(high)}
        return day(verdicts=(replace(first, verdict=verdict, **ends, **fields), *rest))(result)

    return alter


def table(name, *columns, **named):
    def alter(result):
        old = getattr(result, name)
        if callable(old):
            parts = [part.with_columns(*columns, **named) for part in old()]
            return dataclasses.replace(result, **{name: lambda: iter(parts)})
        return dataclasses.replace(result, **{name: old.with_columns(*columns, **named)})

    return alter


def turned(old, new):
    """Gives findings another kind, and swaps their places as the engine does for `unverifiable`."""

    def alter(result):
        counts, hit = dict(result.day.findings), pl.col("kind") == old
        counts[new] = counts.get(new, 0) + counts.pop(old)
        swaps = {"source": "other_source", "offset": "other_offset"}
        swaps |= {second: first for first, second in swaps.items()}
        columns = {a: pl.when(hit).then(b).otherwise(a) for a, b in swaps.items()}
        kind = pl.col("kind").replace(old, new)
        return day(findings=counts)(table("findings", kind, **columns)(result))

    return alter


def found(kind):
    def alter(result):
        rows = pl.concat([result.findings, result.findings.head(1).with_columns(kind=pl.lit(kind))])
        return day(findings=result.day.findings | {kind: 1})(
            dataclasses.replace(result, findings=rows)
        )

    return alter


def test_wording_and_later_columns_are_not_compared(out, verify, monkeypatch):
    (out / DATE / "report.html").write_text("another look")
    real = verifying.verdict_files

    def with_later_fields(*given):
        files = real(*given)
        text = files["verdicts.json"].replace(b'"verdict":', b'"unit": "s", "verdict":')
        rows = files["verdicts.csv"].replace(b"\n", b",unit\n")
        return files | {"verdicts.json": text, "verdicts.csv": rows, "later.csv": b"a\n1\n"}

    monkeypatch.setattr(verifying, "verdict_files", with_later_fields)
    assert verify(
        out,
        day(notices=("Reworded.",), assumptions=("Reworded.",)),
        section("dissemination", likely_causes=("Reworded.",)),
        table("findings", detail=pl.lit("reworded")),
        *(table(name, later=1) for name in ("ledger", "intraday", "dissemination", "findings")),
    ) == (0, f"{DATE}  verified\n")


MORE_DOUBT = {
    "now inconclusive: MM1 market_maker (was pass)": first_row("inconclusive", "10", "100"),
    "MM1 market_maker lies between 99% and 100%": first_row("pass", "99", "100"),
    "more time in doubt in ledger.parquet": table("ledger", pl.col("doubtful_quoted_ns") + 1),
    "now inconclusive: dissemination (was fail)": section("dissemination", verdict="inconclusive"),
    "now inconclusive: opening": section("opening", verdict="inconclusive"),
    "late findings now unverifiable": turned("late", "unverifiable"),
    "a new kind of finding: silent": found("silent"),
    "now inconclusive: this date no longer gets a result": lambda _result: None,
}


@pytest.mark.parametrize("words", MORE_DOUBT)
def test_more_doubt_is_named_and_accepted_only_of_an_earlier_release(out, verify, words):
    status, text = verify(out, MORE_DOUBT[words])
    assert status == 0 and text.startswith(f"{DATE}  inputs verified; {words}")
    manifest = out / DATE / "manifest.json"
    own = verifying.version("firmquote")
    for before, release in (("0.1.0", own), (own, "99.0.0")):
        manifest.write_text(manifest.read_text().replace(f'"{before}"', f'"{release}"'))
        status, text = verify(out, MORE_DOUBT[words])
        assert status == 1 and "NOT VERIFIED" in text


def test_a_day_of_the_first_release_turns_inconclusive(verify, tmp_path):
    out = shutil.copytree(FIRST_RELEASE / "results", tmp_path / "out")
    doubt = first_row("inconclusive", "0", "100")
    status, text = verify(out, doubt, session=FIRST_RELEASE / "session")
    assert status == 0
    assert f"{DATE}  inputs verified; now inconclusive: MMA directed (was fail)" in text


@pytest.mark.parametrize(
    ("name", "alter"),
    [
        ("verdicts.json", first_row("fail")),
        ("verdicts.json", first_row("fail", "10", "20")),
        ("verdicts.json", first_row("inconclusive")),
        ("verdicts.csv", first_row("inconclusive", "10", "100", quoted_seconds=Decimal(1))),
        ("verdicts.json", section("dissemination", verdict="pass")),
        ("verdicts.json", section("dissemination", verdict="inconclusive", matched=1)),
        ("verdicts.json", day(what_if=())),
        ("findings.csv", turned("late", "phantom")),
        ("findings.csv", found("too_wide")),
        ("findings.csv", found("unverifiable")),
        ("ledger.parquet", table("ledger", pl.col("doubtful_quoted_ns", "quoted_ns") + 1)),
    ],
)
def test_any_other_change_is_not_verified(out, verify, name, alter):
    status, text = verify(out, alter)
    assert status == 1 and "NOT VERIFIED" in text and name in text


def test_bounds_may_widen_but_not_narrow(out, verify):
    ends = {"percent_low": 90, "percent_high": 100}
    edit_json(out / DATE / "verdicts.json", lambda own: own["verdicts"][0].update(ends))
    assert verify(out, first_row("inconclusive", "10", "100"))[0] == 0
    assert verify(out, first_row("pass", "95", "100"))[0] == 1
    assert verify(out)[0] == 1


def test_new_doubt_does_not_hide_an_edited_verdict_or_place(out, verify):
    edit_json(out / DATE / "verdicts.json", lambda own: own["verdicts"][0].update(verdict="fail"))
    late = pl.when(kind="late").then(pl.lit("1")).otherwise("offset")
    edit_table(out / DATE / "findings.csv", lambda rows: rows.with_columns(offset=late))
    status, text = verify(
        out, first_row("inconclusive", "10", "100"), turned("late", "unverifiable")
    )
    assert status == 1 and "differs in verdicts.json, findings.csv (stored by" in text


@pytest.mark.parametrize(
    "name",
    ["verdicts.csv", "dissemination.csv", "findings.csv", "ledger.parquet", "intraday.parquet"],
)
def test_every_stored_column_and_row_counts(out, name):
    path = out / DATE / name
    fresh = {name: path.read_bytes()}
    assert verifying.compare(path.parent, fresh) == ([], [])
    frame = pl.read_csv(path) if path.suffix == ".csv" else pl.read_parquet(fresh[name])
    edits = [lambda rows: rows.slice(1)]
    for column in set(frame.columns) - {"detail"}:
        edits.append(
            lambda rows, c=column: rows.with_columns(pl.lit(7).cast(rows[c].dtype).alias(c))
        )
        if frame[column].null_count() < len(frame):
            edits.append(lambda rows, c=column: rows.drop(c))
    for edit in edits:
        path.write_bytes(fresh[name])
        edit_table(path, edit)
        assert verifying.compare(path.parent, fresh) == ([name], []), edit.__defaults__
    path.write_bytes(b"")
    assert verifying.compare(path.parent, fresh) == ([name], [])
    path.unlink()
    assert verifying.compare(path.parent, fresh) == ([f"{name} (missing)"], [])


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("verdicts.json", lambda own: own["verdicts"][0].update(percent=1)),
        ("verdicts.json", lambda own: own["verdicts"].pop()),
        ("verdicts.json", lambda own: own["findings"].pop("late")),
        ("verdicts.json", lambda own: own["findings"].update(late=2)),
        ("verdicts.json", lambda own: own["dissemination"].pop("matched")),
        ("verdicts.json", lambda own: own["what_if"][0].update(messages=1)),
        (
            "manifest.json",
            lambda own: own["directed_after"].update(MM1={"time_ns": 1, "directed": True}),
        ),
    ],
)
def test_an_edited_figure_is_not_verified(out, verify, name, edit):
    edit_json(out / DATE / name, edit)
    status, text = verify(out)
    assert status == 1 and f"differs in {name} (stored by release 0.1.0)" in text


def test_a_finding_that_turns_lets_another_into_a_capped_list(verify, tmp_path):
    out = stored_by_0_1_0(tmp_path, "max_findings = 2")

    def first_missed_turns(result):
        missed = result.findings.filter(kind="missed")
        moved = [
            missed.head(1).with_columns(kind=pl.lit("unverifiable")),
            missed.tail(1),
            missed.tail(1).with_columns(pl.col("time") + 1),
        ]
        others = result.findings.filter(~pl.col("kind").is_in(["missed", "capped"]))
        result = dataclasses.replace(result, findings=pl.concat([others, *moved]).sort("time"))
        return day(findings=result.day.findings | {"missed": 2, "unverifiable": 1})(result)

    text = f"{DATE}  inputs verified; missed findings now unverifiable\n"
    assert verify(out, first_missed_turns) == (0, text)
