"""The Bayes-optimal policy."""

from anomaly_agents.bounds.refine import BUDGET, TOLERANCE, solve_exactly
from anomaly_agents.bounds.table_policy import TablePolicy
from anomaly_agents.search.policy import as_search
from anomaly_gym import Problem


class Optimal(TablePolicy):
    """The policy that `solve` finds for one target, over all sets of K cells.

    Its risk is within `solution.width` of the least that any policy has, unless a short
    `max_steps` cuts it off. It takes the keywords of `solve`, and uses a cached solution if there
    is one that is at least as good.
    """

    def __init__(
        self,
        problem: Problem | str,
        tolerance: float = TOLERANCE,
        *,
        budget: float = BUDGET,
        progress: bool | None = None,
    ) -> None:
        problem = as_search(problem, type(self).__name__)
        self.solution = solve_exactly(problem, tolerance, budget=budget, progress=progress)
        assert self.solution._table is not None
        super().__init__(problem, self.solution._table)
