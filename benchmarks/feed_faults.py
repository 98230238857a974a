"""Plants faults in synthetic feeds, and holds the replay's findings against them one by one."""

import argparse
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from firmquote import gateway
from firmquote.configs.errors import FirmquoteError
from firmquote.gateway.tools.simulate.actions import MILLISECOND
from firmquote.gateway.tools.simulate.faults import SLOT
from firmquote.gateway.tools.simulate.plan import FAULTS, Plan
from firmquote.gateway.tools.simulate.write import Fault, simulate

LEAST_UPDATES = 1_000_000
MOST_IN_A_BURST = 2  # findings for one fault
LONGEST_DELAY = 31 * MILLISECOND  # from a step to its block, in the simulator
OLD_AND_SPLIT = {"opra_version": 5, "split_streams": True}
RUNS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "Clean, v6": ((), {}),
    "Clean, v5, two files": ((), OLD_AND_SPLIT),
    "Isolated, v6": (FAULTS, {}),
    "Isolated, v5, two files": (FAULTS, OLD_AND_SPLIT),
    "In bursts, v6": (tuple(kind for kind in FAULTS if kind != "not_open"), {"burst": True}),
}
HEADER = """\
| Run | Updates | Fault | Planted | Found once, as itself | Not found | Mean findings | Most \
| Stray findings in the run |
|---|--:|---|--:|--:|--:|--:|--:|--:|"""

Found = list[tuple[str, int]]  # the kind and time of each finding


class Row(NamedTuple):
    run: str
    updates: int
    burst: bool
    kind: str
    findings: list[int]  # how many each fault gave
    exact: int  # faults that gave one finding, of their own kind and at their own time
    stray: int  # the run's findings that belong to no fault

    @property
    def holds(self) -> bool:
        if self.burst:
            return not self.stray and all(1 <= n <= MOST_IN_A_BURST for n in self.findings)
        return not self.stray and self.exact == len(self.findings)

    def markdown(self) -> str:
        counts = self.findings
        mean, most = (f"{sum(counts) / len(counts):.3f}", max(counts)) if counts else ("", "")
        return (
            f"| {self.run} | {self.updates:,} | {self.kind} | {len(counts):,} | {self.exact:,} "
            f"| {counts.count(0):,} | {mean} | {most} | {self.stray:,} |"
        )


def plan_of(name: str, *, seed: int, faults: int, **size: Any) -> Plan:
    kinds, options = RUNS[name]
    seed += list(RUNS).index(name)
    return Plan(seed=seed, faults=dict.fromkeys(kinds, faults), retransmit=True, **size, **options)


def measure(name: str, plan: Plan) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        session, out = Path(scratch, "session"), Path(scratch, "out")
        made = simulate(session, plan)
        (session / "session.toml").write_text("max_findings = 1_000_000\n")
        (day,) = gateway.replay(session, out=out)
        found = by_slot(out / str(plan.date) / "findings.csv")
    outcomes = [(fault, found[fault.series, fault.time // SLOT]) for fault in made.faults]
    stray = sum(day.findings.values()) - sum(len(own) for _, own in outcomes)
    rows = []
    for kind in plan.faults or ["none"]:
        alike = [(fault, own) for fault, own in outcomes if fault.kind == kind]
        counts, exact = [len(own) for _, own in alike], sum(is_exact(*pair) for pair in alike)
        rows.append(Row(name, made.updates_due, plan.burst, kind, counts, exact, stray))
    return rows


def by_slot(path: Path) -> dict[tuple[str, int], Found]:
    """A fault has its series to itself for a slot of time, so the findings there are its own."""
    time = pl.col("time").str.to_datetime("%Y-%m-%dT%H:%M:%S%.9fZ", time_unit="ns").cast(pl.Int64)
    found = defaultdict(list)
    findings = pl.read_csv(path, infer_schema=False).select("series", "kind", time)
    for series, kind, at in findings.iter_rows():
        found[series, at // SLOT].append((kind, at))
    return found


def is_exact(fault: Fault, found: Found) -> bool:
    """`missed` and `late` bear the time of the step, and the others that of the message."""
    if len(found) != 1:
        return False
    ((kind, time),) = found
    delay = 0 if kind in ("missed", "late") else LONGEST_DELAY
    return kind == fault.kind and 0 <= time - fault.time <= delay


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the first run")
    seed = parser.parse_args().seed
    print(HEADER)
    failures = []
    for name in RUNS:
        plan = plan_of(name, seed=seed, series=2_000, entries=1_150_000, faults=1_000, loss=0.05)
        for row in measure(name, plan):
            print(row.markdown(), flush=True)
            if not row.holds or row.updates < LEAST_UPDATES:
                failures.append(f"{name} ({row.kind})")
    if failures:
        sys.exit(f"These rows fall short: {'; '.join(failures)}")


if __name__ == "__main__":
    try:
        main()
    except FirmquoteError as error:
        sys.exit(str(error))
