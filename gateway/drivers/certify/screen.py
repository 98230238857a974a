"""What onboarding staff see of a run."""

from pathlib import Path

from rich.text import Text

from ...logs import printable
from ...outputs.terminal import console, heading, table, verdict_table
from .certificate import HTML, Certificate
from .grader import Grade


def show_prompt(number: int, steps: int, words: str) -> None:
    console().print(Text(f"{number:2}/{steps} next  {words}", style="dim"))


def show_grade(grade: Grade, steps: int) -> None:
    result = (grade.result, "green" if grade.result == "pass" else "bold red")
    words = printable(f"{grade.title}: {grade.why}")
    console().print(Text.assemble(f"{grade.number:2}/{steps} ", result, f"  {words}"))


def show_certificate(certificate: Certificate, out: Path | None) -> None:
    screen = console()
    screen.print(heading(f"{certificate.member} as {certificate.role}: {certificate.result}"))
    rows = [(str(step.number), step.title, step.result, step.why) for step in certificate.steps]
    screen.print(table((">#", "Step", "Result", "Why"), rows))
    if certificate.quoting:
        screen.print()
        screen.print(verdict_table([certificate.quoting]))
    if certificate.stopped:
        screen.print(printable(f"The run is incomplete: {certificate.stopped}."))
    if out:
        screen.print(printable(f"The certificate is {out / HTML}"), soft_wrap=True)
