"""Replays on a Dask cluster that is already running, with each process held to its cores."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import distributed
from timing import FIRMQUOTE, Run, replay


def held_to(cores: int) -> list[str]:
    return ["taskset", "-c", ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))]


def alone(session: Path, cores: int) -> Run:
    return replay(session, program=[*held_to(cores), *FIRMQUOTE])


def on_cluster(session: Path, scheduler: str, cores: int) -> Run:
    """Its CPU time and memory are those of the command's own process."""
    return replay(session, "--scheduler", scheduler, program=[*held_to(cores), *FIRMQUOTE])


@contextmanager
def workers(count: int) -> Iterator[str]:
    """Yields the address of a scheduler with so many workers, on as many cores."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 0}
    with distributed.LocalCluster(**options, silence_logs=50) as cluster, ExitStack() as stack:
        dask = [Path(sys.executable).with_name("dask"), "worker", cluster.scheduler_address]
        dask += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        for _ in range(count):
            command = [*held_to(count), *dask, "--memory-limit", "0"]
            worker = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(worker.terminate)
        with distributed.Client(cluster) as client:
            client.wait_for_workers(count, 60)
        yield cluster.scheduler_address
