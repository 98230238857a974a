"""Times whole `firmquote replay` processes on synthetic sessions. See docs/performance.md."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

import baselines
import sessions
from sessions import Session, Tape, apart, built, quoting, simulated
from stages import STAGES
from timing import RUNS, Run, hardware, profiled_replay, replay, typical, typical_replay

from firmquote.configs.errors import FirmquoteError
from firmquote.gateway.tools.simulate.plan import Plan

Row = list[str]
_FIGURES = ("Millions", "Seconds", "Millions a second", "MB/s", "Peak MB", "Cores busy")
_SQF = "SQF with replies, in pcap"
_SIXTEEN_EXCHANGES = "XABCDEHIJMNPQTWZ"
_BASELINES = {
    "Reading and SHA-256 only": baselines.reading_and_hashing,
    "simplefix, decoding only": baselines.simplefix_decoding,
    "QuickFIX, parsing only": baselines.quickfix_parsing,
    "QuickFIX, reusing one Message": partial(baselines.quickfix_parsing, reuses=True),
}


def forms(home: Path, entries: int) -> dict[str, Session]:
    """The slower forms are smaller, to keep the run short."""
    logs, fed = _logs(home, entries), quoting(entries // 5, feed=True)
    return {
        "FIX logs": logs,
        "FIX logs, zstd": built(home, "zstd", sessions.compressed, logs),
        "FIX in pcap": built(home, "pcap", sessions.in_packets, logs),
        _SQF: _sqf(home, entries),
        "Parquet event table": built(
            home, "parquet", sessions.as_parquet, _logs(home, entries // 5)
        ),
        "FIX logs with their feed": built(home, "feed", simulated, fed),
        "OPRA alone, 1 quote in 16 judged": built(
            home, "opra-all", sessions.opra_alone, Tape(2 * entries, _SIXTEEN_EXCHANGES)
        ),
        "OPRA alone, every quote judged": built(
            home, "opra-own", sessions.opra_alone, Tape(2 * entries, "X")
        ),
    }


def table(home: Path, entries: int) -> Iterator[Row]:
    measured = forms(home, entries)
    logs = measured["FIX logs"]
    runs: dict[str, list[Run]] = {name: [] for name in measured}
    others: dict[str, list[baselines.Baseline]] = {name: [] for name in _BASELINES}
    for session in measured.values():
        replay(session.folder)  # compiles, if need be
    # A shared machine's speed drifts, so everything takes its turn in each round.
    for turn in range(RUNS):
        print(f"Round {turn + 1} of {RUNS}", file=sys.stderr)
        for name, measure in _BASELINES.items():
            others[name].append(apart(measure, logs))
        for name, session in measured.items():
            runs[name].append(replay(session.folder))
    for name, session in measured.items():
        row = _row(name, session.count, session.size, typical(runs[name]))
        yield row + _shares(profiled_replay(session.folder)[1])
        if name == _SQF:
            yield _ratio("SQF over FIX logs", typical(runs[name]), typical(runs["FIX logs"]))
    for name, results in others.items():
        yield _row(name, results[0].count, results[0].size, typical([each.run for each in results]))


def sqf(home: Path, entries: int) -> Iterator[Row]:
    """Two rows of the table, without the wait for the others."""
    measured = {"FIX logs": _logs(home, entries), _SQF: _sqf(home, entries)}
    rounds = [[replay(session.folder) for session in measured.values()] for _ in range(RUNS)]
    as_fix, as_sqf = map(typical, zip(*rounds, strict=True))
    for (name, session), run in zip(measured.items(), (as_fix, as_sqf), strict=True):
        yield _row(name, session.count, session.size, run)
    yield _ratio("SQF over FIX logs", as_sqf, as_fix)


def scaling(home: Path, entries: int) -> Iterator[Row]:
    runs = []
    for session in (_logs(home, entries // 5), _logs(home, 2 * entries)):
        runs.append(typical_replay(session.folder))
        yield _row("FIX logs", session.count, session.size, runs[-1])
    yield _ratio("Ratio", runs[1], runs[0], times=10)


def market(home: Path, _entries: int) -> Iterator[Row]:
    session = built(home, "market", sessions.whole_market, sessions.MARKET)
    replay(built(home, "small", simulated, Plan()).folder)  # compiles, if need be
    run, spent = profiled_replay(session.folder)
    yield _row("A whole market, one run", session.count, session.size, run) + _shares(spent)


def cluster(home: Path, entries: int) -> Iterator[Row]:
    for logs in (_logs(home, entries), _logs(home, 2 * entries)):
        runs = [profiled_replay(logs.folder, "--workers", "2") for _ in range(RUNS)]
        yield _row("Two workers", logs.count, logs.size, typical([run for run, _ in runs]))
        own = median(sum(spent.values()) for _, spent in runs)
        yield _row("CPU time of the command's own process", logs.count, logs.size, Run(own, own))


def first_run(home: Path, _entries: int) -> Iterator[Row]:
    small = built(home, "small", simulated, Plan())
    with tempfile.TemporaryDirectory() as kernels:
        first = replay(small.folder, kernels=Path(kernels))
        later = typical_replay(small.folder, Path(kernels))
    yield _row("The first run, compiling", small.count, small.size, first)
    yield _row("Later runs", small.count, small.size, later)


def _logs(home: Path, entries: int) -> Session:
    return built(home, f"logs-{entries}", simulated, quoting(entries))


def _sqf(home: Path, entries: int) -> Session:
    return built(home, f"sqf-{entries}", simulated, quoting(entries, protocol="sqf"))


def _ratio(name: str, run: Run, base: Run, times: int = 1) -> Row:
    seconds, memory = run.seconds / base.seconds, run.peak_bytes / base.peak_bytes
    return [name, str(times), f"{seconds:.2f}", "", "", f"{memory:.2f}", ""]


def _row(name: str, count: int, size: int, run: Run) -> Row:
    return [
        name,
        f"{count / 1e6:.3g}",
        f"{run.seconds:.2f}",
        f"{count / 1e6 / run.seconds:.3g}",
        f"{size / 1e6 / run.seconds:,.1f}",
        f"{run.peak_bytes / 1e6:,.0f}" if run.peak_bytes else "",
        f"{run.cpu_seconds / run.seconds:.2f}",
    ]


def _shares(spent: dict[str, float]) -> Row:
    return [f"{spent[stage] / sum(spent.values()):.0%}" for stage in STAGES]


def _markdown(rows: Sequence[Row]) -> Iterable[str]:
    width = max(map(len, rows))
    headings = ["Run", *_FIGURES, *STAGES][:width]
    for row in (headings, ["---"] + ["--:"] * (width - 1), *rows):
        yield "| " + " | ".join(row + [""] * (width - len(row))) + " |"


_MEASURES: dict[str, Callable[[Path, int], Iterator[Row]]] = {
    "table": table,
    "sqf": sqf,
    "scaling": scaling,
    "market": market,
    "cluster": cluster,
    "first-run": first_run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", nargs="?", choices=_MEASURES, default="table")
    parser.add_argument(
        "--entries",
        type=int,
        default=20_000_000,
        metavar="N",
        help="the size of the plain FIX logs",
    )
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the sessions here for reuse")
    options = parser.parse_args()
    load = os.getloadavg()[0]
    try:
        with tempfile.TemporaryDirectory(prefix="firmquote-bench-") as scratch:
            home = (options.keep or Path(scratch)).resolve()
            rows = list(_MEASURES[options.measure](home, options.entries))
    except FirmquoteError as error:
        sys.exit(str(error))
    print(f"{hardware()}. Load average {load:.1f} before, {os.getloadavg()[1]:.1f} during.\n")
    print(*_markdown(rows), sep="\n")
    print(f"\nSynthetic sessions. Medians of {RUNS} runs, unless a row says otherwise.")


if __name__ == "__main__":
    main()
