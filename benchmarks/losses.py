"""Loses parts of whole synthetic sessions, and holds each replay to a slow model's truth."""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from model.losses import KINDS, random_loss
from model.soundness import BLAMED, OUTSIDE, WRONG, true_percent
from model.trials import LOSSES_PER_SESSION, WHOLE, Trial, Trials
from model.whole_session import whole_session

from firmquote.gateway import FirmquoteError, replay

TRIALS = Trials(replay, FirmquoteError)
HEADER = """\
| Loss | Trials | Wrong verdicts | Truth outside bounds | Feed or opening failed | Refused \
| Verdicts still decisive | Median width of bounds |
|---|--:|--:|--:|--:|--:|--:|--:|"""


def trials(count: int, first_seed: int, jobs: int, busy_series: int) -> Iterator[Trial]:
    sizes = [min(LOSSES_PER_SESSION, count - done) for done in range(0, count, LOSSES_PER_SESSION)]
    seeds = range(first_seed, first_seed + len(sizes))
    if jobs == 1:
        for of_seed in map(TRIALS.of_seed, seeds, sizes):
            yield from of_seed
    else:
        TRIALS.of_seed(first_seed, 1)  # Otherwise each worker would compile the same kernels.
        with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
            for of_seed in pool.map(TRIALS.of_seed, seeds, sizes):
                yield from of_seed
    if busy_series:
        yield TRIALS.busy(busy_series)


def table_row(kind: str, trials: list[Trial]) -> str:
    """Faults are counted by trial. The width is in points, over the rows that have bounds."""
    faulty = [
        sum(any(fault.kind == name for fault in trial.faults) for trial in trials)
        for name in (WRONG, OUTSIDE, BLAMED)
    ]
    refused = sum(trial.refusal is not None for trial in trials)
    decisive = sum(trial.decided for trial in trials) / sum(trial.rows for trial in trials)
    widths = [width for trial in trials for width in trial.widths]
    width = f"{median(widths):.2f}" if widths else "no bounds"
    cells = [kind, f"{len(trials):,}", *faulty, refused, f"{decisive:.1%}", width]
    return f"| {' | '.join(map(str, cells))} |"


def keep(name: str, folder: Path) -> list[Trial]:
    seed, _, number = name.partition(".")
    whole = whole_session(int(seed))
    whole.write(folder / "whole")
    for today, outcome in whole.truth.items():
        for (member, role), true in sorted(outcome.verdicts.items()):
            print(f"truth: {today} {member} {role} {true.verdict} {float(true_percent(true)):.2f}")
    kept = [TRIALS.whole(whole)]
    for each in [int(number)] if number else range(LOSSES_PER_SESSION):
        whole.write(folder / f"lossy-{each}", random_loss(whole, each).captures)
        kept.append(TRIALS.lossy(whole, each))
    return kept


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("losses", type=int, nargs="?", default=5_000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument(
        "--busy-series",
        type=int,
        default=26_000,
        help="the size of the busy day, in whole hundreds; 0 leaves it out",
    )
    parser.add_argument(
        "--keep",
        nargs=2,
        metavar=("SEED", "DIR"),
        help="write out one case, as 17.3, or a session with all its losses, as 17",
    )
    options = parser.parse_args()
    if options.keep:
        kept = keep(options.keep[0], Path(options.keep[1]))
        print(*kept, sep="\n")
        return any(trial.faults for trial in kept)
    by_kind: dict[str, list[Trial]] = defaultdict(list, {kind: [] for kind in (WHOLE, *KINDS)})
    for trial in trials(options.losses, options.first_seed, options.jobs, options.busy_series):
        by_kind[trial.kind].append(trial)
        if trial.faults:
            print(trial, flush=True)
    print(HEADER, *(table_row(kind, each) for kind, each in by_kind.items() if each), sep="\n")
    return any(trial.faults for each in by_kind.values() for trial in each)


if __name__ == "__main__":
    sys.exit(main())
