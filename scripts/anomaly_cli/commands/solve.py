"""`anomaly-gym solve`: a bracket around the least risk."""

import json

from anomaly_agents import solve
from anomaly_agents.bounds.lower_bound import WIDE
from anomaly_agents.studies.text_tables import with_margin
from anomaly_cli import options
from anomaly_cli.flags import SolveFlags
from anomaly_cli.scores import SLACK

_FIGURES = ("lower_bound", "risk", "risk_se", "width", "stopped_by", "states", "seconds", "agent")
_ENDINGS = {
    "size": "over the tolerance of {tolerance:.2%}: the problem is beyond the exact solver",
    "tolerance": "within the tolerance of {tolerance:.2%}",
    "time": "over the tolerance of {tolerance:.2%}: the time ran out. Raise --budget",
    "memory": "over the tolerance of {tolerance:.2%}: no finer lattice fits the memory budget",
}


def run(flags: SolveFlags) -> None:
    task = options.task_from(flags.task)
    tolerance = options.number(flags.tolerance)
    solution = solve(task, tolerance, budget=options.number(flags.budget), progress=True)
    if flags.json:
        figures = {name: getattr(solution, name) for name in _FIGURES}
        print(json.dumps({"problem": task.to_dict(), **figures}, indent=2))
        return
    unit = task.risk_unit
    risk = with_margin(solution.risk / unit, solution.risk_se / unit)
    print(f"{task.describe()}\n")
    print(f"No policy has a {task.risk_name} below  {solution.lower_bound / unit:.4f}")
    print(f"{f'The agent `{solution.agent}` has':31} {risk}\n")
    source = (
        f"a lattice of {solution.states:,} states"
        if solution.states
        else "a bound for large problems"
    )
    print(f"The bracket is {solution.width:.2%} wide, from {source}.")
    print(f"That is {_ENDINGS[solution.stopped_by].format(tolerance=tolerance)}.")
    if solution.width > WIDE and not solution.states:
        print(SLACK)
    if task.has_deadline:
        print("These figures ignore max_steps. Under that limit, the least risk may be far higher.")
