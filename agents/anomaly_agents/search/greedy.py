"""An index policy for any problem with a known number of targets."""

import copy
import functools
import math
from typing import NamedTuple, Self

import numpy as np

from anomaly_agents.search.dgf import Parameters, declare_leaders
from anomaly_agents.search.policy import as_search
from anomaly_agents.search.posterior import NEARLY_ONE, Stop, leaders_error
from anomaly_agents.search.rule_policy import Plan, RulePolicy, Seen, enlist
from anomaly_agents.search.tuning import Constants, is_dearer_than, tuned
from anomaly_gym import PROBE, Problem
from anomaly_gym.constants import LLR_LIMIT
from anomaly_gym.search.beliefs.posterior import score_offsets
from anomaly_gym.search.beliefs.ranking import score
from anomaly_gym.search.beliefs.rates import Divergences, confirmed_leaders
from anomaly_gym.search.cells import least_distance
from anomaly_gym.search.problem import ample_steps, has_one_pair, kinds_of
from anomaly_gym.search.spaces import Layout
from anomaly_gym.support.arrays import Bools, Floats, Ints, Observations
from anomaly_gym.support.checks import InputError, unknown_name
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.elementary import log

_CONSTANT_NAMES = ("stay", "trust", "beta", "lean", "stop")
_PASSED_OVER = 1e6  # A leader that loses this much of its index ranks below every other cell.


class Index(NamedTuple):
    """The settings from which `index` ranks the cells."""

    offsets: Floats  # The part of each cell's index that never changes.
    beta: float
    stay: float
    by_mode: Floats
    layout: Layout


class Leaders(NamedTuple):
    """How the leading cells are treated."""

    confirmed: Bools
    bonus: Floats
    trust: float
    least_rates: Floats
    share: float  # Of the time for which each can be probed.
    stop_cost: float
    stop_floor: float
    values: Floats  # Scratch.


class Greedy(RulePolicy):
    """An index policy for any search with a known number of targets.

    The agent takes account of the prior, unequal cells, a target of unknown or changing strength,
    switch costs and a late onset. It is therefore the baseline for a learned agent to beat on such
    problems. Its name in `make` is `greedy`.

    At each step it probes the `num_probes` cells with the highest index. A cell's index is
    `ln(posterior) + beta ln(D)`, where D is the Kullback-Leibler divergence that a probe of the
    cell can expect. A cell that was probed in the last step gains the bonus `stay`.

    The leaders are the `num_targets` likeliest cells, and their indices are adjusted in three ways:

    - Among several leaders, a likelier one is less in doubt. Its index is therefore set as far
      below the weakest leader's as its log posterior is above.
    - A leader that `DGF` would confirm gains the bonus `lean`.
    - A leader that `DGF` would not confirm, such as a cell that is hard to read, is passed over
      once the weakest leader's log posterior is `trust` above the closest rival's.

    The agent declares the leaders once the posterior probability of error is at most
    `stop * c * (1 + 1 / rate)`. Here c is the cost of a step, and `rate` is the rate at which the
    evidence for the weakest leader grows. If a search would cost more than an error, the agent
    guesses at once.

    Making the agent takes about two seconds, because a seeded simulation tunes its five constants.
    The result is the same on every machine.

    Args:
        problem: The search, or its name or file.

    Attributes:
        constants (dict[str, float]): A dict of the tuned values of `stay`, `trust`, `beta`, `lean`
            and `stop`. You may change the values, but all five keys must remain.

    Raises:
        ValueError: If the problem is not a search, or has a range of targets.
    """

    def __init__(self, problem: Problem | str) -> None:
        problem = as_search(problem, type(self).__name__)
        self._prepare(problem)
        self.constants = dict(_constants(problem))

    def _prepare(self, problem: Problem) -> None:
        super().__init__(problem)
        self._divergences = Divergences.of(problem).finite(problem)
        self._confirmed = confirmed_leaders(problem) | bool(problem.onset_rate)
        self._stop_error = 0.0

    def _with_constants(self, constants: Constants) -> Self:
        twin = copy.copy(self)
        twin.constants = constants
        return twin

    def _with_threshold(self, log_odds: float) -> Self:
        twin = self._with_constants(self.constants | {"stop": 0.0})
        twin._stop_error = 1 / (1 + math.exp(log_odds))
        return twin

    def _ladders(self) -> dict[str, list[float]]:
        """The values to try for each constant, from the likeliest."""
        problem = self.problem
        chooses = problem.num_probes < problem.num_cells
        are_unequal = not has_one_pair(problem)
        # For a diffusion, the best margin for switching grows as the cube root of its price.
        price = problem.switch_cost / problem.cost * problem.num_probes
        stay = min((3 * price * self._divergences.typical()[1]) ** (1 / 3), 1e4)
        leans = chooses and self._confirmed.any() and (self.num_targets > 1 or are_unequal)
        stays = [0.0]
        if chooses and stay:
            longest = self._longest_stay()
            powers = (0, -4, -3, -2, -1, 1, 2, 3, 4)
            stays = [min(min(stay, longest) * 1.4**power, longest) for power in powers]
        return {
            "stay": stays,
            "trust": [1, 0, 2, 4, math.inf] if chooses and not self._confirmed.all() else [0],
            "beta": [1, 0, 0.5, 1.5, 2] if chooses and are_unequal else [0],
            "lean": [0, 1, 2, 4, 1e5] if leans else [0],
            "stop": [1.7**power for power in (0, -3, -2, -1, 1, 2, 3, 4, 5)],
        }

    def _longest_stay(self) -> float:
        """The most with which it can visit every cell in half of the default `max_steps`.

        It leaves a normal cell once that has fallen `stay` behind, and one of several targets once
        that has risen as far. With an onset, the cells that wait rise at the onset rate, and must
        be visited before they reach `LLR_LIMIT`.
        """
        problem = self.problem
        each = self._divergences
        steps = ample_steps(problem, least_distance(kinds_of(problem))[0])
        rates = each.clearing
        if self.num_targets > 1:
            rates = np.minimum(each.clearing, each.confirming)
        steps_per_nat = float(np.sum(1 / rates))
        if problem.onset_rate:
            rise = -math.log1p(-problem.onset_rate)
            steps = min(steps, LLR_LIMIT / rise)
            steps_per_nat += 1 / rise
        return min(steps / steps_per_nat, LLR_LIMIT) / 2

    def _plan(self) -> Plan:
        problem = self.problem
        count = self.num_targets
        each = self._divergences
        stay, trust, beta, lean, stop = _by_name(self.constants)
        layout = Layout.of(problem)
        by_score = Index(score_offsets(problem), 0.0, 0.0, each.by_mode, layout)
        offsets = by_score.offsets
        bonus = np.where(self._confirmed, lean, 0.0)
        if not layout.modes:  # A rival is most likely normal, and a leader a target.
            usual = each.confirming if problem.onset_rate else each.clearing
            offsets = offsets + beta * np.log(usual / usual.max())
            bonus = bonus + beta * np.log(each.confirming / usual)
        by_index = by_score._replace(offsets=offsets, beta=beta, stay=stay)

        share = min(problem.num_probes / count, 1)
        least_rates = share * each.confirming / (10 if layout.modes else 1)
        if problem.onset_rate is None:  # Before an onset, clearing tells nothing.
            least_rates = np.maximum(each.clearing_rates(problem.num_probes), least_rates)
        stop_cost = stop * problem.cost
        leaders = Leaders(
            self._confirmed,
            bonus,
            trust,
            least_rates,
            share,
            stop_cost,
            self._stop_error,
            np.empty(problem.num_probes),
        )
        loosest = min(stop_cost * (1 + 1 / least_rates.min()) + self._stop_error, NEARLY_ONE)
        settings = Parameters.of(problem, count), by_index, leaders, Stop.at(loosest, problem)
        depth = min(count + problem.num_probes, problem.num_cells)
        return Plan(greedy, settings, depth, index, (by_score, by_index), whole=True)


def _by_name(constants: Constants) -> list[float]:
    """Their values, in the order of `_CONSTANT_NAMES`."""
    for name in constants:
        if name not in _CONSTANT_NAMES:
            raise unknown_name("constant of greedy", name, _CONSTANT_NAMES)
    for name in _CONSTANT_NAMES:
        if name not in constants:
            raise InputError(
                f"the constants of greedy lack {name!r}. They must include all of: "
                + ", ".join(_CONSTANT_NAMES)
            )
    return [float(constants[name]) for name in _CONSTANT_NAMES]


@functools.lru_cache(32)
def _constants(problem: Problem) -> Constants:
    """The tuned constants; or those that guess at once, if searching would cost more."""
    agent = Greedy.__new__(Greedy)
    agent._prepare(problem)
    searching = tuned(agent._with_constants, problem, agent._ladders())
    guessing = searching | {"stop": 1 / problem.cost}
    gives_up = is_dearer_than(
        agent._with_constants(searching), agent._with_constants(guessing), problem
    )
    return guessing if gives_up else searching


@rule
def index(settings: Index, observation: Observations, cell: int) -> np.float32:
    value = observation[cell] + settings.offsets[cell]
    if settings.layout.modes and settings.beta:
        value += settings.beta * log(expected_divergence(settings, observation, cell))
    if settings.layout.probed:
        value += settings.stay * np.float64(observation[settings.layout.probed + cell])
    return np.float32(value)


@rule
def expected_divergence(settings: Index, observation: Observations, cell: int) -> float:
    """The mean of a target's divergence over the modes that it may be in."""
    cells, modes = settings.by_mode.shape
    total = 1e-300
    for mode in range(modes):
        chance = observation[settings.layout.modes + mode * cells + cell]
        total += settings.by_mode[cell, mode] * chance
    return total


@rule
def greedy(settings: tuple[Parameters, Index, Leaders, Stop], seen: Seen, action: Ints) -> None:
    search, by_index, leaders, stop = settings
    if _is_time_to_stop(search.num_targets, by_index, leaders, stop, seen):
        declare_leaders(search, seen, action)
    else:
        _probe_highest(search.num_targets, by_index, leaders, stop, seen, action)


@rule
def _is_time_to_stop(count: int, by_index: Index, leaders: Leaders, stop: Stop, seen: Seen) -> bool:
    error = leaders_error(stop, count, seen)
    if error > stop.error:  # That is the loosest level, whichever cells lead.
        return False
    weakest = seen.ranked[count - 1]
    rate = leaders.least_rates[weakest]
    if by_index.layout.modes:
        rate = max(rate, leaders.share * expected_divergence(by_index, seen.observation, weakest))
    return bool(error <= leaders.stop_cost * (1 + 1 / rate) + leaders.stop_floor)


@rule
def _probe_highest(
    count: int, by_index: Index, leaders: Leaders, stop: Stop, seen: Seen, action: Ints
) -> None:
    """Offer the leaders, at their adjusted indices, and then the other cells of highest index."""
    sums = seen.observation
    offsets = stop.weights.offsets
    border = score(offsets, sums, seen.ranked[count - 1])
    is_trusted = np.float64(border - score(offsets, sums, seen.ranked[count])) >= leaders.trust

    action[0] = PROBE
    listed = 0
    for cell in seen.ranked[:count]:
        value = index(by_index, sums, cell) - 2 * np.float64(score(offsets, sums, cell) - border)
        if is_trusted and not leaders.confirmed[cell]:
            value -= _PASSED_OVER
        else:
            value += leaders.bonus[cell]
        listed = enlist(cell, value, listed, leaders.values, action)
        stop.chosen[cell] = True
    for cell in seen.reranked:
        if not stop.chosen[cell]:
            value = np.float64(index(by_index, sums, cell))
            listed = enlist(cell, value, listed, leaders.values, action)
    for cell in seen.ranked[:count]:
        stop.chosen[cell] = False
