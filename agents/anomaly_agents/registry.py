"""The built-in agents by name."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.any_space import Uniform
from anomaly_agents.bounds.search.solver import Optimal
from anomaly_agents.hypotheses import experimenters
from anomaly_agents.learned.agent import General, Learned
from anomaly_agents.search.chernoff import Chernoff
from anomaly_agents.search.cusum import CUSUM
from anomaly_agents.search.dgf import DGF
from anomaly_agents.search.flagging_dgf import FlaggingDGF
from anomaly_agents.search.greedy import Greedy
from anomaly_agents.search.information import EJS, Information
from anomaly_agents.search.open_loop import Random, RoundRobin
from anomaly_agents.search.posterior_dgf import PosteriorDGF
from anomaly_agents.search.thompson import Thompson
from anomaly_gym import Agent, HypothesisTest
from anomaly_gym.agent import check_spaces
from anomaly_gym.catalogue import resolved
from anomaly_gym.constants import MONITORING_ID
from anomaly_gym.support.checks import InputError, unknown_name

_AGENTS: dict[str, Callable[..., Agent]] = {
    "dgf": DGF,
    "chernoff": Chernoff,
    "round-robin": RoundRobin,
    "random": Random,
    "dgf-flag": FlaggingDGF,
    "dgf-posterior": PosteriorDGF,
    "optimal": Optimal,
    "ppo": Learned,
    "greedy": Greedy,
    "cusum": CUSUM,
    "general": General,
    "thompson": Thompson,
    "information": Information,
    "ejs": EJS,
}
_FOR_TESTS: dict[str, Callable[..., Agent]] = {
    "chernoff": experimenters.ChernoffTest,
    "random": experimenters.RandomExperiments,
    "information": experimenters.MostInformation,
    "ejs": experimenters.MostDivergence,
    "ppo": Learned,
}
_MONITOR = "monitor"


def names() -> list[str]:
    """The names that `make` knows for a search. For AnomalyMonitoring-v0 it also has `monitor`."""
    return list(_AGENTS)


def standard_name(name: str) -> str:
    """The name as `names` spells it. Letter case and `_` for `-` do not matter."""
    standard = str(name).strip().lower().replace("_", "-")
    if standard not in (*_AGENTS, _MONITOR):
        raise unknown_name("agent", name, [*_AGENTS, _MONITOR])
    return standard


def make(name: str, problem: AnyProblem | str | gym.Env[Any, Any], **options: Any) -> Agent:
    """The built-in agent of this name for the problem. `options` go to its class.

    The problem may be given by its name, such as "A-1e-3". An environment stands for its problem.
    Where our agents cannot play the environment, `random` samples its action space.
    """
    name = standard_name(name)
    problem = resolved(problem)
    stage: Any = getattr(getattr(problem, "unwrapped", None), "problem", problem)
    if is_stage(stage):
        return _chooser(name, stage.num_probes, options)
    if name == _MONITOR:
        raise InputError(
            f"monitor chooses among the sensors of {MONITORING_ID}, and plays nothing else"
        )
    if not isinstance(problem, gym.Env):
        return _built(name, problem, options)
    env, own = problem, getattr(problem.unwrapped, "problem", None)
    try:
        if not isinstance(own, AnyProblem):
            raise InputError(
                f"{name} plays our own problems, and this environment has none. Use random, or "
                "an agent of your own"
            )
        agent = _built(name, own, options)
        check_spaces(agent, env.observation_space, env.action_space, "this environment")
    except InputError:
        if name != "random":
            raise
        return Uniform(env.observation_space, env.action_space, **options)
    return agent


def is_stage(problem: Any) -> bool:
    """Whether it is the problem of AnomalyMonitoring-v0, whose code is slow to load."""
    return hasattr(problem, "baseline") and hasattr(problem, "part")


def _chooser(name: str, probes: int, options: dict[str, Any]) -> Agent:
    from anomaly_gym.monitoring.agents import STRATEGIES, Chooser

    if name not in STRATEGIES:
        raise InputError(
            f"{name} does not play {MONITORING_ID}. Choose from: {', '.join(STRATEGIES)}"
        )
    return Chooser(name, probes, **options)


def _built(name: str, problem: AnyProblem, options: dict[str, Any]) -> Agent:
    known = _FOR_TESTS if isinstance(problem, HypothesisTest) else _AGENTS
    if name not in known:
        raise InputError(
            f"{name} searches among cells, and does not play a hypothesis test. Choose from: "
            + ", ".join(known)
        )
    return known[name](problem, **options)
