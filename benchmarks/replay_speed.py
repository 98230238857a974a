"""Times the whole `firmquote replay` process on a synthetic session, beside simplefix."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import NamedTuple

import simplefix

from firmquote.configs.errors import FirmquoteError
from firmquote.gateway.simulate.plan import Plan

FIRMQUOTE = Path(sys.executable).with_name("firmquote")
SAMPLE_MESSAGES = 10_000
RUNS = 3


class Run(NamedTuple):
    seconds: float
    peak_bytes: int


def write(folder: Path, plan: Plan) -> None:
    from firmquote.gateway.simulate.session import simulate

    simulate(folder, plan)


def build(folder: Path, plan: Plan) -> Path:
    """Write a session, unless this plan's is there already."""
    note, session = folder / "plan.txt", folder / "session"
    if note.exists() and note.read_text() == repr(plan):
        return session
    print(f"Writing {plan.entries:,} entries to {session}", file=sys.stderr)
    # A child's peak memory starts from its parent's, so this process must stay small.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(write, session, plan).result()
    note.write_text(repr(plan))
    return session


def replay(session: Path, scratch: Path) -> Run:
    """One whole process. It must pass: a run that went wrong has no speed."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(scratch / "kernels")}
    environment.pop("NUMBA_BOUNDSCHECK", None)
    with tempfile.TemporaryDirectory(dir=scratch) as out, tempfile.TemporaryFile() as said:
        command = [FIRMQUOTE, "replay", session, "--out", out]
        start = time.perf_counter()
        process = subprocess.Popen(command, env=environment, stdout=said, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            said.seek(0)
            sys.exit(f"The replay exited with {process.returncode}:\n{said.read().decode()}")
    return Run(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))


def typical_replay(session: Path, scratch: Path) -> Run:
    runs = [replay(session, scratch) for _ in range(RUNS)]
    return Run(median(run.seconds for run in runs), max(run.peak_bytes for run in runs))


def mass_quotes(log: Path) -> list[bytes]:
    with log.open("rb") as lines:
        wanted = (line for line in lines if b"\x0135=i\x01" in line)
        return [line[line.index(b"8=FIX") : -1] for line in islice(wanted, SAMPLE_MESSAGES)]


def simplefix_seconds(messages: list[bytes]) -> float:
    """One message at a time, since its parser slows down on a long buffer."""
    parser = simplefix.FixParser()
    start = time.perf_counter()
    for message in messages:
        parser.append_buffer(message)
        if parser.get_message() is None:
            sys.exit(f"simplefix could not decode {message!r}")
    return time.perf_counter() - start


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, "
        f"{memory / 2**30:.0f} GiB, {platform.system()}, Python {platform.python_version()}"
    )


def measure(plan: Plan, home: Path, scratch: Path) -> None:
    small_plan = Plan()
    large, small = build(home, plan), build(scratch / "small", small_plan)
    print("Timing", file=sys.stderr)
    first, warm = replay(small, scratch), typical_replay(small, scratch)
    whole = typical_replay(large, scratch)
    logs = sorted(large.glob("*.log"))
    sample = mass_quotes(logs[0])
    sampled = sum(message.count(b"\x01299=") for message in sample)
    decoding = median(simplefix_seconds(sample) for _ in range(RUNS))

    print(f"{hardware()}\n")
    print("| Run | Entries | Seconds | Entries a second | Times simplefix | Peak MB |")
    print("|---|--:|--:|--:|--:|--:|")
    rate, baseline = plan.entries / whole.seconds, sampled / decoding
    print(
        f"| `firmquote replay`, whole process | {plan.entries:,} | {whole.seconds:.2f} "
        f"| {rate:,.0f} | {rate / baseline:.1f} | {whole.peak_bytes / 1e6:.0f} |\n"
        f"| simplefix, decoding {len(sample):,} of the messages | {sampled:,} | {decoding:.2f} "
        f"| {baseline:,.0f} | 1 | |"
    )
    for name, run in (("first run, compiling", first), ("later runs", warm)):
        print(
            f"| Small session with its feed, {name} | {small_plan.entries:,} "
            f"| {run.seconds:.2f} | | | {run.peak_bytes / 1e6:.0f} |"
        )
    print(
        f"\nSynthetic session: {plan.members} members, {plan.series:,} series, "
        f"{plan.entries_per_message} entries a message, "
        f"{sum(log.stat().st_size for log in logs) / 1e6:,.0f} MB of FIX {plan.fix_version} logs. "
        f"Times are medians of {RUNS} runs, but for the first run."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=20_000_000, metavar="N")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the session here for reuse")
    options = parser.parse_args()
    try:
        plan = Plan(members=8, classes=130, series=26_000, entries=options.entries, feed=False)
        with tempfile.TemporaryDirectory(prefix="firmquote-bench-") as scratch:
            measure(plan, options.keep or Path(scratch) / "large", Path(scratch))
    except FirmquoteError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
