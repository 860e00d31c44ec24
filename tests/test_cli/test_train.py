import json
import signal
import subprocess
import sys

import pytest

from anomaly_agents import Learned
from anomaly_gym import Problem
from support import interruptible


def test_train_then_compare_then_resume(command, tmp_path):
    flags = ["-M", 3, "-c", 0.01]
    result = command("train", *flags, "--steps", "2e3", "--out", "my agent.npz", "--plot", "c.svg")
    assert result.code == 0
    assert [line.split()[0] for line in result.out.splitlines()[6:8]] == ["dgf", "my"]
    assert (tmp_path / "c.svg").exists()

    result = command("compare", *flags, "--agents", "dgf,my agent.npz", "--episodes", 50, "--json")
    assert [row["agent"] for row in json.loads(result.out)] == ["dgf", "my agent.npz"]
    result = command("compare", "--agents", "my agent.npz")
    assert (result.code, "num_cells was 3, not 5" in result.err) == (2, True)

    result = command("train", "--resume", "my agent.npz", "--steps", 1024, "--json")
    assert Problem(**json.loads(result.out)[1]["problem"]) == Problem(3, cost=0.01)
    assert Learned.load(tmp_path / "agent.npz").curve[-1]["steps"] > 1024


@pytest.mark.parametrize(
    "flags", ["--env plain --algo a2c -K 2", "--algo DQN -L 2 --f poisson(2) --g poisson(5)"]
)
def test_other_algorithms_and_environments(command, tmp_path, flags):
    assert command("train", "--steps", 1000, *flags.split()).code == 0
    assert Learned.load(tmp_path / "agent.npz").settings["algo"] in flags.lower()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--algo pp0", "Did you mean 'ppo'?"),
        ("--steps many", "got 'many'"),
        ("--out absent/agent.npz", "no folder absent"),
        ("--out .", "it is a folder"),
        ("--resume absent.npz", "No such file"),
        ("-K 9", "num_probes"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, flags, message):
    result = command("train", *flags.split())
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


def test_without_the_rl_extra_it_says_what_to_install(tmp_path):
    code = """
import sys
sys.modules["stable_baselines3"] = sys.modules["torch"] = None
from anomaly_cli.main import main
main(["train"])
"""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert 'pip install ".[rl]"' in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_progress_shows_the_risk_beside_dgfs_and_ctrl_c_keeps_the_agent(tmp_path):
    with interruptible("train", "--steps", "1e9", cwd=tmp_path) as process:
        for line in process.stderr:
            if "risk / c" in line and " 0 of" not in line:
                break
        assert "DGF 7." in line
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=120)
    assert process.returncode == 130
    assert "best agent so far is in agent.npz" in err
    assert Learned.load(tmp_path / "agent.npz").curve[-1]["steps"] > 0
