"""The keywords of `ppo_settings` for each of the search's environments."""

import functools
from typing import Any

import numpy as np

from anomaly_agents.any_space import setting_in, spaces_of
from anomaly_agents.learned.evidence import FlaggingEvidence, rough_risk
from anomaly_agents.learned.families import MAX_SIZE, USUAL_STEPS
from anomaly_agents.learned.ppo import (
    STEADY_BONUS,
    CostBuffer,
    ExploringMlpPolicy,
    check_unchanged,
    for_counted_errors,
    recipe_keywords,
    with_errors,
)
from anomaly_agents.learned.scorer_policy import ScorerPolicy, reward_unit
from anomaly_agents.learned.search import LEAST_COST, RANKED, SCORED, SET
from anomaly_agents.learned.search_policy import SearchPolicy
from anomaly_agents.learned.validation import typical_risk
from anomaly_gym import DECLARE, FLAG, PROBE, Problem
from anomaly_gym.constants import FLAGGING_ID, RANKED_ID, RAW_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.search.agents import ENGINES, environment_of_spaces
from anomaly_gym.search.beliefs.posterior import posterior, posterior_error, score_offsets
from anomaly_gym.search.beliefs.ranking import rank_cells
from anomaly_gym.search.problem import known_count
from anomaly_gym.search.views.scored import ScoredView
from anomaly_gym.search.views.scored_features import BOUND
from anomaly_gym.support.arrays import Floats, Observations
from anomaly_gym.support.checks import InputError, real_number, whole_number


def ppo_keywords(problem: Problem, env: Any) -> dict[str, Any]:
    whole_number("for ppo_settings, num_cells", problem.num_cells, 2, MAX_SIZE)
    env_id = environment_of_spaces(*spaces_of(env))
    if env_id == RAW_ID:
        raise InputError(
            f"PPO cannot learn {RAW_ID}, because that environment shows only the last "
            f"measurements and PPO's policy has no memory. Train on {SEARCH_ID}, or use "
            "RecurrentPPO as docs/guides/other-libraries.md shows"
        )
    check_unchanged(env, ENGINES[env_id](problem, 1).spaces())
    if env_id == RANKED_ID:
        return _for_ranked(problem)
    if env_id == SCORED_ID:
        return _for_scored(problem)

    real_number(f"for ppo_settings on {env_id}, cost", problem.cost, LEAST_COST, 1)
    own: dict[str, Any] = {"problem": problem}
    is_replayed = setting_in(env, "replay") is not None
    if env_id == FLAGGING_ID:
        _check_flagging(problem, is_replayed)
        own["evidence"] = FlaggingEvidence
    recipe = SET.recipe(problem, "ppo", USUAL_STEPS)
    del recipe["net_arch"]  # The policy has the same by default, and a changed copy keeps its own.
    keywords = recipe_keywords(recipe, SearchPolicy, own)
    if is_replayed:  # The posterior may be wrong about recorded values.
        return keywords | for_counted_errors(problem.cost)
    return keywords | without_luck(problem, env_id == FLAGGING_ID)


def _check_flagging(problem: Problem, is_replayed: bool) -> None:
    if not isinstance(problem.num_targets, int):
        raise InputError(
            "ppo_settings needs a known number of targets, but num_targets is the range "
            f"{list(problem.num_targets)}. With a range, the steps after the last flag are free, "
            "so no reward would teach PPO to finish an episode"
        )
    if is_replayed:
        raise InputError(
            f"ppo_settings does not support a replay in {FLAGGING_ID}. Train on {SEARCH_ID} "
            "instead, which has the same least risk when the number of targets is known"
        )


def without_luck(problem: Problem, flagging: bool = False) -> dict[str, Any]:
    """PPO's keywords for a buffer that charges each answer its probability of being wrong.

    A good agent errs once in some thousand episodes, and that one -1 would outweigh all else in its
    batch. The mean is the same, so the best policy is too.
    """
    restate = functools.partial(_as_a_search if flagging else _with_expected_errors, problem)
    of_buffer: dict[str, Any] = {"restate": restate}
    if not problem.has_deadline:  # With one, a costly answer may be the best that there is.
        of_buffer |= {"typical_cost": rough_risk(problem), "gain": rough_risk(problem)}
    return {"rollout_buffer_class": CostBuffer, "rollout_buffer_kwargs": of_buffer}


def _with_expected_errors(
    problem: Problem, observations: Observations, actions: Any, costs: Floats
) -> Floats:
    stops = actions[:, 0] == DECLARE
    named = actions[stops, 1 : 1 + known_count(problem, "SearchPolicy")]
    errors = posterior_error(problem, observations[stops, : problem.num_cells], named)
    if not problem.onset_rate:
        costs[stops] = with_errors(costs[stops], errors)
        return costs
    # The environment charges the delay at the end, which the critic cannot foresee without a clock.
    # Here each probe pays for its own time, by the probability that the onset has come.
    costs += problem.cost * posterior(problem, observations[:, : problem.num_cells]).sum(axis=1)
    costs[stops] = errors
    return costs


def _as_a_search(
    problem: Problem, observations: Observations, actions: Any, costs: Floats
) -> Floats:
    """For a policy that searches and then flags its leaders, as `FlaggingEvidence` has it.

    Each probe pays for its own time, and the first flag for the error of the whole answer.
    """
    sums, flags = np.split(observations[:, : 2 * problem.num_cells], 2, axis=1)
    stops = (actions[:, 0] == FLAG) & ~flags.any(axis=1)
    leaders = rank_cells(sums[stops], known_count(problem, "SearchPolicy"), score_offsets(problem))
    costs = np.where(actions[:, 0] == PROBE, costs + problem.cost, 0)
    costs[stops] = posterior_error(problem, sums[stops], leaders)
    return costs


def _for_ranked(problem: Problem) -> dict[str, Any]:
    recipe = RANKED.recipe(problem, "ppo", USUAL_STEPS)
    typical = typical_risk(problem) / problem.cost
    return recipe_keywords(recipe, ExploringMlpPolicy, {}, typical_cost=typical)


def _for_scored(problem: Problem) -> dict[str, Any]:
    recipe = SCORED.recipe(problem, "ppo", USUAL_STEPS)
    recipe["ent_coef"] *= STEADY_BONUS
    typical = ScoredView(problem).rough_risk
    gain = float(typical / reward_unit(np.log(typical) / BOUND))  # The units of its critic.
    return recipe_keywords(recipe, ScorerPolicy, {}, typical_cost=typical, gain=gain)
