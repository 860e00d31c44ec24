"""`anomaly-gym play`: the search as a game in the terminal."""

import re
import secrets
import textwrap

import gymnasium as gym
import numpy as np

from anomaly_agents.tasks import lineup_of
from anomaly_agents.teaching.explain import explain_cusum, explain_dgf
from anomaly_cli import options
from anomaly_cli.flags import PlayFlags
from anomaly_cli.rendering import counted
from anomaly_gym import DECLARE, PROBE, Problem
from anomaly_gym.constants import SEARCH_ID
from anomaly_gym.pictures.animation import episode_scenes
from anomaly_gym.search.problem import kinds_of, known_count
from anomaly_gym.support.checks import InputError, shown

_HINTS = ("hint", "dgf", "cusum", "why", "?")
_LEAVING = ("quit", "q", "exit")
_MOVE = re.compile(r"(declare|d|probe|p)?([0-9 ]*)")


def run(flags: PlayFlags) -> None:
    problem = options.search_from(flags.task, "play")
    seed = secrets.randbelow(1_000_000) if flags.seed is None else options.count(flags.seed)
    Game(problem, seed).run()


class Game:
    """One episode, which the user plays and the baseline has already played."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self._count = known_count(problem, "the game")
        self._problem = problem
        self._seed = seed
        self._rival = lineup_of(problem).baseline_title
        self._its_ending = episode_scenes(lineup_of(problem).baseline_agent(), problem, seed)[-1]
        self._env = gym.make(SEARCH_ID, problem=problem, render_mode="ansi")
        self._observation, _ = self._env.reset(seed=seed)

    def run(self) -> None:
        self._introduce()
        self._help()
        print(f"\n{self._env.render()}")
        paid = 0.0
        while (action := self._ask()) is not None:
            self._observation, reward, terminated, truncated, info = self._env.step(action)
            paid -= float(reward)
            if action[0] == PROBE:
                measured = dict(zip(action[1:], info["measurements"], strict=False))
                _say(", ".join(f"cell {cell} gave {y:.4g}" for cell, y in measured.items()))
            print(f"\n{self._env.render()}")
            if terminated or truncated:
                return self._score(info.get("duration", info["delay"]), info["is_success"], paid)
        print(f"\nLeft the game. To try this draw again, add --seed {self._seed}")

    def _introduce(self) -> None:
        problem = self._problem
        print(problem.describe())
        _say(
            f"Normal cells give measurements from f, and targets from g. Each step costs "
            f"{problem.cost:g}, and a wrong answer 1. A cell's evidence is the sum of its "
            "log-likelihood ratios, ln g(y) / f(y), and it tends to rise at a target. The gap is "
            "the lead of the cell with the most evidence over its closest rival."
        )
        if not problem.onset_rate:
            _say(f"DGF, the paper's policy, answers at a gap of -ln c = {problem.threshold:.2f}.")
        kinds = kinds_of(problem)
        if len(kinds.distributions) == kinds.num_modes == 1:
            normal, target = (law.quantile(np.array([0.5]))[0] for law in kinds.distributions[0])
            _say(
                f"A normal cell's median measurement is {normal:.3g}, and a target's {target:.3g}."
            )
        if problem.switch_cost:
            _say(f"Probing a cell that the step before did not costs {problem.switch_cost:g} more.")
        if problem.onset_rate:
            _say(
                f"Nothing need be wrong yet: at each step the anomaly begins with probability "
                f"{problem.onset_rate:g}. Steps are free until then, and declaring is wrong."
            )

    def _ask(self) -> list[int] | None:
        """The next action, or None to leave. Anything else costs nothing and asks again."""
        while True:
            try:
                typed = input("> ")
            except EOFError:
                return None
            except UnicodeDecodeError:
                typed = "unreadable text"
            words = " ".join(typed.lower().replace(",", " ").split())
            if words in _LEAVING:
                return None
            if words in _HINTS:
                explain = explain_cusum if self._problem.onset_rate else explain_dgf
                _say(explain(self._problem, self._observation))
            elif words in ("", "help", "h"):
                self._help()
            else:
                try:
                    return self._action(words)
                except InputError as error:
                    _say(f"{error}. That cost nothing; `help` lists the moves.")

    def _action(self, words: str) -> list[int]:
        problem = self._problem
        move = _MOVE.fullmatch(words)
        if move is None or len(words) > 4000:
            raise InputError(f"{shown(words)} is not a move")
        cells = [int(number) for number in move[2].split()]
        for cell in cells:
            if cell >= problem.num_cells:
                raise InputError(
                    f"There is no cell {cell}. The cells are numbered 0 to {problem.num_cells - 1}"
                )
        if len(set(cells)) < len(cells):
            raise InputError("You listed the same cell more than once")
        declares = move[1] in ("declare", "d")
        if declares and len(cells) != self._count:
            raise InputError(
                f"You must declare exactly {counted(self._count, 'cell')}, but you listed "
                f"{len(cells)}"
            )
        if not declares and not 1 <= len(cells) <= problem.num_probes:
            most = "1 cell" if problem.num_probes == 1 else f"1 to {problem.num_probes} cells"
            raise InputError(f"You can probe {most} in a step, but you listed {len(cells)}")
        spare = max(problem.num_probes, self._count) - len(cells)
        return [DECLARE if declares else PROBE, *cells, *cells[:1] * spare]

    def _help(self) -> None:
        probe = " ".join(map(str, range(min(self._problem.num_probes, 4))))
        answer = " ".join(map(str, range(min(self._count, 4))))
        most = counted(self._problem.num_probes, "cell")
        _say(
            f"Cells are numbered from 0. Type `{probe}` to probe {_named(probe)}, "
            f"`declare {answer}` to answer with {_named(answer)}, `hint` for what {self._rival} "
            f"would do and why, or `quit`. A step probes up to {most}."
        )

    def _score(self, steps: int, right: bool, paid: float) -> None:
        its = self._its_ending
        problem = self._problem
        width = len(self._rival)
        cost = problem.cost * its.delay + problem.switch_cost * its.switches + (not its.is_right())
        print(f"{'':{width}}   steps  answer      cost")
        for name, count, correct, total in (
            ("you", steps, right, paid),
            (self._rival, its.step, its.is_right(), cost),
        ):
            print(f"{name:{width}}  {count:6}  {'right' if correct else 'wrong':6}  {total:8.6g}")
        _say(f"\nOne game is mostly luck. To play this draw again, add --seed {self._seed}")


def _named(cells: str) -> str:
    return f"cells {cells.replace(' ', ', ')}" if " " in cells else f"cell {cells}"


def _say(text: str) -> None:
    print("\n".join(textwrap.fill(part, 79) for part in text.split("\n")))
