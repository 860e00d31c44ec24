import os

import pytest
from PIL import Image

from anomaly_agents import DGF, Chernoff
from anomaly_gym import Problem, evaluate, record
from support import interruptible


def delays(seed):
    return [int(evaluate(kind(Problem()), Problem(), 1, seed).delay) for kind in (DGF, Chernoff)]


def test_the_terminal_shows_both_agents_to_their_ends_within_80_columns(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = command("watch", "--agents", "dgf,chernoff", "--seed", 1).out.splitlines()
    assert lines[0].split() == ["dgf", "chernoff"]
    assert max(map(len, lines)) <= 80
    last = [line for line in lines if line.startswith("Step")][-1]
    assert [int(part.split(":")[0]) for part in last.split("Step ")[1:]] == delays(1)


def test_the_animation_has_a_frame_for_each_step(command, tmp_path):
    assert command("watch", "--seed", 1, "--out", "search.gif").code == 0
    with Image.open(tmp_path / "search.gif") as animation:
        assert (animation.size, animation.n_frames) == ((1281, 432), max(delays(1)) + 2)


def test_flagging_agents_can_be_watched(command):
    assert "flagged" in command("watch", "-M", 8, "-L", "1-2", "--f", "exponential(2)").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out search.mp4", ".gif"),
        ("--out absent/search.gif", "no folder"),
        ("--fps 0", "fps"),
        ("--seed x", "seed"),
        ("-M 5000", "1,000 cells"),
        ("--agents dgf,chernoff,random,round-robin,ppo,dgf-flag,dgf-posterior", "up to 6"),
    ],
)
def test_bad_input(command, flags, message):
    result = command("watch", *flags.split())
    assert (result.code, message in result.err) == (2, True)


@pytest.mark.parametrize("command", ["watch", "play"])
def test_a_cold_start_says_at_once_that_it_is_compiling(command, tmp_path):
    with interruptible(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) as process:
        assert process.stderr.readline().startswith("Compiling")


def test_an_episode_of_a_transcript_can_be_watched(command):
    delays = record(DGF(Problem()), Problem(), 200, seed=2).episodes["delay"]
    shown = command("watch", "--agents", "dgf", "--seed", 2, "--episode", delays.idxmax()).out
    assert shown.split("Step ")[-1].startswith(f"{delays.max()}:")
