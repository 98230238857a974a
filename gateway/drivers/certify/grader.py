"""Grades a run from its log alone, entry by entry. A live run and `--capture` share it."""

from decimal import Decimal
from pathlib import Path
from typing import Literal

from msgspec import Struct

from firmquote.codecs.events import Kind
from firmquote.configs.script import Check
from firmquote.replay.text import seconds
from .book_view import ANSWERS, Applied, BookView
from .capture import LOG, Mark, Message, Plan
from .checks import CHECKS, Trial

_MOST_PROOF = 30
_UNTIMED = ("logon", "valid_width", "hold")  # judged at a moment that the exchange picks


class Evidence(Struct, frozen=True, kw_only=True):
    file: str
    offset: int
    text: str


class Grade(Struct, frozen=True, kw_only=True):
    number: int
    check: Check
    title: str
    result: Literal["pass", "fail", "not_run"]
    why: str
    within_seconds: Decimal | None = None
    took_seconds: Decimal | None = None
    messages: tuple[Evidence, ...] = ()


class Grader:
    def __init__(self, folder: Path, plan: Plan) -> None:
        self.book = BookView(folder, plan)
        self.grades: list[Grade] = []
        self.trial: Trial | None = None
        self.stop: Mark | None = None
        self.window: tuple[int, int] | None = None  # the timed one, once it has begun
        self._steps = plan.script.steps
        self._took: int | None = None

    def take(self, entry: Mark | Message) -> None:
        if isinstance(entry, Message):
            applied = self.book.take(entry)
            if self.trial and not self.trial.showing.passed:
                self._note(self.trial, entry, applied)
        elif entry.what == "begin" and len(self.grades) < len(self._steps):
            self.trial = Trial(self._steps[len(self.grades)], entry.text, entry.time)
            self._took = None
            if self.trial.step.check == "hold":
                self.window = entry.time, entry.time + self.trial.step.lasts_ns
        elif entry.what == "end" and self.trial:
            self.grades.append(self._grade(self.trial))
            self.trial = None
        elif entry.what == "disconnect":
            self.book.disconnect(entry.time)
        elif entry.what == "stop":
            self.stop = entry
        if self.trial and not self.trial.showing.passed:
            self._judge(self.trial, entry.time)

    def all_grades(self) -> list[Grade]:
        """Returns a grade for every step, with `not_run` for those that were never finished."""
        unfinished = [
            Grade(
                number=number,
                check=step.check,
                title=CHECKS[step.check].title,
                result="not_run",
                why="the run stopped before this step was finished",
            )
            for number, step in enumerate(self._steps, 1)
        ]
        return self.grades + unfinished[len(self.grades) :]

    def _note(self, trial: Trial, message: Message, applied: Applied | None) -> None:
        if self.book.is_members(message):
            if message.type in ("2", "4") or message.is_copy:
                trial.recovery.append(message)
        elif message.type in ANSWERS or message.type in ("3", "j"):
            if message.get(297) != "0" or message.get(368):
                trial.refusals.append(message)
            if applied and message.type in ANSWERS:
                trial.applied.append(applied)
        elif message.type != "0":
            trial.sent.append(message)
            if applied and Kind.OPEN in applied.events["kind"]:
                trial.opened, trial.since = True, message.time

    def _judge(self, trial: Trial, now: int) -> None:
        check, took = trial.step.check, now - trial.since
        if check in _UNTIMED or took <= trial.step.within.ns:
            trial.showing = CHECKS[check].judge(trial, self.book)
            self._took = took if trial.showing.passed else None

    def _grade(self, trial: Trial) -> Grade:
        step, (passed, why, proof) = trial.step, trial.showing
        timed = step.check not in _UNTIMED
        shown = [*trial.sent, *proof, *(() if passed else trial.refusals)]
        chosen = list({message.offset: message for message in shown}.items())[:_MOST_PROOF]
        return Grade(
            number=len(self.grades) + 1,
            check=step.check,
            title=CHECKS[step.check].title,
            result="pass" if passed else "fail",
            why=f"after {step.within}: {why}" if timed and not passed else why,
            within_seconds=seconds(step.within.ns) if timed else None,
            took_seconds=seconds(self._took) if timed and self._took is not None else None,
            messages=tuple(
                Evidence(file=LOG, offset=offset, text=_text(message))
                for offset, message in sorted(chosen)
            ),
        )


def _text(message: Message) -> str:
    return message.raw.decode("utf-8", "backslashreplace").replace("\x01", "|")
