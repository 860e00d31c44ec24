"""What programs written for earlier releases import as `anomaly_agents.policies.dgf`."""

from anomaly_agents.search.dgf import DGF, dgf, is_clear, probe_ranks
from anomaly_agents.search.dgf import Parameters as Search
from anomaly_agents.search.dgf import declare_leaders as _declare_leaders
from anomaly_agents.search.rule_policy import Seen
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.compiled import rule

__all__ = ["DGF", "Search", "declare_leaders", "dgf", "is_clear", "probe_ranks"]


@rule
def declare_leaders(search: Search, seen: Seen, action: Ints, when: bool) -> None:
    """If `when` holds, replace the probe that the action holds by a declaration."""
    if when:
        _declare_leaders(search, seen, action)
