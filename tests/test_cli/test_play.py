import io

import gymnasium as gym
import pytest

from anomaly_agents import DGF
from anomaly_gym import Problem
from support import SEARCH
from support import play as play_episode

PERFECT = ["--f", "bernoulli(0)", "--g", "bernoulli(1)", "-c", 0.01]


@pytest.fixture
def game(command, monkeypatch):
    def run(lines, *flags):
        monkeypatch.setattr("sys.stdin", io.StringIO("".join(f"{line}\n" for line in lines)))
        result = command("play", "--seed", 3, *flags)
        assert (result.code, result.err) == (0, "")
        assert max(len(line.lstrip("> ")) for line in result.out.splitlines()) <= 80
        return result.out

    return run


def score(out, name):
    return next(line.split()[1:] for line in out.splitlines()[-5:] if line.startswith(name))


def dgfs_game(problem):
    """The moves that DGF makes on seed 3, and its last info."""
    moves = []

    class Noting(DGF):
        def predict(self, observation):
            action = super().predict(observation)[0]
            cells = action[1 : 1 + (problem.num_targets if action[0] else problem.num_probes)]
            moves.append("declare " * action[0] + " ".join(map(str, cells)))
            return action, None

    return moves, play_episode(gym.make(SEARCH, problem=problem), Noting(problem), seed=3)[1]


@pytest.mark.parametrize(("probes", "targets"), [(1, 1), (3, 2), (2, 3)])
def test_a_whole_game_that_follows_the_hints_ties_with_dgf(game, probes, targets):
    moves, info = dgfs_game(Problem(5, probes, targets))
    out = game([line for move in moves for line in ("hint", move)], "-K", probes, "-L", targets)
    hints = [part.split(".")[0].removeprefix("probe ") for part in out.split("DGF would ")[2:]]
    assert hints == moves
    expected = [str(info["delay"]), "right", f"{info['delay'] / 1000:g}"]
    assert score(out, "you") == score(out, "DGF") == expected


def test_a_wrong_answer_costs_one_more_and_shows_the_truth(game):
    target = dgfs_game(Problem())[1]["targets"][0]
    out = game([target, f"declare {(target + 1) % 5}"], *PERFECT)
    assert f"cell {target} gave 1" in out
    assert f"but the target was {target}" in out
    assert score(out, "you") == ["1", "wrong", "1.01"]


@pytest.mark.parametrize(
    "typo",
    [
        "declar 2",
        "7",
        "-1",
        "1.5",
        "1 1",
        "0 1 2",
        "declare",
        "declare 1 2",
        "²",
        "9" * 5000,
        "probe",
    ],
)
def test_a_typo_asks_again_and_costs_nothing(game, typo):
    out = game([typo, "1 3", "declare 2"], "-K", 2)
    assert " ".join(out.split()).count("That cost nothing") == 1
    assert score(out, "you") == score(game(["1 3", "declare 2"], "-K", 2), "you")
    assert score(out, "you")[0] == "1"


def test_spaces_commas_and_letter_case_do_not_matter(game):
    assert game(["  1 ,3 ", "0,\t4,", " DeClare,2"], "-K", 2) == game(
        ["1 3", "0 4", "declare 2"], "-K", 2
    )


@pytest.mark.parametrize("lines", [[], ["1"], ["1", "QUIT", "declare 0"]])
def test_end_of_input_and_quit_leave_cleanly_without_the_answer(game, lines):
    out = game(lines)
    assert "--seed 3" in out.splitlines()[-1]
    assert "target was" not in out


def test_the_hint_gives_the_reason_of_the_regime(game):
    assert "closest rivals first" in " ".join(game(["why"]).split())
    assert "the lead first" in " ".join(game(["why"], "--f", "exponential(2)").split())


def test_running_out_of_steps_ends_the_game(game):
    assert score(game(["0", "0"], "--max-steps", 2), "you") == ["2", "wrong", "1.002"]


@pytest.mark.parametrize(("flags", "message"), [("-L 1-2", "known number"), ("-M 2000", "1,000")])
def test_bad_input(command, flags, message):
    result = command("play", *flags.split())
    assert (result.code, message in result.err) == (2, True)
