"""The four families that learn the search, and the agents that ship for it.

- "ranked" is a dense network that sees the cells in order of rank, and picks a window of ranks.
- "set" is `SearchPolicy` on the paper's own environment, which is called "plain".
- "plain" is a dense network there. A2C trains it, and older files hold it.
- "scored" is a `Scorer`, which scores every cell alike. One set of its weights, the general agent,
  plays any problem with one target.
"""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from anomaly_agents.learned.adapters import Unranked
from anomaly_agents.learned.agent import Learned
from anomaly_agents.learned.agent_file import AgentRecord
from anomaly_agents.learned.evidence import Evidence, SearchEvidence, nats_in_a_probe, rough_risk
from anomaly_agents.learned.families import (
    MAX_SIZE,
    SHIPPED,
    Family,
    Learning,
    Player,
    chosen_setting,
    family_named,
    learning_of,
    power_of_two,
    prior_shares,
)
from anomaly_agents.learned.network import Network
from anomaly_agents.learned.random_problems import outside_range
from anomaly_agents.learned.scorer import LAYERS, Scorer, safeguard
from anomaly_gym import DECLARE, PROBE, Agent, Problem
from anomaly_gym.catalogue import resolved
from anomaly_gym.constants import RANKED_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.search.agents import environment_of
from anomaly_gym.search.beliefs.posterior import score_offsets
from anomaly_gym.search.beliefs.ranking import check_finite, rank_cells
from anomaly_gym.search.engine import first_observation
from anomaly_gym.search.problem import count_range, known_count, wider_parts
from anomaly_gym.search.spaces import Layout, action_space
from anomaly_gym.search.views.ranked import RankedView
from anomaly_gym.search.views.scored import ScoredView, num_listed
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError, whole_number
from anomaly_gym.task import Task

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from anomaly_gym import Report

GENERAL = SHIPPED / "general.npz"

LEAST_COST = 1e-15
"""Below this c, the gradients of `SearchPolicy` are too small for float32."""

_USUAL_STEPS = 100  # In longer episodes, the general agent is too slow to join unasked.


class General(Learned):
    """One trained network that plays every search with one target.

    The network ships with the package, and does not need torch. It was trained on random problems
    with many sizes, costs, distributions and priors, including unequal cells, switch costs and late
    onsets. Its name in `make` is `general`.

    It is close to the best known agent on most problems, but well behind on a few, so compare it
    with `Greedy` before you rely on it. To adapt it to one problem, call `train` with
    `resume="general"`.

    The agent gives a warning if the problem is outside the range that it was trained on. That range
    includes up to 1,000 cells and costs from 1e-6 to 0.2. The manual's page on the general agent
    gives the full range.

    Args:
        problem: A search with one target, or its name or file.

    Raises:
        ValueError: If the search does not have exactly one target.

    Example:
        >>> from anomaly_agents import DGF, General
        >>> from anomaly_gym import Problem, compare
        >>> problem = Problem(num_cells=7, cost=0.003, switch_cost=0.01)
        >>> agents = {"DGF": DGF(problem), "general": General(problem)}
        >>> for label, result in compare(agents, problem, episodes=2_000, seed=0).items():
        ...     print(f"{label}: risk / c is {result.report.risk / problem.cost:.0f}")
        DGF: risk / c is 35
        general: risk / c is 18
    """

    def __init__(self, problem: Problem | str) -> None:
        problem = resolved(problem)
        super().__init__(problem, LEARNING.general_path(problem))


class SearchLearning(Learning[Problem]):
    """A named problem has an agent of its own, and any other falls back on the general one."""

    families = ("ranked", "plain", "scored")

    def check_playable(self, problem: Problem) -> None:
        known_count(problem, "a trained agent")

    def agent_attributes(self, problem: Problem) -> dict[str, Any]:
        return {"num_targets": known_count(problem, "Learned")}

    def first_observation(self, problem: Problem) -> Observations:
        """This spares the building of an engine."""
        return first_observation(problem)

    def declare(
        self, problem: Problem, observations: Observations, actions: Ints, rows: Ints
    ) -> None:
        count = known_count(problem, "a trained agent")
        llr_sums = observations[rows, : problem.num_cells]
        actions[rows, 0] = DECLARE
        actions[rows, 1 : 1 + count] = rank_cells(llr_sums, count, score_offsets(problem))

    def agent_of_model(self, model: Any, problem: Problem) -> Agent:
        """Being cut off before this problem's `max_steps` counts against it."""
        if environment_of(model, SEARCH_ID) not in (RANKED_ID, SCORED_ID):
            return cast(Agent, model)
        agent = Unranked(model, problem)
        agent._keeps_own_deadline = True
        return agent

    def essentials(self, problem: Problem) -> dict[str, Any]:
        return problem.to_dict() | {"prior": prior_shares(problem.prior), "max_steps": None}

    def default_path(self, problem: Problem) -> Path:
        return self.shipped_path(problem) or self.general_path(problem)

    def general_path(self, problem: Problem) -> Path:
        if count_range(problem) != (1, 1):
            raise InputError(
                "no trained agent ships for a problem with several targets. Train one with "
                "`anomaly-gym train`, and use the file that it writes in place of the agent ppo "
                "or general"
            )
        return GENERAL

    def is_usual(self, problem: Problem) -> bool:
        """Whether an agent ships for the problem, or the general one knows it and is quick."""
        if self.shipped_path(problem):
            return True
        if count_range(problem) != (1, 1) or outside_range(problem):
            return False
        waiting = 1 / problem.onset_rate if problem.onset_rate else 0
        return ScoredView(problem).rough_risk + waiting <= _USUAL_STEPS

    def family_for(
        self, problem: Problem, algo: str, env: str | None, start: AgentRecord | None
    ) -> Family[Problem]:
        known_count(problem, "training")
        whole_number("for training, num_cells", problem.num_cells, 2, MAX_SIZE)
        can_score = algo == "ppo" and problem.num_targets == 1
        if env is None and start is None and can_score and wider_parts(problem):
            return SCORED
        family = family_named(chosen_setting("env", env, self.families, start))
        if family is PLAIN and algo == "dqn":
            raise InputError(
                "dqn needs a Discrete action space, which the plain environment does not have. "
                "Set env to ranked, or set algo to ppo or a2c"
            )
        if family is PLAIN and start is not None:
            return start.family
        if family is PLAIN and algo == "ppo" and problem.cost >= LEAST_COST:
            return SET
        if family is SCORED and not can_score:
            raise InputError(
                "training on the scored environment works only for ppo and one target, got "
                f"algo={algo!r} and num_targets={problem.num_targets}. Set env to ranked instead"
            )
        return family

    def episode_lengths(self, problem: Problem, baseline: "Report") -> tuple[float, float]:
        late_onset = 15 / problem.onset_rate if problem.onset_rate else 0
        return baseline.duration, late_onset


# The dense families.


class RankedFamily(Family[Problem]):
    name = "ranked"
    task_class = Problem
    format_version = 1

    def network(self, record: AgentRecord) -> Network:
        view = RankedView(record.problem)
        return record.dense_network(view.observation_space().shape[0], [view.stop + 1])

    def player(self, record: AgentRecord, problem: Problem) -> Player:
        return _RankedPlayer(self.network(record), RankedView(problem))

    def recipe(self, problem: Problem, algo: str, steps: int) -> dict[str, Any]:
        return _dense_recipe(problem.num_cells, algo, steps)

    def environments(
        self, problem: Problem, count: int, typical_risk: float, seed: int, **settings: Any
    ) -> "VecEnv":
        from anomaly_agents.learned.models import ScaledRewards, vec_env

        envs = vec_env(RANKED_ID, count, _with_time_to_declare(problem))
        return ScaledRewards(envs, typical_risk / problem.cost, compress=True)


@dataclass(frozen=True)
class _RankedPlayer:
    network: Network
    view: RankedView

    def __call__(self, observations: Observations) -> Ints:
        ranked = self.view.rank(check_finite(observations))
        return self.view.plain_actions(ranked.cells, self.network.choose(ranked.features)[:, 0])


class PlainFamily(Family[Problem]):
    name = "plain"
    task_class = Problem
    format_version = 1

    def network(self, record: AgentRecord) -> Network:
        options = action_space(record.problem).nvec.tolist()
        return record.dense_network(Layout.of(record.problem).width, options)

    def player(self, record: AgentRecord, problem: Problem) -> Player:
        return _PlainPlayer(self.network(record))

    def recipe(self, problem: Problem, algo: str, steps: int) -> dict[str, Any]:
        return _dense_recipe(problem.num_cells, algo, steps)

    def environments(
        self, problem: Problem, count: int, typical_risk: float, seed: int, **settings: Any
    ) -> "VecEnv":
        from anomaly_agents.learned.models import ScaledRewards, declaring_in_time, vec_env

        envs = declaring_in_time(vec_env(SEARCH_ID, count, problem), problem)
        # Here the cost of an error is a random draw, so it must keep its size.
        return ScaledRewards(envs, typical_risk, compress=False)


@dataclass(frozen=True)
class _PlainPlayer:
    network: Network

    def __call__(self, observations: Observations) -> Ints:
        return self.network.choose(check_finite(observations))


def _dense_recipe(num_cells: int, algo: str, steps: int) -> dict[str, Any]:
    """The entropy bonus starts high.

    A policy that settles early probes one window for ever, as DGF does, and never finds the states
    where another is better.
    """
    exploration = min(0.3, 2 / num_cells)
    shared = {"gamma": 1.0, "net_arch": [64, 64]}
    if algo == "ppo":
        n_envs = power_of_two(steps / 3000, 8, 512)
        return shared | {
            "n_envs": n_envs,
            "n_steps": 32,
            "batch_size": 4 * n_envs,
            "n_epochs": 4,
            "gae_lambda": 0.8,
            "ent_coef": exploration,
            "learning_rate": 3e-3,
        }
    if algo == "a2c":
        return shared | {
            "n_envs": power_of_two(steps / 6000, 8, 256),
            "n_steps": 4,
            "gae_lambda": 0.8,
            "ent_coef": exploration,
            "normalize_advantage": True,
            "learning_rate": 3e-3,
        }
    n_envs = power_of_two(steps / 6000, 8, 128)
    return shared | {
        "n_envs": n_envs,
        "train_freq": 1,
        "gradient_steps": 1,
        "batch_size": 512,
        "buffer_size": min(200_000, 20_000_000 // num_cells),
        "learning_starts": 20 * n_envs,
        "target_update_interval": 50 * n_envs,
        "exploration_fraction": 0.2,
        "exploration_final_eps": 0.05,
        "learning_rate": 2e-3,
    }


# The family that treats all cells alike.


class SetFamily(Family[Any]):
    """Its `layers` score a cell. Those that score a kind of action have the same numbers."""

    name = "plain"
    task_class: ClassVar[type[Task]] = Problem
    format_version = 4
    policy_fades_exploration = True
    evidence_class: ClassVar[type] = SearchEvidence

    def network(self, record: AgentRecord) -> tuple[Network, Network]:
        first = learning_of(record.problem).first_observation(record.problem)
        example = self.evidence_class(record.problem)(first[None])
        of_cell, of_whole = example.cells.shape[2], example.whole.shape[1]
        kind_layers = [name.replace("cell_net", "kind_net") for name in record.layers]
        of_kinds = dataclasses.replace(record, layers=kind_layers)
        return record.dense_network(of_cell + of_whole, [1]), of_kinds.dense_network(of_whole, [2])

    def player(self, record: AgentRecord, problem: Any) -> Player:
        num_listed = len(action_space(problem).nvec) - 1
        return SetPlayer(*self.network(record), SearchEvidence(problem), num_listed)

    def recipe(self, problem: Any, algo: str, steps: int) -> dict[str, Any]:
        return set_recipe(rough_risk(problem), nats_in_a_probe(problem), steps)

    def further_settings(
        self, start: AgentRecord | None, risk_of: Callable[[Callable[[Any], Agent]], float]
    ) -> dict[str, Any]:
        return {"network": "set"}

    def environments(
        self, problem: Any, count: int, typical_risk: float, seed: int, **settings: Any
    ) -> "VecEnv":
        from anomaly_agents.learned.models import declaring_in_time, vec_env

        return declaring_in_time(vec_env(problem.env_id, count, problem), problem)

    def policy(self, envs: "VecEnv") -> tuple[Any, dict[str, Any]]:
        from anomaly_agents.learned.search_policy import SearchPolicy

        return SearchPolicy, {"problem": envs.get_attr("problem")[0]}

    def further_keywords(self, envs: "VecEnv") -> dict[str, Any]:
        from anomaly_agents.learned.search_ppo import without_luck

        return without_luck(envs.get_attr("problem")[0])

    def acting_layers(self, algo: str, weight_names: Sequence[str]) -> tuple[str, list[str]]:
        matrices = [name for name in weight_names if name.endswith(".weight")]
        return "tanh", [name.removesuffix(".weight") for name in matrices if "cell_net" in name]


@dataclass(frozen=True)
class SetPlayer:
    """What `SearchPolicy` does with `deterministic=True`."""

    cell_net: Network
    kind_net: Network
    evidence_in: Any
    num_listed: int

    def __call__(self, observations: Observations) -> Ints:
        return self.actions(self.evidence_in(observations))

    def actions(self, evidence: Evidence, head_starts_of_cells: Any = 0) -> Ints:
        ranking, cells, whole, head_starts = evidence
        kinds = (self.kind_net.scores(whole) + head_starts).argmax(axis=1, keepdims=True)
        whole_for_each = np.repeat(whole, ranking.shape[1], axis=0)
        inputs = np.hstack([cells.reshape(-1, cells.shape[2]), whole_for_each])
        scores = self.cell_net.scores(inputs).reshape(ranking.shape) + head_starts_of_cells
        wanted = np.argsort(-scores, axis=1, kind="stable")[:, : self.num_listed]
        probed = np.take_along_axis(ranking, wanted, axis=1)
        return np.hstack([kinds, np.where(kinds == PROBE, probed, ranking[:, : self.num_listed])])


def set_recipe(typical_cost: float, nats: float, steps: int) -> dict[str, Any]:
    """PPO's settings for `SearchPolicy`, from an episode's rough cost and a probe's evidence.

    Where a probe gives less than a nat, one step says little about a choice. The advantages then
    look further ahead, and the bonus for exploring is smaller, so that it does not drown them.
    """
    strength = min(nats, 1.0)
    n_envs = power_of_two(steps / 1500, 8, 1024)
    return {
        "gamma": 1.0,
        "net_arch": [16, 16],
        "n_envs": n_envs,
        "n_steps": 16,
        "batch_size": 2 * n_envs,
        "n_epochs": 2,
        "gae_lambda": 1 - 0.2 * max(strength, 0.25),
        "learning_rate": 1e-2,
        "ent_coef": 0.3 * strength,  # With much less, it settles on DGF's way of probing.
        "vf_coef": 0.5 / typical_cost**2,
    }


_SetPlayer = SetPlayer  # Pickles from earlier releases look for it here.


# The scored family.


class ScoredFamily(Family[Problem]):
    name = "scored"
    task_class = Problem
    format_version = 2

    def network(self, record: AgentRecord) -> Scorer:
        return Scorer(record.weights)

    def player(self, record: AgentRecord, problem: Problem) -> Player:
        return _ScoredPlayer(self.network(record), ScoredView(problem), problem, record.is_general)

    def problem_at_hand(self, expected: Task | None) -> Problem:
        return expected if isinstance(expected, Problem) else Problem()

    def warn_outside_range(self, problem: Problem) -> None:
        if faults := outside_range(problem):
            warnings.warn(
                f"the general agent was not trained on problems like this: {'; '.join(faults)}. "
                "Compare it with greedy, or adapt it with `anomaly-gym train --resume general`",
                stacklevel=3,
            )

    def recipe(self, problem: Problem, algo: str, steps: int) -> dict[str, Any]:
        n_envs = power_of_two(steps / 2000, 8, 1024)
        return scored_recipe(n_envs, batch_size=n_envs, n_epochs=2)

    def environments(
        self, problem: Problem, count: int, typical_risk: float, seed: int, **settings: Any
    ) -> "VecEnv":
        from anomaly_agents.learned.general import Stream

        return Stream([_with_time_to_declare(problem)], count, num_listed(problem), seed)

    def policy(self, envs: "VecEnv") -> tuple[Any, dict[str, Any]]:
        from anomaly_agents.learned.scorer_policy import ScorerPolicy

        return ScorerPolicy, {}

    def acting_layers(self, algo: str, weight_names: Sequence[str]) -> tuple[str, list[str]]:
        return "relu", [f"actor.{name}" for name in LAYERS]

    def sharpen(self, policy: Any, share_done: float) -> None:
        """The agent will always take its best action, so chance must not get it out of a rut."""
        policy.sharpness = type(policy).sharpness / (1 - 0.75 * share_done**2)

    def finalists(self, first: AgentRecord | None, last: AgentRecord) -> list[AgentRecord]:
        return [last]


@dataclass(frozen=True)
class _ScoredPlayer:
    scorer: Scorer
    view: ScoredView
    problem: Problem
    is_general: bool

    def __call__(self, observations: Observations) -> Ints:
        ranked = self.view.rank(check_finite(observations))
        scores = self.scorer.choose(ranked.features)
        if self.is_general:
            safeguard(self.problem, ranked, scores)
        return self.view.plain_actions(ranked.cells, scores)


def scored_recipe(n_envs: int, batch_size: int, n_epochs: int) -> dict[str, Any]:
    """PPO's settings, for one problem and for the general agent alike."""
    return {
        "gamma": 1.0,
        "n_envs": n_envs,
        "n_steps": 16,
        "batch_size": batch_size,
        "n_epochs": n_epochs,
        "gae_lambda": 0.7,
        "ent_coef": 0.06,
        "learning_rate": 2e-3,
    }


def _with_time_to_declare(problem: Problem) -> Problem:
    """The problem with one step less, if it has a deadline.

    The ranked and scored environments declare at a truncation, whereas the trained agent will need
    an action for that.
    """
    if not problem.has_deadline:
        return problem
    return dataclasses.replace(problem, max_steps=max(problem.max_steps - 1, 1))


LEARNING = SearchLearning()
RANKED = RankedFamily()
PLAIN = PlainFamily()
SET = SetFamily()
SCORED = ScoredFamily()
