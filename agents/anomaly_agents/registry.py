"""The built-in agents by name."""

from collections.abc import Callable

from anomaly_agents.learned.agent import General, Learned
from anomaly_agents.policies.chernoff import Chernoff
from anomaly_agents.policies.cusum import CUSUM
from anomaly_agents.policies.dgf import DGF
from anomaly_agents.policies.flagging_dgf import FlaggingDGF
from anomaly_agents.policies.greedy import Greedy
from anomaly_agents.policies.open_loop import Random, RoundRobin
from anomaly_agents.policies.posterior_dgf import PosteriorDGF
from anomaly_agents.solver.optimal import Optimal
from anomaly_gym import Agent, Problem
from anomaly_gym.support.checks import unknown_name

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
}


def names() -> list[str]:
    """The names that `make` knows."""
    return list(_AGENTS)


def standard_name(name: str) -> str:
    """The name as `names` spells it. Letter case and `_` for `-` do not matter."""
    standard = str(name).strip().lower().replace("_", "-")
    if standard not in _AGENTS:
        raise unknown_name("agent", name, _AGENTS)
    return standard


def make(name: str, problem: Problem, **options: object) -> Agent:
    """The built-in agent of this name for the problem. `options` go to its class."""
    return _AGENTS[standard_name(name)](problem, **options)
