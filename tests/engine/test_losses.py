"""A verdict is sound whatever part of a session is lost, and decisive if none is.

`python benchmarks/losses.py` runs many more, and `--keep SEED DIR` writes out a case named here.
"""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import pytest
from model.losses import KINDS, random_loss
from model.signs import leaves_a_sign
from model.soundness import OUTSIDE, WRONG, true_percent, unsound
from model.trials import LOSSES_PER_SESSION, Trials
from model.whole_session import whole_session

from firmquote.gateway import FirmquoteError, replay

SEEDS = range(12)
TRIALS = Trials(replay, FirmquoteError)
whole = cache(whole_session)


@pytest.mark.parametrize("seed", [*SEEDS, 29])
def test_a_whole_session_is_decisive(seed):
    trial = TRIALS.whole(whole(seed))
    assert not trial.faults, str(trial)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_loss_leaves_every_verdict_sound(seed):
    trials = [TRIALS.lossy(whole(seed), number) for number in range(LOSSES_PER_SESSION)]
    failed = [str(trial) for trial in trials if trial.faults]
    assert not failed, "\n".join(failed)


@pytest.mark.parametrize(("seed", "number"), [(50, 9), (79, 8), (98, 6), (120, 1), (142, 1)])
def test_the_rare_losses_that_a_long_run_found(seed, number):
    trial = TRIALS.lossy(whole(seed), number)
    assert not trial.faults, str(trial)


def test_ten_lost_mass_quotes_leave_a_busy_day_a_pass_with_narrow_bounds():
    trial = TRIALS.busy(2_000)
    assert not trial.faults, str(trial)


def test_the_sample_has_every_kind_of_loss_and_verdicts_near_both_sides_of_the_line():
    assert {random_loss(whole(seed), 0).kind for seed in SEEDS} == set(KINDS)
    days = [day for seed in SEEDS for day in whole(seed).truth.values()]
    assert {day.opening for day in days} <= {"pass", "not_checked"}
    rows = [row for day in days for row in day.verdicts.values() if row.counted is None]
    near = [row for row in rows if abs(true_percent(row) - int(row.required_percent)) < 2]
    assert {row.verdict for row in near} == {"pass", "fail"}


def test_a_missing_connection_leaves_no_sign_and_a_missing_line_does():
    first, *others = captures = whole(0).captures
    assert not leaves_a_sign(captures, [c for c in others if c.connection != first.connection])
    assert leaves_a_sign(captures, [first._replace(records=first.records[1:]), *others])


@pytest.mark.parametrize(
    ("verdict", "low", "high", "faults"),
    [
        ("pass", 94, 96, []),
        ("inconclusive", 0, 100, []),
        ("inconclusive", 0, 94, [OUTSIDE]),
        ("pass", None, None, [OUTSIDE]),
        ("fail", 0, 100, [WRONG]),
        (None, None, None, [WRONG]),
    ],
)
def test_the_check_itself_finds_what_is_unsound(verdict, low, high, faults):
    today, outcome = next(iter(whole(0).truth.items()))
    (member, role), true = next(iter(outcome.verdicts.items()))
    true = true._replace(quoted_ns=95, eligible_ns=100, verdict="pass", counted=None)
    row = SimpleNamespace(member=member, role=role, verdict=verdict, percent=96)
    row.percent_low, row.percent_high = low, high
    passed = SimpleNamespace(verdict="pass")
    day = SimpleNamespace(date=today, dissemination=passed, opening=passed, missing=None)
    day.verdicts = [row] if verdict else []
    truth = {today: replace(outcome, verdicts={(member, role): true})}
    assert [fault.kind for fault in unsound(truth, [day])] == faults
