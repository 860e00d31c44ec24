"""`anomaly-gym solve`."""

import json as json_text
from typing import Annotated

from typer import Context, Option

from anomaly_cli import options

_ENDINGS = {
    "size": "over the tolerance of {tolerance:.2%}: the problem is beyond the exact solver",
    "tolerance": "within the tolerance of {tolerance:.2%}",
    "time": "over the tolerance of {tolerance:.2%}: the time ran out. Raise --budget",
    "memory": "over the tolerance of {tolerance:.2%}: no finer lattice fits the memory budget",
}


@options.with_problem_flags
def solve(
    context: Context,
    tolerance: Annotated[
        str, Option(metavar="T", help="Relative width of the bracket: 0.01 is 1%.")
    ] = "0.01",
    budget: Annotated[
        str, Option(metavar="SECONDS", help="Stop refining after this long.")
    ] = "300",
    json: options.Json = False,
) -> None:
    """Bracket the least risk that any policy has, for one target or a hypothesis test."""
    problem = options.any_problem_from(context)

    import anomaly_agents
    from anomaly_agents.bounds.lower_bound import WIDE
    from anomaly_cli.formats import with_margin
    from anomaly_cli.reporting import SLACK

    wanted = options.number(tolerance)
    solution = anomaly_agents.solve(problem, wanted, budget=options.number(budget), progress=True)
    if json:
        names = (
            "lower_bound",
            "risk",
            "risk_se",
            "width",
            "stopped_by",
            "states",
            "seconds",
            "agent",
        )
        figures = {name: getattr(solution, name) for name in names}
        print(json_text.dumps({"problem": problem.to_dict(), **figures}, indent=2))
        return
    risk = with_margin(solution.risk / problem.cost, solution.risk_se / problem.cost)
    print(f"{problem.describe()}\n")
    print(f"No policy has a risk / c below  {solution.lower_bound / problem.cost:.4f}")
    print(f"{f'The agent `{solution.agent}` has':31} {risk}\n")
    source = (
        f"a lattice of {solution.states:,} states" if solution.states else "a proof by relaxation"
    )
    print(f"The bracket is {solution.width:.2%} wide, from {source}.")
    print(f"That is {_ENDINGS[solution.stopped_by].format(tolerance=wanted)}.")
    if solution.width > WIDE and not solution.states:
        print(SLACK)
    if problem.has_deadline:
        print("These figures ignore max_steps. Under that limit, the least risk may be far higher.")
