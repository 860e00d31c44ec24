"""Our agents as experts in the ranked, scored and raw environments, for others to imitate.

The agents are made for AnomalySearch-v0. An expert works out that environment's observation from
the one that it is given, asks its agent, and puts the answer in its own environment's terms.
"""

from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from anomaly_agents.agent import BatchAgent
from anomaly_agents.learned.agent import Learned
from anomaly_agents.learned.search import RANKED, SCORED
from anomaly_agents.search.open_loop import RoundRobin
from anomaly_agents.search.rule_policy import ClockedPolicy
from anomaly_gym import DECLARE, Problem
from anomaly_gym.constants import LLR_LIMIT, RANKED_ID, RAW_ID, SCORED_ID
from anomaly_gym.search.agents import ENGINES
from anomaly_gym.search.beliefs.posterior import score_offsets
from anomaly_gym.search.problem import kinds_of, known_count, refuse_wider
from anomaly_gym.search.sensors import scored
from anomaly_gym.search.spaces import Layout
from anomaly_gym.search.views import scored_features
from anomaly_gym.search.views.ranked import RankedView
from anomaly_gym.search.views.scored import FIRST_CELL
from anomaly_gym.support.arrays import Bools, Floats, Ints, Observations
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.randomness import validation_seed

_SAME_SCORE = 1e-3  # Cells whose scores are this close are taken to be interchangeable.
_TRIAL_ROWS, _TRIAL_STEPS, _TRIAL_CELLS = 200, 60, 20_000
_STRAY_MOVES = 0.002  # Rounding may change this share of an agent's moves, at its thresholds.
_SMALLEST_CHANCE = 1e-35


def expert_in(env_id: str, name: str, agent: Any, problem: Problem) -> Any:
    """The agent of this name, for one of the three environments. If it cannot play there, why."""
    try:
        if agent.env_id != problem.env_id:
            raise InputError(f"it only plays {agent.env_id}")
        if env_id == RAW_ID:
            return RawExpert(agent, problem)
        if isinstance(agent, Learned) and (at_home := _at_home(agent, problem, env_id)):
            return at_home
        expert = (RankedExpert if env_id == RANKED_ID else ScoredExpert)(agent, problem)
        _check_by_trial(expert)
    except InputError as reason:
        raise InputError(f"{name} cannot be an expert in {env_id}: {reason}") from None
    return expert


class Expert(BatchAgent):
    """It has its environment's spaces. Its state is that of its `agent`."""

    def __init__(self, agent: Any, problem: Problem) -> None:
        self.agent = agent
        self.problem = problem
        self.observation_space, self.action_space = ENGINES[self.env_id](problem, 1).spaces()
        self._width = int(np.prod(self.observation_space.shape or ()))

    def for_episodes(self, seed: int, first_episode: int) -> Self:
        return type(self)(self.agent.for_episodes(seed, first_episode), self.problem)


# The two environments that list the cells in an order of their own.


class ListExpert(Expert):
    """The agent is shown a search in which cell 0 is the first that is listed, and so on."""

    @abstractmethod
    def _scores(self, features: Observations) -> Floats:
        """The score of every cell, up to a constant. The listed cells come first."""

    @abstractmethod
    def _fill_blocks(self, features: Observations, plain: Observations) -> None:
        """Fill in as much of the rest of a wider problem's observation as the features tell."""

    @abstractmethod
    def _express(self, scores: Floats, stops: Bools, probed: Ints) -> Any:
        """The actions that stop, or else probe cells with the same scores as these."""

    def _predict_batch(
        self, observations: Observations, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        problem = self.problem
        scores = self._scores(observations)
        scores -= scores.max(axis=1, keepdims=True)
        plain = np.zeros((len(scores), Layout.of(problem).width), np.float32)
        plain[:, : problem.num_cells] = scores - score_offsets(problem)
        self._fill_blocks(observations, plain)
        actions, state = self.agent.predict(plain, state, episode_start, deterministic)
        probed = np.sort(actions[:, 1 : 1 + problem.num_probes], axis=1)
        return self._express(scores, actions[:, 0] == DECLARE, probed), state


class RankedExpert(ListExpert):
    env_id = RANKED_ID

    def _scores(self, features: Observations) -> Floats:
        count, targets = self.problem.num_cells, known_count(self.problem, "an expert")
        shown = features[:, :count].astype(np.float64)
        gaps = shown * RankedView.widest_gap(self.problem)
        # The closest rival is put at 0, so the weakest leader is at its own gap.
        is_leader = np.arange(count) < targets
        scores = np.where(is_leader, gaps, gaps[:, targets - 1, None] - gaps)
        if targets == 1:  # Where a gap is cut off, the posterior still tells it.
            logs = np.log(np.maximum(features[:, count : 2 * count], _SMALLEST_CHANCE))
            scores = np.where(shown < 1, scores - gaps[:, :1], logs - logs[:, :1])
        return np.minimum.accumulate(scores, axis=1)

    def _fill_blocks(self, features: Observations, plain: Observations) -> None:
        count = self.problem.num_cells
        plain[:, count:] = features[:, 2 * count + 1 :][:, : plain.shape[1] - count]

    def _express(self, scores: Floats, stops: Bools, probed: Ints) -> Ints:
        count = probed.shape[1]
        windows = np.lib.stride_tricks.sliding_window_view(scores, count, axis=1)
        wanted = np.take_along_axis(scores, probed, axis=1)
        misses = np.abs(windows - wanted[:, None]).max(axis=2)
        is_window = probed[:, -1] - probed[:, 0] == count - 1
        first_ranks = np.where(is_window, probed[:, 0], misses.argmin(axis=1))
        if len(culprits := probed[~stops & ~is_window & (misses.min(axis=1) > _SAME_SCORE)]):
            raise InputError(
                f"it probes the ranks {culprits[0].tolist()} together, but an action in that "
                f"environment can only probe consecutive ranks. Try {SCORED_ID} or "
                f"{self.problem.env_id}"
            )
        return np.where(stops, windows.shape[1], first_ranks)


class ScoredExpert(ListExpert):
    env_id = SCORED_ID

    def _scores(self, features: Observations) -> Floats:
        listed = _listed_rows(features)
        unsquashed = np.vectorize(scored_features.unsquash, otypes=[float])
        scores: Floats = unsquashed(listed[:, :, scored_features.DOUBT].astype(np.float64))
        num_unlisted = self.problem.num_cells - scores.shape[1]
        if not num_unlisted:
            return scores
        # The other cells share what is left of the posterior, and none is ahead of a listed one.
        chances = listed[:, :, scored_features.CHANCE].astype(np.float64)
        each = np.maximum(1 - chances.sum(axis=1), _SMALLEST_CHANCE) / num_unlisted
        rest = np.minimum(scores[:, 0] + np.log(each / chances[:, 0]), scores.min(axis=1))
        return np.hstack([scores, np.repeat(rest[:, None], num_unlisted, axis=1)])

    def _fill_blocks(self, features: Observations, plain: Observations) -> None:
        if first := Layout.of(self.problem).probed:
            probed = _listed_rows(features)[:, :, scored_features.PROBED]
            plain[:, first : first + probed.shape[1]] = probed

    def _express(self, scores: Floats, stops: Bools, probed: Ints) -> Observations:
        actions = np.full((len(scores), 1 + scores.shape[1]), -1, np.float32)
        np.put_along_axis(actions, 1 + probed, 1, axis=1)
        actions[stops] = -1
        actions[stops, 0] = 1
        num_listed = (self.action_space.shape or (0,))[0] - 1
        if (probed[~stops] >= num_listed).any():
            raise InputError(
                f"it probes a cell that is not among the {num_listed} cells that the scored "
                f"environment lists. Try {self.problem.env_id}"
            )
        return actions[:, : 1 + num_listed]


def _listed_rows(features: Observations) -> Observations:
    return features[:, FIRST_CELL:].reshape(len(features), -1, scored_features.CELL_WIDTH)


def _check_by_trial(expert: ListExpert) -> None:
    """Play the expert for a while, and see that its agent would have made the same moves."""
    problem, agent = expert.problem, expert.agent.for_episodes(0, 0)
    refuse_wider(problem, "an expert that was not trained in that environment", "an onset_rate")
    is_clocked = isinstance(agent, ClockedPolicy)
    if isinstance(agent, RoundRobin) or (is_clocked and _numbers_matter(problem)):
        raise InputError(
            "its choices depend on the cells' numbers, which that environment does not show. Try "
            f"{problem.env_id}"
        )
    size = max(min(_TRIAL_ROWS, _TRIAL_CELLS // problem.num_cells), 1)
    engine = ENGINES[expert.env_id](problem, size)
    rows = np.arange(size)
    engine.seed(rows, np.uint64(validation_seed(0)), rows * _TRIAL_STEPS)
    player, strays = expert.for_episodes(0, 0), 0
    for _ in range(_TRIAL_STEPS):
        engine.start(rows[~engine.running])
        moves = engine.checked_actions(player.predict(engine.observe())[0])
        if not is_clocked:  # Random choices cannot be compared one by one.
            own_moves, _ = agent.predict(engine.observations)
            strays += int(_differ(problem, engine.observations, moves, own_moves).sum())
        engine.step(moves)
    if strays > _STRAY_MOVES * size * _TRIAL_STEPS:
        raise InputError(
            f"{strays / size / _TRIAL_STEPS:.1%} of its moves depend on what that environment does "
            f"not show, such as a cell's number or prior weight. Try {problem.env_id}"
        )


def _numbers_matter(problem: Problem) -> bool:
    return len(kinds_of(problem).pairs) > 1 or bool(score_offsets(problem).any())


def _differ(problem: Problem, plain: Observations, moves: Ints, others: Ints) -> Bools:
    """Whether two actions differ by more than a choice among cells with the same score."""
    scores = plain[:, : problem.num_cells] + score_offsets(problem)
    scores = np.maximum(scores - scores.max(axis=1, keepdims=True), np.log(_SMALLEST_CHANCE))

    def scores_named(actions: Ints) -> Floats:
        named = np.take_along_axis(scores, actions[:, 1:], axis=1)
        counts = np.where(actions[:, :1] == DECLARE, problem.num_targets, problem.num_probes)
        return np.sort(np.where(np.arange(named.shape[1]) < counts, named, 0), axis=1)

    are_apart = np.abs(scores_named(moves) - scores_named(others)).max(axis=1) > _SAME_SCORE
    differ: Bools = (moves[:, 0] != others[:, 0]) | are_apart
    return differ


# A trained network needs no translation in the environment that it was trained in.


class _NetworkExpert(BatchAgent):
    def __init__(self, choose: Any, problem: Problem, env_id: str) -> None:
        self.problem, self.env_id, self._choose = problem, env_id, choose
        self.observation_space, self.action_space = ENGINES[env_id](problem, 1).spaces()
        self._width = int(np.prod(self.observation_space.shape or ()))

    def _predict_batch(
        self, observations: Observations, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        chosen = self._choose(observations)
        if self.env_id == RANKED_ID:
            return chosen[:, 0], None
        return chosen / (1 + np.abs(chosen).max(axis=1, keepdims=True)), None  # Within its Box.


def _at_home(agent: Learned, problem: Problem, env_id: str) -> _NetworkExpert | None:
    record = agent._record
    family = RANKED if env_id == RANKED_ID else SCORED
    if record.family is not family:
        return None
    return _NetworkExpert(family.network(record).choose, problem, env_id)


# The raw environment, where the expert must remember.


class _Memory(NamedTuple):
    sums: Floats
    of_agent: Any


class RawExpert(Expert):
    """It adds up the log-likelihood ratios itself, and keeps the sums in its state.

    A caller need not pass `state` and `episode_start`. It then keeps the sums itself, and takes an
    observation without any measurement as the start of an episode.
    """

    env_id = RAW_ID

    def __init__(self, agent: Any, problem: Problem) -> None:
        refuse_wider(problem, "an expert there", "modes", "an onset_rate")
        super().__init__(agent, problem)
        self._kinds = kinds_of(problem)
        self._moments = [f._moments() for f, _ in self._kinds.pairs]
        self._memory: _Memory | None = None

    def _predict_batch(
        self, observations: Observations, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Ints, _Memory]:
        standardised, marks = np.split(observations, 2, axis=1)
        starts: Any = ~marks.any(axis=1) if episode_start is None else np.ravel(episode_start)
        memory = self._memory if state is None else state
        if memory is None or memory.sums.shape != marks.shape:
            memory = _Memory(np.zeros(marks.shape), None)
        sums = np.where(starts[:, None], 0, memory.sums) + self._ratios(standardised, marks > 0)
        sums = np.clip(sums, -LLR_LIMIT, LLR_LIMIT)

        plain = np.hstack([sums, marks] if self.problem.switch_cost else [sums], dtype=np.float32)
        actions, of_agent = self.agent.predict(plain, memory.of_agent, starts, deterministic)
        self._memory = _Memory(sums, of_agent)
        return actions, self._memory

    def _ratios(self, standardised: Observations, is_measured: Bools) -> Floats:
        ratios = np.zeros(standardised.shape)
        for number, kind in enumerate(self._kinds.distributions):
            places = is_measured & (self._kinds.of_cell == number)
            mean, std = self._moments[number]
            values = mean + std * standardised[places].astype(np.float64)
            if kind[0].discrete:  # Undo the rounding to float32.
                values = _nearest(np.concatenate([each.nodes()[0] for each in kind]), values)
            ratios[places] = scored(kind, values)[:, 1]
        return ratios


def _nearest(known: Floats, values: Floats) -> Floats:
    """The closest of the known values, or the closest whole number if that is closer still."""
    known = np.unique(np.concatenate([known, values.round()]))
    if len(known) == 1:
        return np.full_like(values, known[0])
    return known[np.searchsorted((known[1:] + known[:-1]) / 2, values)]
