"""Times whole `firmquote replay` processes on synthetic sessions. See docs/performance.md."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import baselines
import sessions
from sessions import Session, Tape, apart, built, quoting, simulated
from stages import STAGES
from timing import Run, hardware, profiled_replay, replay, typical, typical_replay

from firmquote.configs.errors import FirmquoteError
from firmquote.gateway.tools.simulate.plan import Plan

Row = list[str]
_FIGURES = ("Millions", "Seconds", "Millions a second", "MB/s", "Peak MB", "Cores busy")
_ORDINARY, _PLAIN, _PCAP = "An ordinary day of FIX logs", "Plain MassQuotes", "FIX in pcap"
_SQF, _PARQUET, _CSV = "SQF with replies, in pcap", "Parquet event table", "CSV event table"
_SIMPLEFIX, _QUICKFIX, _DUCKDB = "simplefix, decoding only", "QuickFIX, parsing only", "DuckDB"
_SIXTEEN_EXCHANGES = "XABCDEHIJMNPQTWZ"
_BASELINES = {
    "Reading and SHA-256 only": (baselines.reading_and_hashing, _PLAIN),
    _SIMPLEFIX: (baselines.simplefix_decoding, _PLAIN),
    _QUICKFIX: (baselines.quickfix_parsing, _PLAIN),
    "QuickFIX, reusing one Message": (partial(baselines.quickfix_parsing, reuses=True), _PLAIN),
    _DUCKDB: (baselines.duckdb_window, _PARQUET),
}
_RATIOS = (  # of the time for each entry
    *((_SIMPLEFIX, _PLAIN), (_QUICKFIX, _PLAIN), (_PARQUET, _DUCKDB)),
    *((name, _PLAIN) for name in (_ORDINARY, _PCAP, _SQF, _CSV)),
)


class Bench(NamedTuple):
    home: Path
    entries: int
    runs: int

    def quoting(self, name: str, entries: int, **plan: Any) -> Session:
        return built(self.home, f"{name}-{entries}", simulated, replace(quoting(entries), **plan))

    def made(self, name: str, write: Callable[..., int], source: object) -> Session:
        return built(self.home, f"{name}-{self.entries}", write, source)


def forms(bench: Bench) -> dict[str, Session]:
    entries = bench.entries
    logs = bench.quoting("logs", entries)
    tapes = (Tape(2 * entries, participants) for participants in (_SIXTEEN_EXCHANGES, "X"))
    return {
        _ORDINARY: bench.made("ordinary", sessions.ordinary, quoting(entries)),
        _PLAIN: logs,
        "The same, zstd": bench.made("zstd", sessions.compressed, logs),
        _PCAP: bench.made("pcap", sessions.in_packets, logs),
        _SQF: bench.quoting("sqf", entries, protocol="sqf"),
        _PARQUET: bench.made("parquet", sessions.as_table, logs),
        _CSV: bench.made("csv", sessions.as_table, logs),
        "FIX logs with their feed": bench.quoting("feed", entries // 5, feed=True),
        "OPRA alone, 1 quote in 16 judged": bench.made(
            "opra-all", sessions.opra_alone, next(tapes)
        ),
        "OPRA alone, every quote judged": bench.made("opra-own", sessions.opra_alone, next(tapes)),
    }


def table(bench: Bench) -> Iterator[Row]:
    measured = forms(bench)
    results: dict[str, list[baselines.Baseline]] = {name: [] for name in (*measured, *_BASELINES)}
    for each in measured.values():
        replay(each.folder)  # compiles, if need be
    shares = {name: _shares(profiled_replay(each.folder)[1]) for name, each in measured.items()}
    # A shared machine's speed drifts, so everything takes its turn in each round.
    for turn in range(bench.runs):
        print(f"Round {turn + 1} of {bench.runs}", file=sys.stderr)
        for name, (measure, of) in _BASELINES.items():
            results[name].append(apart(measure, measured[of]))
        for name, each in measured.items():
            results[name].append(baselines.Baseline(each.count, each.size, replay(each.folder)))
    for_each = {}
    for name, rounds in results.items():
        count, size, run = *rounds[0][:2], typical([each.run for each in rounds])
        for_each[name] = run.seconds / count
        yield _row(name, count, size, run) + shares.get(name, [])
    for name, base in _RATIOS:
        yield _ratio(f"{name}, over: {base}", for_each[name] / for_each[base])


def scaling(bench: Bench) -> Iterator[Row]:
    runs = []
    for entries in (bench.entries // 5, 2 * bench.entries):
        session = bench.quoting("logs", entries)
        runs.append(typical_replay(session.folder, bench.runs))
        yield _row(_PLAIN, session.count, session.size, runs[-1])
    yield _ratio("Memory for ten times the entries", runs[1].peak_bytes / runs[0].peak_bytes)


def market(bench: Bench) -> Iterator[Row]:
    session = built(bench.home, "market", sessions.whole_market, sessions.MARKET)
    replay(built(bench.home, "small", simulated, Plan()).folder)  # compiles, if need be
    run, spent = profiled_replay(session.folder)
    yield _row("A whole market, one run", session.count, session.size, run) + _shares(spent)


def cluster(bench: Bench) -> Iterator[Row]:
    from cluster import alone, on_cluster, workers

    def session_of(name: str, entries: int, days: int = 1, feed: bool = False) -> Session:
        made = bench.quoting(name, entries // days, days=days, feed=feed)
        return made._replace(count=made.count * days)

    kinds = {
        "Six dates": partial(session_of, "dates", days=6),
        "One date": partial(session_of, "logs"),
        "One book with its feed": partial(session_of, "feed", feed=True),
    }
    with workers(1) as one, workers(2) as two:
        ways = {
            "no cluster, one core": partial(alone, cores=1),
            "one worker, one core": partial(on_cluster, scheduler=one, cores=1),
            "two workers, two cores": partial(on_cluster, scheduler=two, cores=2),
        }
        for kind, sized in kinds.items():
            session, small = sized(3 * bench.entries), sized(bench.entries // 5)
            # The same days with few entries show what does not grow. Their first run may compile.
            fixed = [[way(small.folder) for way in ways.values()] for _ in range(2)][-1]
            rounds = [[way(session.folder) for way in ways.values()] for _ in range(bench.runs)]
            runs = [typical(each) for each in zip(*rounds, strict=True)]
            for way, run in zip(ways, runs, strict=True):
                yield _row(f"{kind}: {way}", session.count, session.size, run)
            yield _ratio(f"{kind}: no cluster over two workers", runs[0].seconds / runs[2].seconds)
            yield _ratio(f"{kind}: one worker over two", runs[1].seconds / runs[2].seconds)
            own = [
                run.cpu_seconds - base.cpu_seconds for run, base in zip(runs, fixed, strict=True)
            ]
            yield _ratio(f"{kind}: the command's further CPU time, over none's", own[2] / own[0])


def first_run(bench: Bench) -> Iterator[Row]:
    small = built(bench.home, "small", simulated, Plan())
    with tempfile.TemporaryDirectory() as kernels:
        first = replay(small.folder, kernels=Path(kernels))
        later = typical_replay(small.folder, bench.runs, Path(kernels))
    yield _row("The first run, compiling", small.count, small.size, first)
    yield _row("Later runs", small.count, small.size, later)


def _ratio(name: str, ratio: float) -> Row:
    return [name, "", f"{ratio:.3g} times"]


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


_MEASURES: dict[str, Callable[[Bench], Iterator[Row]]] = {
    "table": table,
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
    parser.add_argument("--runs", type=int, default=5, metavar="N", help="of each session")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the sessions here for reuse")
    options = parser.parse_args()
    load = os.getloadavg()[0]
    try:
        with tempfile.TemporaryDirectory(prefix="firmquote-bench-") as scratch:
            home = (options.keep or Path(scratch)).resolve()
            rows = list(_MEASURES[options.measure](Bench(home, options.entries, options.runs)))
    except FirmquoteError as error:
        sys.exit(str(error))
    print(f"{hardware()}. Load average {load:.1f} before, {os.getloadavg()[1]:.1f} during.\n")
    print(*_markdown(rows), sep="\n")
    print(f"\nSynthetic sessions. Medians of {options.runs} runs, unless a row says otherwise.")


if __name__ == "__main__":
    main()
