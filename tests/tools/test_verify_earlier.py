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
from firmquote.gateway.outputs.results.files import verdicts_csv
from firmquote.gateway.tools import verify as verifying
from firmquote.gateway.tools.simulate.plan import Plan
from firmquote.gateway.tools.simulate.write import simulate

FIRST_RELEASE = Path(__file__).parents[1] / "releases" / "0.1.0"
DATE = "2018-06-14"
FAULTS = {"missed": 3, "late": 1, "wrong": 1}
LATER_COLUMNS = ("eligible_low_change_ns", "eligible_high_change_ns")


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
        counts = result.day.findings | {kind: result.day.findings.get(kind, 0) + 1}
        return day(findings=counts)(dataclasses.replace(result, findings=rows))

    return alter


def without(*kinds):
    def alter(result):
        counts = {kind: count for kind, count in result.day.findings.items() if kind not in kinds}
        rows = result.findings.filter(~pl.col("kind").is_in(kinds))
        return day(findings=counts)(dataclasses.replace(result, findings=rows))

    return alter


def both(first, second):
    return lambda result: second(first(result))


def new_member(eligible_ns):
    def alter(result):
        parts = list(result.ledger())
        times = pl.selectors.ends_with("_ns") * 0
        row = parts[-1].head(1).with_columns(times, member=pl.lit("NEW"))
        row = row.with_columns(pl.col("eligible_ns") + eligible_ns)
        verdict = replace(
            result.day.verdicts[0],
            member="NEW",
            verdict="inconclusive",
            quoted_seconds=Decimal(0),
            eligible_seconds=Decimal(eligible_ns),
        )
        result = dataclasses.replace(result, ledger=lambda: iter([*parts, row]))
        return day(verdicts=(*result.day.verdicts, verdict))(result)

    return alter


def store_again(out, monkeypatch, *alterations):
    """Stores the day as an earlier release would have, had it found these things."""
    real = verifying.Replayer.results

    def results(self, *given):
        for result in real(self, *given):
            for alter in alterations:
                result = alter(result)
            yield result

    manifest = verifying.read_manifest(out, DATE)
    session = verifying.Origins(out, None).find(manifest.inputs[0]).parent
    with monkeypatch.context() as patch:
        patch.setattr(verifying.Replayer, "results", results)
        replay(session, out=out, what_if=[5])
    edit_json(out / DATE / "manifest.json", lambda own: own.update(version="0.1.0"))


def with_later_columns(out, columns):
    edit_table(
        out / DATE / "ledger.parquet",
        lambda rows: rows.drop(LATER_COLUMNS, strict=False).with_columns(**columns),
    )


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
    "now MM1 market_maker lies between 99% and 100%": first_row("pass", "99", "100"),
    "now other time is in doubt in ledger": table("ledger", pl.col("doubtful_quoted_ns") + 1),
    "now inconclusive: dissemination (was fail)": section("dissemination", verdict="inconclusive"),
    "now inconclusive: opening": section("opening", verdict="inconclusive"),
    "now late findings: 0 (was 1); now unverifiable findings: 1": turned("late", "unverifiable"),
    "now wrong findings: 0 (was 1)": without("wrong"),
    "now pass: dissemination (was fail)": both(
        without(*FAULTS), section("dissemination", verdict="pass")
    ),
    "now 1,000 updates matched": both(without("wrong"), section("dissemination", matched=1000)),
    "now wild_time findings: 1 (was 0)": found("wild_time"),
    "now gap findings: 1 (was 0)": found("gap"),
    "now inconclusive: NEW market_maker (had no verdict); now rows with no": new_member(0),
    "now inconclusive: nothing could be judged, as a.zip": day(missing="a.zip went unread"),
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
        ("verdicts.json", first_row("inconclusive", "10", "100", quoted_seconds=Decimal(1))),
        ("verdicts.json", section("dissemination", verdict="pass")),
        ("verdicts.json", section("dissemination", verdict="inconclusive", matched=1)),
        ("verdicts.json", day(what_if=())),
        ("findings.csv", turned("late", "phantom")),
        ("findings.csv", found("too_wide")),
        ("findings.csv", found("late")),
        ("findings.csv", found("opened_early")),
        ("ledger.parquet", new_member(1)),
        ("verdicts.json", new_member(1)),
        ("verdicts.json", day(verdicts=())),
        ("findings.csv", found("unverifiable")),
        ("ledger.parquet", table("ledger", pl.col("doubtful_quoted_ns", "quoted_ns") + 1)),
    ],
)
def test_any_other_change_is_not_verified(out, verify, name, alter):
    status, text = verify(out, alter)
    assert status == 1 and "NOT VERIFIED" in text and name in text


def test_a_changed_figure_may_be_a_correction(out, verify):
    status, text = verify(out, first_row("pass", eligible_seconds=Decimal(1)))
    assert status == 1
    assert text.endswith(
        "an earlier release stored it, so a corrected result is one possible cause\n"
    )


def test_bounds_may_widen_or_narrow(verify, tmp_path):
    """The first release's files are given doubt in all of one verdict's quoted time."""
    out = shutil.copytree(FIRST_RELEASE / "older-results", tmp_path / "out")
    doubt = pl.when(member="SPEC").then("quoted_ns").otherwise(0)
    edit_table(
        out / DATE / "ledger.parquet", lambda rows: rows.with_columns(doubtful_quoted_ns=doubt)
    )
    ends = {"verdict": "inconclusive", "percent_low": 0, "percent_high": 60}
    edit_json(out / DATE / "verdicts.json", lambda own: own["verdicts"][1].update(ends))
    (out / DATE / "verdicts.csv").write_bytes(verdicts_csv(verifying.read_day(out, DATE)))

    def second_row(verdict, low, high):
        def alter(result):
            first, second = result.day.verdicts
            ends = {"percent_low": low, "percent_high": high}
            return day(verdicts=(first, replace(second, verdict=verdict, **ends)))(result)

        return verify(out, alter, session=FIRST_RELEASE / "older-session")

    status, text = second_row("inconclusive", Decimal(0), Decimal(100))
    assert status == 0 and "now SPEC specialist lies between 0% and 100%" in text
    status, text = second_row("pass", None, None)
    assert status == 0
    assert "now pass: SPEC specialist (was inconclusive); now SPEC specialist has no time" in text


def test_a_loss_may_move_or_go(out, verify, monkeypatch):
    store_again(out, monkeypatch, found("gap"))
    assert verify(out) == (0, f"{DATE}  inputs verified; now gap findings: 0 (was 1)\n")
    later = table("findings", pl.col("time") + (pl.col("kind") == "gap"))
    text = f"{DATE}  inputs verified; now gap findings have other times or places\n"
    assert verify(out, found("gap"), later) == (0, text)


def test_a_feed_that_was_not_checked_may_turn_inconclusive_but_not_pass(verify):
    out, session = FIRST_RELEASE / "results", FIRST_RELEASE / "session"
    status, text = verify(out, section("dissemination", verdict="inconclusive"), session=session)
    assert status == 0 and "now inconclusive: dissemination (was not_checked)" in text
    assert verify(out, section("dissemination", verdict="pass"), session=session)[0] == 1


@pytest.mark.parametrize(
    ("words", "alter"),
    [
        ("MM1 market_maker does not follow", first_row("fail")),
        ("MM1 market_maker does not follow", first_row("inconclusive", "10", "100")),
        ("MM1 market_maker does not follow", first_row("pass", "10", "100")),
        ("MM1 market_maker does not follow", first_row("pass", quoted_seconds=Decimal(1))),
        ("MM1 market_maker", table("ledger", pl.col("doubtful_quoted_ns") + 1)),
        ("dissemination verdict does not", section("dissemination", verdict="inconclusive")),
        ("dissemination verdict does not", without(*FAULTS)),
        ("opening verdict does not", section("opening", verdict="fail")),
        ("findings.csv does not have the counts", day(findings=FAULTS | {"gap": 1})),
    ],
)
@pytest.mark.parametrize("columns", [{}, dict.fromkeys(LATER_COLUMNS, 0)])
def test_a_day_that_contradicts_itself_is_not_verified(
    out, verify, monkeypatch, words, alter, columns
):
    store_again(out, monkeypatch, alter)
    with_later_columns(out, columns)
    status, text = verify(out, first_row("inconclusive", "0", "100"))
    assert status == 1 and words in text.partition("it contradicts itself: ")[2]


def test_only_a_later_release_can_have_forced_its_bounds(out, monkeypatch):
    forced = first_row("inconclusive", "0", "100", missing="no list", settled_by="add one")
    store_again(out, monkeypatch, forced)
    with_later_columns(out, dict.fromkeys(LATER_COLUMNS, 0))
    assert verifying.contradictions(out, DATE) == []
    with_later_columns(out, {})
    assert verifying.contradictions(out, DATE) == [
        "the verdict of MM1 market_maker does not follow from ledger.parquet"
    ]


def test_new_doubt_does_not_hide_an_edited_verdict_or_place(out, verify):
    edit_json(out / DATE / "verdicts.json", lambda own: own["verdicts"][0].update(verdict="fail"))
    late = pl.when(kind="late").then(pl.lit("1")).otherwise("offset")
    edit_table(out / DATE / "findings.csv", lambda rows: rows.with_columns(offset=late))
    status, text = verify(
        out, first_row("inconclusive", "10", "100"), turned("late", "unverifiable")
    )
    assert status == 1 and "differs in findings.csv (stored by" in text
    assert "verdicts.csv does not have the rows of verdicts.json; the verdict of MM1" in text


@pytest.mark.parametrize(
    "name",
    ["verdicts.csv", "dissemination.csv", "findings.csv", "ledger.parquet", "intraday.parquet"],
)
def test_every_stored_column_and_row_counts(out, name):
    path = out / DATE / name
    fresh = {file.name: file.read_bytes() for file in path.parent.iterdir()}

    def faults():
        return verifying.compare(path.parent, fresh)[0] + verifying.contradictions(out, DATE)

    assert faults() == [] == verifying.compare(path.parent, fresh)[1]
    frame = pl.read_csv(path) if path.suffix == ".csv" else pl.read_parquet(fresh[name])
    edits = [lambda rows: rows.slice(1)]
    for column in set(frame.columns) - {"detail"}:
        edits.append(
            lambda rows, c=column: rows.with_columns(pl.lit(7).cast(rows[c].dtype).alias(c))
        )
        if frame[column].null_count() < len(frame) and column not in LATER_COLUMNS:
            edits.append(lambda rows, c=column: rows.drop(c))
    for edit in edits:
        path.write_bytes(fresh[name])
        edit_table(path, edit)
        assert any(name in fault or "cannot" in fault for fault in faults()), edit.__defaults__
    path.write_bytes(b"")
    assert name in faults()
    path.unlink()
    assert f"{name} (missing)" in faults()


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("verdicts.json", lambda own: own["verdicts"][0].update(percent=1)),
        ("verdicts.json", lambda own: own["verdicts"].pop()),
        ("verdicts.json", lambda own: own["findings"].pop("late")),
        ("verdicts.json", lambda own: own["findings"].update(missed=2)),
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


def test_a_fault_that_was_only_counted_is_not_taken_for_corrected(out, verify):
    edit_json(out / DATE / "verdicts.json", lambda own: own["findings"].update(late=2))
    status, text = verify(out)
    assert status == 1 and "findings.csv does not have the counts of verdicts.json" in text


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

    text = f"{DATE}  inputs verified; now missed findings: 2 (was 3); "
    text += "now unverifiable findings: 1 (was 0)\n"
    assert verify(out, first_missed_turns) == (0, text)
