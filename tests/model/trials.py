"""Replays whole and lossy sessions, and says how each came out."""

from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from .busy_day import WIDEST_BOUNDS, write_busy_day
from .losses import random_loss
from .soundness import UNDECIDED, WRONG, Fault, bounds, indecisive, unsound
from .whole_session import whole_session

LOSSES_PER_SESSION = 10
WHOLE, BUSY = "none (whole sessions)", "ten MassQuotes"


@dataclass
class Trial:
    name: str  # the seed, and after a dot the number of the loss
    kind: str
    words: str
    faults: list[Fault] = field(default_factory=list)
    refusal: str | None = None
    rows: int = 0  # in the truth
    decided: int = 0  # of those
    widths: list[float] = field(default_factory=list)  # of the rows that have bounds

    def __str__(self):
        faults = "; ".join(f"{fault.kind}: {fault.words}" for fault in self.faults)
        return f"seed {self.name} [{self.kind}] {self.words} => {faults or self.refusal or 'ok'}"


@dataclass
class Trials:
    """It is given the product's replay and the error by which that refuses."""

    replay: object
    refusal: type

    def of_seed(self, seed, losses=LOSSES_PER_SESSION):
        whole = whole_session(seed)
        return [self.whole(whole), *(self.lossy(whole, number) for number in range(losses))]

    def whole(self, whole):
        trial = Trial(str(whole.seed), WHOLE, whole.market.rulebook)
        with TemporaryDirectory() as scratch:
            days = self.run(trial, whole.write(Path(scratch) / "session"), whole.truth)
        trial.faults += indecisive(whole.truth, days, whole.has_feed)
        return trial

    def lossy(self, whole, number):
        loss = random_loss(whole, number)
        trial = Trial(f"{whole.seed}.{number}", loss.kind, f"{whole.market.rulebook}, {loss.words}")
        with TemporaryDirectory() as scratch:
            self.run(trial, whole.write(Path(scratch) / "session", loss.captures), whole.truth)
        return trial

    def busy(self, series_count):
        trial = Trial("0", f"{BUSY} of a day of {series_count:,} series", "the busy day")
        with TemporaryDirectory() as scratch:
            folder = Path(scratch) / "session"
            self.run(trial, folder, write_busy_day(folder, series_count))
        if trial.decided < trial.rows or any(width >= WIDEST_BOUNDS for width in trial.widths):
            words = f"{trial.decided} rows decided, with bounds {trial.widths} points apart"
            trial.faults.append(Fault(UNDECIDED, words))
        return trial

    def run(self, trial, folder, truth):
        trial.rows = sum(len(outcome.verdicts) for outcome in truth.values())
        try:
            days = self.replay(folder)
        except self.refusal as error:
            trial.refusal = str(error)
            if not trial.refusal:
                trial.faults.append(Fault(WRONG, "it was refused, with no cause"))
            return []
        except Exception as error:
            error.add_note(f"This was seed {trial.name} [{trial.kind}] {trial.words}.")
            raise
        trial.faults += unsound(truth, days)
        for day in days:
            true_rows = truth[day.date].verdicts if day.date in truth else {}
            for row in day.verdicts:
                is_true_row = (row.member, row.role) in true_rows
                trial.decided += is_true_row and row.verdict != "inconclusive"
                if (row.percent_low, row.percent_high) != (None, None):
                    low, high = bounds(row)
                    trial.widths.append(float(high - low))
        return days
