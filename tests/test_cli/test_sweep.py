"""`sweep` with real processes: local ones, and a Dask cluster on the loopback address."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from support import interruptible

LOOPBACK = "127.0.0.1"

# DGF, which logs each block that it plays. At the cost in the file `hold`, it waits.
WATCHED = """
import os, pathlib, time
import anomaly_agents

HERE = pathlib.Path(__file__).parent

def agent(problem):
    with open(HERE / "log", "a") as log:
        print(os.getpid(), problem.cost, file=log)
    while (HERE / f"hold-{problem.cost}").exists():
        time.sleep(0.02)
    return anomaly_agents.DGF(problem)

def fatal(problem):
    os._exit(1)
"""
STUDY = """
agents = ["chernoff", "watched:agent"]
episodes = 40_000
[grid]
cost = [0.1, 0.01, 0.001]
"""
BLOCKS = 2


def wait_for(find, what):
    deadline = time.monotonic() + 120
    while not (found := find()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def logged(home, cost):
    """The process behind each block that began at this cost."""
    lines = (home / "log").read_text().splitlines()
    return [int(line.split()[0]) for line in lines if line.endswith(f" {cost}")]


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def started(home, *options):
    return interruptible("sweep", home / "study.toml", "--out", home / "out", *options)


def finish(process, home):
    _, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    return (home / "out/results.csv").read_bytes()


@pytest.fixture(scope="module")
def shared_home(tmp_path_factory):
    """One folder for all tests, since a Dask worker imports `watched` only once."""
    home = tmp_path_factory.mktemp("home")
    (home / "watched.py").write_text(WATCHED)
    (home / "study.toml").write_text(STUDY)
    return home


@pytest.fixture(scope="module")
def undisturbed(shared_home):
    with started(shared_home, "--workers", "1") as process:
        return finish(process, shared_home)


@pytest.fixture
def home(shared_home, undisturbed, tmp_path):
    with contextlib.suppress(FileNotFoundError):
        (shared_home / "out").rename(tmp_path / "earlier")
    (shared_home / "log").write_text("")
    (shared_home / "hold-0.001").touch()
    return shared_home


@pytest.fixture
def cluster(tmp_path):
    """The address, then the scheduler's process and two workers' processes."""
    common = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    common += ["--scheduler-file", str(tmp_path / "scheduler.json")]
    worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path)]
    with contextlib.ExitStack() as stack:
        log, processes = stack.enter_context(open(tmp_path / "dask.log", "w")), []
        for role in (["scheduler", "--port", "0"], worker, worker):
            command = [sys.executable, "-m", "dask", *role, *common]
            processes.append(stack.enter_context(subprocess.Popen(command, stderr=log)))
            stack.callback(processes[-1].kill)
        wait_for(
            lambda: (tmp_path / "dask.log").read_text().count("Registered to:") == 2, "two workers"
        )
        for process in processes:
            sockets = psutil.Process(process.pid).net_connections()
            assert {each.laddr.ip for each in sockets} == {LOOPBACK}
        yield json.loads((tmp_path / "scheduler.json").read_text())["address"], *processes


def test_a_cluster_gives_the_same_bytes_though_it_loses_a_worker(home, undisturbed, cluster):
    address, scheduler, *workers = cluster
    with started(home, "--scheduler", address) as process:
        victim = wait_for(lambda: logged(home, 0.001), "the last point")[0]
        {worker.pid: worker for worker in workers}[victim].kill()
        (home / "hold-0.001").unlink()
        assert finish(process, home) == undisturbed
    assert len(logged(home, 0.001)) > BLOCKS
    assert set(logged(home, 0.001)) == {worker.pid for worker in workers}

    (home / "out/points/2.json").unlink()
    (home / "log").write_text("")
    (home / "hold-0.001").touch()
    with started(home, "--scheduler", address) as process:
        wait_for(lambda: logged(home, 0.001), "the last point")
        scheduler.kill()
        _, err = process.communicate(timeout=120)
    assert process.returncode == 2
    assert "running the sweep again completes it" in err


def test_killing_a_local_worker_loses_nothing(home, undisturbed):
    with started(home, "--workers", "2") as process:
        victim = wait_for(lambda: logged(home, 0.001), "the last point")[0]
        {child.pid: child for child in psutil.Process(process.pid).children()}[victim].kill()
        (home / "hold-0.001").unlink()
        assert finish(process, home) == undisturbed
    assert len(logged(home, 0.001)) == BLOCKS + 1


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_after_the_command_is_stopped_it_finishes_only_what_is_missing(
    stop, code, home, undisturbed
):
    def stored():
        with contextlib.suppress(FileNotFoundError):
            agents = json.loads((home / "out/points/1.json").read_text())["agents"]
            return agents["watched:agent"]["tally"]["delay"]["count"] == 40_000

    with started(home, "--workers", "1") as process:
        wait_for(lambda: logged(home, 0.001) and stored(), "the last point")
        children = psutil.Process(process.pid).children()
        os.kill(process.pid, stop)
        _, err = process.communicate(timeout=120)
    assert process.returncode == code
    assert "Traceback" not in err
    wait_for(lambda: all(map(is_gone, children)), "the workers to end")

    (home / "hold-0.001").unlink()
    with started(home, "--workers", "1") as process:
        assert finish(process, home) == undisturbed
    assert [len(logged(home, cost)) for cost in (0.1, 0.01, 0.001)] == [BLOCKS, BLOCKS, BLOCKS + 1]


def test_an_agent_that_always_kills_its_worker_fails_alone(command):
    Path("watched.py").write_text(WATCHED)
    Path("s.toml").write_text('agents = ["dgf", "watched:fatal"]\nepisodes = 100')
    done = command("sweep", "s.toml", "--json")
    assert done.code == 1
    assert [row["status"] for row in json.loads(done.out)] == ["ok", "failed"]
    assert "point 0, watched:fatal: its worker died 3 times" in done.err
    assert Path("s-results/plots/risk.png").exists()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("cost = 0,1", [], "s.toml is not valid TOML"),
        ("", [], "s.toml: it is empty"),
        ("seeds = [1]", [], "'seeds'"),
        ("seed = 1", ["--workers", "0"], "workers must be"),
        ("seed = 1", ["--workers", "2", "--scheduler", "x"], "does not go with --scheduler"),
        ("seed = 1", ["--scheduler", " "], "it is empty"),
    ],
)
def test_bad_input_gets_one_message(command, text, options, message):
    Path("s.toml").write_text(text)
    done = command("sweep", "s.toml", *options)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert not Path("s-results").exists()


def test_a_scheduler_that_is_not_there_is_named(command, monkeypatch):
    monkeypatch.setattr("anomaly_agents.studies.executors._CONNECT_SECONDS", 0.3)
    Path("s.toml").write_text("seed = 1")
    with socket.socket() as reserved:
        reserved.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{reserved.getsockname()[1]}"
        done = command("sweep", "s.toml", "--scheduler", address)
    assert done.code == 2
    assert f"cannot reach a Dask scheduler at '{address}'" in done.err
