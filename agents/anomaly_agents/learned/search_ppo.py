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
)
from anomaly_agents.learned.scorer_policy import ScorerPolicy, reward_unit
from anomaly_agents.learned.search import LEAST_COST, RANKED, SCORED, set_recipe
from anomaly_agents.learned.search_policy import SearchPolicy
from anomaly_agents.learned.validation import typical_risk
from anomaly_gym import DECLARE, Problem
from anomaly_gym.constants import FLAGGING_ID, RANKED_ID, RAW_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.search.agents import ENGINES, environment_of_spaces
from anomaly_gym.search.beliefs.posterior import posterior_error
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
            f"PPO cannot learn {RAW_ID}, which shows only the last measurements, since its policy "
            f"has no memory. Use RecurrentPPO, as docs/other-libraries.md shows, or {SEARCH_ID}"
        )
    check_unchanged(env, ENGINES[env_id](problem, 1).spaces())
    if env_id == RANKED_ID:
        return _for_ranked(problem)
    if env_id == SCORED_ID:
        return _for_scored(problem)

    real_number(f"for ppo_settings on {env_id}, cost", problem.cost, LEAST_COST, 1)
    own: dict[str, Any] = {"problem": problem}
    if env_id == FLAGGING_ID:
        if not isinstance(problem.num_targets, int):
            raise InputError(
                "ppo_settings needs a known number of targets. With a range, the time after the "
                "last flag is free, so no reward leads PPO to finish an episode"
            )
        own["evidence"] = FlaggingEvidence
    keywords = recipe_keywords(set_recipe(rough_risk(problem), USUAL_STEPS), SearchPolicy, own)
    if setting_in(env, "replay") is not None:  # The posterior may be wrong about recorded values.
        return keywords | for_counted_errors(problem.cost)
    return keywords | without_luck(problem, env_id == FLAGGING_ID)


def without_luck(problem: Problem, flagging: bool = False) -> dict[str, Any]:
    """PPO's keywords for a buffer that charges each answer its probability of being wrong.

    A good agent errs once in some thousand episodes, and that one -1 would outweigh all else in its
    batch. The mean is the same, so the best policy is too.
    """
    errors = functools.partial(errors_at_stops, problem, flagging)
    of_buffer: dict[str, Any] = {"errors_at_stops": errors}
    if not problem.has_deadline:  # With one, a costly answer may be the best that there is.
        of_buffer |= {"typical_cost": rough_risk(problem), "gain": rough_risk(problem)}
    return {"rollout_buffer_class": CostBuffer, "rollout_buffer_kwargs": of_buffer}


def errors_at_stops(
    problem: Problem, flagging: bool, observations: Observations, actions: Any
) -> Floats:
    count, targets = problem.num_cells, known_count(problem, "SearchPolicy")
    errors, stops = np.full(len(actions), np.nan), actions[:, 0] == DECLARE
    named = actions[stops, 1 : 1 + targets]
    if flagging:
        flags = observations[:, count : 2 * count]
        stops &= flags.sum(axis=1) == targets
        named = flags[stops].nonzero()[1].reshape(-1, targets)
    errors[stops] = posterior_error(problem, observations[stops, :count], named)
    return errors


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
