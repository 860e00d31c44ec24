"""Training the general agent: PPO on a stream of random problems.

The `Stream` plays the scored environments of many problems side by side. The scored family learns
a single problem on it too.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from anomaly_agents.learned.agent_file import AgentRecord, write_agent
from anomaly_agents.learned.models import (
    build_model,
    compressed,
    export_policy,
    fade_exploration,
    one_thread,
)
from anomaly_agents.learned.random_problems import MOST_LISTED, draw
from anomaly_agents.learned.scorer_policy import reward_unit
from anomaly_agents.learned.search import SCORED, scored_recipe
from anomaly_gym import Problem
from anomaly_gym.search.views.engines import ScoredEngine
from anomaly_gym.search.views.scored import DESCRIPTION_WIDTH, FIRST_CELL, SIZE, num_listed
from anomaly_gym.search.views.scored_features import BOUND, CELL_WIDTH, SEARCHING
from anomaly_gym.support.arrays import Floats, Ints, Observations
from anomaly_gym.support.compiled import kernel
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.files import check_writable
from anomaly_gym.support.progress import show_progress

with needs_extra("rl"):
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.vec_env import VecEnv

PROBLEMS_AT_ONCE = {"few": 18, "clearing": 16, "some": 8, "many": 6, "wider": 30, "onset": 18}
RECIPE = scored_recipe(32 * sum(PROBLEMS_AT_ONCE.values()), batch_size=1536, n_epochs=1)
"""Its `n_envs` is shared evenly among the problems."""

_GUIDANCE = 0.1  # The weight of `disorder` in the loss.
_LEAST_STAY, _LONGEST_STAY = 48, 640  # The steps for which a problem is played.
_UPDATES_PER_SAVE = 20


def train_general(
    out: Path,
    steps: int,
    seed: int = 0,
    hyperparameters: Mapping[str, Any] = RECIPE,
    problems: Mapping[str, int] = PROBLEMS_AT_ONCE,
    progress: bool | None = None,
) -> None:
    """`out` always holds a recent agent. No checkpoint is chosen: the last one is the result.

    Args:
        problems: How many of each of `random_problems.KINDS` are played at once.
    """
    check_writable(out)
    # Hashed, so that a person's seed draws other problems.
    random = np.random.default_rng([seed, *b"general"])
    kinds = [kind for kind, count in problems.items() for _ in range(count)]
    first = [draw(kind, random) for kind in kinds]
    with one_thread():
        stream = Stream(first, hyperparameters["n_envs"] // len(kinds), MOST_LISTED, seed)
        model: Any = build_model(SCORED, stream, "ppo", hyperparameters, seed)
        model.policy.guidance = _GUIDANCE
        turnover = _Turnover(stream, kinds, first, random)

        def save() -> None:
            settings = {
                "algo": "ppo",
                "env": SCORED.name,
                "steps": model.num_timesteps,
                "hyperparameters": dict(hyperparameters),
            }
            policy = export_policy(SCORED, model)
            write_agent(AgentRecord(Problem(), settings, seed, [], *policy, is_general=True), out)

        def before_rollout(steps_each: int) -> None:
            turnover.replace_finished(steps_each)
            model._last_obs = stream.reset()
            fade_exploration(SCORED, model, hyperparameters, steps)
            if steps_each % (_UPDATES_PER_SAVE * hyperparameters["n_steps"]) == 0:
                save()

        with show_progress("steps", steps, lambda: model.num_timesteps, progress):
            model.learn(steps, _BeforeRollouts(before_rollout), log_interval=10**9)
        save()


class _BeforeRollouts(BaseCallback):
    """It calls a function with the number of steps that each environment has taken."""

    def __init__(self, function: Callable[[int], None]) -> None:
        super().__init__()
        self._function = function

    def _on_rollout_start(self) -> None:
        self._function(self.n_calls)

    def _on_step(self) -> bool:
        return True


class _Turnover:
    """A problem that has had time for a few episodes makes way for a new one of its kind."""

    def __init__(
        self, stream: "Stream", kinds: list[str], first: list[Problem], random: np.random.Generator
    ) -> None:
        self._stream = stream
        self._kinds = kinds
        self._random = random
        self._ends = [self._stay(*each) * random.random() for each in enumerate(first)]

    def replace_finished(self, now: int) -> None:
        for place, kind in enumerate(self._kinds):
            if self._ends[place] <= now:
                problem = draw(kind, self._random)
                self._stream.replace(place, problem)
                self._ends[place] = now + self._stay(place, problem)

    def _stay(self, place: int, problem: Problem) -> float:
        waiting = 1 / problem.onset_rate if problem.onset_rate else 0
        return min(max(2 * (self._stream.rough_risk(place) + waiting), _LEAST_STAY), _LONGEST_STAY)


class Stream(VecEnv):
    """Each problem has `copies` environments, padded with zeros to list `listed` cells.

    Rewards are scaled, and rid of most of their luck. A probe that happens to raise its cell's
    posterior spares the search of the others, and is charged for that. The posterior is a
    martingale, so the charge is 0 on average for every action, and the best policy does not change.
    """

    def __init__(self, problems: Sequence[Problem], copies: int, listed: int, seed: int) -> None:
        self._copies = copies
        self._seeds_of_engines = np.random.default_rng(seed)
        width = FIRST_CELL + CELL_WIDTH * listed
        super().__init__(
            len(problems) * copies,
            spaces.Box(-BOUND, BOUND, (width,), np.float32),
            spaces.Box(-1, 1, (1 + listed,), np.float32),
        )
        self._observations = np.zeros((self.num_envs, width), np.float32)
        self._engines: dict[int, tuple[ScoredEngine, int]] = {}
        self._infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        self._actions: Any = None
        for place, problem in enumerate(problems):
            self.replace(place, problem)

    def replace(self, place: int, problem: Problem) -> None:
        """Give up the episodes of one problem, and begin those of another."""
        engine = ScoredEngine(problem, self._copies)
        rows = np.arange(self._copies)
        engine.seed(rows, self._seeds_of_engines.integers(2**63, size=len(rows), dtype=np.uint64))
        engine.start(rows)
        self._engines[place] = engine, num_listed(problem)
        observations = self._observations[self._rows(place)]
        observations[:] = 0
        observations[:, : engine.now.features.shape[1]] = engine.now.features

    def rough_risk(self, place: int) -> float:
        """The rough risk / c of the problem in this place."""
        return float(np.exp(BOUND * self._observations[place * self._copies, SIZE]))

    def _rows(self, place: int) -> slice:
        return slice(place * self._copies, (place + 1) * self._copies)

    def reset(self) -> Observations:
        """The episodes under way go on."""
        return self._observations.copy()

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        costs, luck = np.zeros((2, self.num_envs))
        dones = np.zeros(self.num_envs, np.bool_)
        sizes = self._observations[:, SIZE].astype(float)
        searching = np.expm1(BOUND * self._observations[:, DESCRIPTION_WIDTH + SEARCHING])
        for place, (engine, listed) in self._engines.items():
            rows = self._rows(place)
            before = engine.now.chances
            actions = engine.checked_actions(self._actions[rows, : 1 + listed])
            ended = engine.step(actions)
            costs[rows] = -engine.rewards
            if not engine.problem.onset_rate:  # There the posterior drifts.
                _gains(actions, before, engine.now.chances, luck[rows])
            if len(ended):
                dones[rows][ended] = True
                engine.start(ended)
            self._observations[rows, : engine.now.features.shape[1]] = engine.now.features
        typical = np.exp(BOUND * sizes)
        costs = typical * compressed(costs / typical) + luck * np.minimum(searching, typical)
        return self.reset(), (-costs / reward_unit(sizes)).astype(np.float32), dones, self._infos

    def close(self) -> None:
        self._engines.clear()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name != "render_mode":
            raise AttributeError(attr_name)
        return [None for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError(attr_name)

    def env_method(self, method_name: str, *args: Any, **keywords: Any) -> list[Any]:
        raise AttributeError(method_name)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


@kernel
def _gains(actions: Ints, before: Floats, after: Floats, out: Floats) -> None:
    """What the probed cells' posterior has gained. A declaration changes none."""
    for row in range(len(actions)):
        for cell in actions[row, 1:]:
            out[row] += after[row, cell] - before[row, cell]
