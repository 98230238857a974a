"""Timing whole `firmquote replay` processes."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

FIRMQUOTE = [Path(sys.executable).with_name("firmquote")]


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: float = 0  # unknown for work done in this process


def replay(
    session: Path,
    *options: str,
    kernels: Path | None = None,
    program: Sequence[Path | str] = FIRMQUOTE,
) -> Run:
    """One whole process. It must pass: a run that went wrong has no speed."""
    environment = dict(os.environ)
    for handicap in ("NUMBA_BOUNDSCHECK", "PYTHONDONTWRITEBYTECODE"):
        environment.pop(handicap, None)
    if kernels:
        environment["NUMBA_CACHE_DIR"] = str(kernels)
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile() as said:
        command = [*program, "replay", session, "--out", out, *options]
        start = time.perf_counter()
        process = subprocess.Popen(command, env=environment, stdout=said, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            said.seek(0)
            sys.exit(f"{session}: exit status {process.returncode}\n{said.read().decode()}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(seconds, usage.ru_utime + usage.ru_stime, peak)


def typical(runs: Sequence[Run]) -> Run:
    """The median of each figure, which a first run that compiles does not move."""
    return Run(*map(median, zip(*runs, strict=True)))


def typical_replay(session: Path, runs: int, kernels: Path | None = None) -> Run:
    print(f"Timing {session}", file=sys.stderr)
    return typical([replay(session, kernels=kernels) for _ in range(runs)])


def profiled_replay(session: Path, *options: str) -> tuple[Run, dict[str, float]]:
    """A run, and the CPU seconds of the command's own process, by stage."""
    with tempfile.NamedTemporaryFile() as figures:
        script = Path(__file__).with_name("stages.py")
        run = replay(session, *options, program=[sys.executable, script, figures.name])
        return run, json.load(figures)


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, "
        f"{memory / 2**30:.0f} GiB, {platform.system()}, Python {platform.python_version()}"
    )
