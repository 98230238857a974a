"""The command on real Dask clusters of several processes, on loopback."""

import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import distributed
import psutil
import pytest
from support.writing import stored_days

from firmquote.gateway import replay
from firmquote.gateway.tools.simulate.plan import FAULTS, Plan
from firmquote.gateway.tools.simulate.write import simulate


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster") / "session"
    simulate(folder, Plan(days=3, classes=6, faults=dict.fromkeys(FAULTS, 2), loss=0.02))
    return folder


@pytest.fixture(scope="module")
def in_one_process(session):
    replay(session, out=session.parent / "out", emit=session.parent / "updates.csv")
    return stored_days(session.parent / "out")


class Assassin(distributed.WorkerPlugin):
    """Kills the first worker to finish a task of each kind, before it can hand the result over."""

    def __init__(self, folder):
        self.folder = folder

    def transition(self, key, start, finish, **_):
        if finish == "memory":
            try:
                (self.folder / key.split("-")[0]).touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)


class Sleeper(distributed.WorkerPlugin):
    """Says when a worker has been given a task, and holds that task up."""

    def __init__(self, sign):
        self.sign = sign

    def transition(self, key, start, finish, **_):
        if finish == "executing":
            self.sign.touch()
            time.sleep(2)


def test_local_workers_store_the_same_bytes(session, in_one_process, firmquote, tmp_path):
    ran = firmquote("replay", session, "--out", "out", "--workers", 2, cwd=tmp_path)
    assert ran.returncode == 1 and "Traceback" not in ran.stderr, ran.stderr
    assert stored_days(tmp_path / "out") == in_one_process
    assert not (tmp_path / "out" / ".firmquote" / "scratch").exists()


def test_a_users_cluster(session, in_one_process, firmquote, tmp_path):
    (tmp_path / "kills").mkdir()
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(Assassin(tmp_path / "kills"))
        there = "--out", tmp_path / "out", "--scheduler", cluster.scheduler_address
        ran = firmquote("replay", session, *there)
        assert ran.returncode == 1, ran.stderr
        assert sorted(path.name for path in (tmp_path / "kills").iterdir()) == [
            "decode",
            "probe",
            "replay",
        ]
        assert stored_days(tmp_path / "out") == in_one_process

        ran = firmquote("replay", session, *there, "--emit", tmp_path / "updates.csv")
        assert ran.returncode == 1, ran.stderr
        assert stored_days(tmp_path / "out") == in_one_process
        assert (tmp_path / "updates.csv").read_text() == (
            session.parent / "updates.csv"
        ).read_text()

        (tmp_path / "bad.csv").write_text("time,kind\n2018-06-14T10:00:00,qoute\n")
        ran = firmquote("replay", tmp_path / "bad.csv", *there)
        assert ran.returncode == 2 and "bad.csv" in ran.stderr and "Traceback" not in ran.stderr


def started(*arguments):
    command = [Path(sys.executable).with_name("firmquote"), *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)


def wait_for(process, ready):
    while not ready():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)


@pytest.mark.parametrize("ending", ["Ctrl-C", "SIGTERM"])
def test_a_stop_while_workers_start_leaves_nothing(ending, session, tmp_path):
    with started("replay", session, "--out", tmp_path, "--workers", 2) as process:
        wait_for(process, lambda: len(psutil.Process(process.pid).children()) > 1)
        if ending == "Ctrl-C":  # a terminal sends it to the whole group
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.terminate()
        # The workers share its standard error, which ends only once they have all gone.
        assert (process.communicate(timeout=120)[1], process.returncode) == ("", 130)
    assert not (tmp_path / ".firmquote" / "scratch").exists() and not list(tmp_path.glob("2*"))


def test_a_lost_scheduler_ends_the_run(session, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with distributed.LocalCluster(**options, silence_logs=logging.CRITICAL) as cluster:
        with distributed.Client(cluster) as client:
            client.register_plugin(Sleeper(tmp_path / "working"))
        there = "--out", tmp_path / "out", "--scheduler", cluster.scheduler_address
        process = started("replay", session, *there)
        wait_for(process, (tmp_path / "working").exists)
    said = process.communicate()[1]
    assert process.returncode == 2 and "Traceback" not in said and "scheduler was lost" in said, (
        said
    )
    assert not list((tmp_path / "out").glob("2*"))


def test_an_address_with_no_scheduler(session, firmquote, tmp_path):
    ran = firmquote("replay", session, "--out", tmp_path, "--scheduler", "nonsense://127.0.0.1")
    assert ran.returncode == 2 and "no Dask scheduler answers" in ran.stderr


def test_without_dask_the_error_says_how_to_install_it(session, firmquote, tmp_path):
    (tmp_path / "distributed.py").write_text("raise ImportError")
    hidden = os.environ | {"PYTHONPATH": str(tmp_path)}
    ran = firmquote("replay", session, "--out", tmp_path / "out", "--workers", 2, env=hidden)
    assert ran.returncode == 2 and "pip install 'firmquote[cluster]'" in ran.stderr


def test_a_paced_replay_follows_one_on_workers(firmquote, pytestconfig, tmp_path):
    session = pytestconfig.rootpath / "tests" / "cases" / "rule-1081-example" / "session"
    ran = firmquote("replay", session, "--out", tmp_path, "--workers", 1, "--speed", "max")
    assert ran.returncode == 0, ran.stderr
    assert "secured: MMA" in ran.stdout
