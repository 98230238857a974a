"""The certificate: a capture's grades, and the quoting figure that a replay of it gives."""

from collections.abc import Sequence
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from firmquote.configs.errors import InputError, UsageError
from firmquote.replay.verdicts import Verdict
from ...outputs.phrases import bounds_text
from ...outputs.report.citations import filings
from ...outputs.report.page import render
from ..batch.run import Request, run
from .capture import LOG, Plan, read_log
from .folder import SESSION, check_references
from .grader import Grade, Grader

JSON, HTML = "certificate.json", "certificate.html"
Result = Literal["certified", "failed", "incomplete"]


class Certificate(Struct, frozen=True, kw_only=True):
    format: int = 1
    result: Result
    complete: bool
    stopped: str | None  # why, if it is not complete
    member: str
    exchange: str
    script: str
    role: str
    rulebook: str
    started: str
    quoting: Verdict | None
    steps: tuple[Grade, ...]
    version: str
    capture_sha256: str


def session_at(path: Path) -> Path:
    """`path` is a run's folder, its session folder or its log."""
    for folder in (path / SESSION, path, *([path.parent] if path.name == LOG else [])):
        if (folder / LOG).is_file():
            return folder
    raise InputError(f"{path}: no {LOG} of a certification is here; give a folder that it wrote")


def grade(session: Path) -> Certificate:
    entries = read_log(session / LOG)
    plan = next(entries, None)
    if not isinstance(plan, Plan):
        raise InputError(f"{session / LOG}: line 1 is not a run's plan; use an unedited copy")
    grader = Grader(session, plan)
    for entry in entries:
        if isinstance(entry, Plan):
            raise InputError(f"{session / LOG}: it holds two runs; give each its own folder")
        grader.take(entry)
    grades = grader.all_grades()
    if grader.window and any(step.check == "hold" for step in grader.grades):
        check_references(session, plan, grader.window)
    figure = _figure(session, plan) if grader.window else None
    steps = tuple(_with_figure(step, figure) for step in grades)
    complete = all(step.result != "not_run" for step in steps)
    why = grader.stop.text if grader.stop else "the capture ends before the run does"
    return Certificate(
        result=_result(steps, complete),
        complete=complete,
        stopped=None if complete else why or "the capture lacks some steps",
        member=plan.member,
        exchange=plan.exchange,
        script=plan.script.name,
        role=plan.script.role,
        rulebook=grader.book.settings.name,
        started=plan.started,
        quoting=figure,
        steps=steps,
        version=version("firmquote"),
        capture_sha256=sha256((session / LOG).read_bytes()).hexdigest(),
    )


def _figure(session: Path, plan: Plan) -> Verdict | None:
    rows = (row for day in run(Request(paths=[session])) for row in day.verdicts)
    return next((row for row in rows if row.role == plan.script.role), None)


def _with_figure(step: Grade, figure: Verdict | None) -> Grade:
    if step.check != "hold" or step.result == "not_run":
        return step
    if figure is None:
        return replace(step, why="no series was open in the window")
    why = (
        f"quoted {figure.percent:f}%{bounds_text(figure)} of the eligible time; "
        f"the role needs {figure.required_percent:f}%"
    )
    if figure.verdict == "inconclusive":
        why += ", and a gap or a break in the member's messages leaves that in doubt"
    return replace(step, result="pass" if figure.verdict == "pass" else "fail", why=why)


def _result(steps: Sequence[Grade], complete: bool) -> Result:
    if any(step.result == "fail" for step in steps):
        return "failed"
    return "certified" if complete else "incomplete"


def check_unused(out: Path, names: Sequence[str] = (JSON, HTML, SESSION)) -> None:
    for name in names:
        if (out / name).exists():
            raise UsageError(f"--out: {out / name} is from an earlier run; name another folder")


def write(certificate: Certificate, out: Path) -> None:
    """The JSON comes last and whole, so a program may wait for it."""
    out.mkdir(parents=True, exist_ok=True)
    (out / HTML).write_bytes(render("certificate.html", certificate=certificate, filings=filings))
    encoded = msgspec.json.Encoder(decimal_format="number").encode(certificate)
    draft = out / f".{JSON}"
    draft.write_bytes(msgspec.json.format(encoded) + b"\n")
    draft.replace(out / JSON)
