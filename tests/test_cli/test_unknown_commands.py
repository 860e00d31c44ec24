"""The commands, on problems whose distributions are unknown."""

import json
from pathlib import Path

import pytest

from anomaly_agents import Learned, make
from anomaly_gym import BestArm, UnknownSearch, evaluate


def test_compare_takes_a_prior_in_a_flag(command):
    g = "normal(normal(0, 3), 1)"
    flags = "--f", "normal(0, 1)", "--g", g, "-M", 3, "-c", 0.02
    rows = json.loads(command("compare", *flags, "--episodes", 200, "--json").out)
    problem = UnknownSearch(3, "normal(0, 1)", g, cost=0.02)
    assert [row["agent"] for row in rows] == ["dgf", "round-robin", "thompson"]
    assert rows[0]["risk"] == evaluate(make("dgf", problem), problem, 200).risk
    assert rows[0]["lower_bound"] is None


def test_train_and_watch_take_a_file_of_keywords(command):
    Path("arms.toml").write_text("num_arms = 3\ncost = 0.05")
    trained = command("train", "--problem", "arms.toml", "--steps", 1024)
    assert "top-two" in trained.out
    assert Learned.load("agent.npz").problem == BestArm(3, cost=0.05)
    watched = command("watch", "--problem", "arms.toml", "--agents", "agent.npz", "--fps", 50)
    assert "it was arm" in watched.out


def test_compare_says_that_track_and_stops_error_is_a_ceiling(command):
    flags = "--agents", "track-and-stop", "--error", 0.5, "--episodes", 5
    result = command("compare", "--problem", "arms-bernoulli", "-M", 3, "--max-steps", 50, *flags)
    assert "But track-and-stop takes that rate as a ceiling" in result.out


@pytest.mark.parametrize("name", ["solve", "play", "lab"])
def test_the_commands_for_known_distributions_say_so(command, name):
    result = command(name, "--problem", "arms-normal")
    assert (result.code, "best-arm problem" in result.err) == (2, True), result.err
