"""What a comparison found, as the fields of a table and as rows for programs."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.bounds.lower_bound import Bound
from anomaly_agents.studies.fixed_error import error_of
from anomaly_agents.tasks import lineup_of
from anomaly_cli.formats import Fields, Name, as_share, with_margin
from anomaly_cli.replaying import Replaying
from anomaly_gym import Comparison, HypothesisTest, Problem, Report, theory
from anomaly_gym.evaluation.environments import Environment
from anomaly_gym.evaluation.report import figures
from anomaly_gym.support.checks import InputError


@dataclass(frozen=True)
class Scores:
    """`results`, `specs` and `told` go by label. `baseline` is a label, if it is among them."""

    problem: AnyProblem | Environment
    results: Mapping[str, Comparison]
    seed: int
    baseline: str
    specs: Mapping[str, str] = field(default_factory=dict)
    least: Bound | None = None
    replaying: Replaying | None = None
    onset: int | str | None = None
    max_error: float | None = None
    error: float | None = None  # The rate that every agent was tuned to.
    told: Mapping[str, list[float]] = field(default_factory=dict)
    unbounded: Collection[str] = ()  # The labels of those for whom `least` does not hold.

    @property
    def unit(self) -> float:
        return 1.0 if isinstance(self.problem, Environment) else self.problem.cost

    @property
    def risk_name(self) -> str:
        return "risk" if isinstance(self.problem, Environment) else "risk / c"

    @property
    def versus(self) -> str:
        if isinstance(self.problem, Environment):
            return f"vs {self.baseline}"
        return f"vs {lineup_of(self.problem).baseline_title}"

    @property
    def asymptotic_bound(self) -> float | None:
        """Where the paper proves one."""
        if self.replaying or not isinstance(self.problem, Problem):
            return None
        try:
            return theory.asymptotic_bound(self.problem)
        except InputError:
            return None

    def labels_of(self, spec: str) -> list[str]:
        return [label for label in self.results if self.specs.get(label, label) == spec]

    def title(self) -> str:
        if not isinstance(self.problem, Environment):
            return self.problem.describe()
        keywords = self.problem.to_dict()["keywords"]
        return ", ".join([self.problem.name, *(f"{key} = {keywords[key]}" for key in keywords)])

    def heading(self) -> str:
        episodes = next(iter(self.results.values())).report.episodes
        run = f"Episodes: {episodes:,} for each agent, seed {self.seed}"
        if self.onset is not None:
            run += ", onset never" if self.onset == "never" else f", onset {self._onset()}"
        return "\n".join(
            [self.title(), *([self.replaying.heading()] if self.replaying else []), run]
        )

    def _onset(self) -> str:
        return self.onset if isinstance(self.onset, str) else f"after {self.onset:,} probes"

    def fields(self) -> Fields:
        """A column that is blank in every row is left out, unless it is the difference."""
        columns = self._risk_columns() if self.error is None else self._delay_columns()
        texts = {
            head: [column(label, result) for label, result in self.results.items()]
            for head, column in columns.items()
        }
        kept = [[head, *each] for head, each in texts.items() if any(each) or head == self.versus]
        return list(zip(["agent", *map(Name, self.results)], *kept, strict=True))

    def _risk_columns(self) -> dict[str, Callable[[str, Comparison], str]]:
        unit = self.unit
        return {
            self.risk_name: lambda _, own: with_margin(
                own.report.risk / unit, own.report.risk_se / unit
            ),
            self.versus: lambda label, own: self._difference(
                label, own.risk_difference / unit, own.risk_difference_se / unit
            ),
            "delay": lambda _, own: with_margin(own.report.delay, own.report.delay_se),
            "error rate": lambda _, own: _error_range(own.report),
        }

    def _delay_columns(self) -> dict[str, Callable[[str, Comparison], str]]:
        return {
            "delay": lambda _, own: with_margin(own.report.delay, own.report.delay_se),
            self.versus: lambda label, own: self._difference(
                label, own.delay_difference, own.delay_difference_se
            ),
            "error rate": lambda _, own: _error_estimate(own.report),
            "cost told": lambda label, _: " or ".join(f"{cost:g}" for cost in self.told[label]),
        }

    def _difference(self, label: str, value: float | None, se: float | None) -> str:
        return "" if label == self.baseline else "+" * ((value or 0) > 0) + with_margin(value, se)

    def rows(self) -> list[dict[str, Any]]:
        return [self._row(label, result) for label, result in self.results.items()]

    def _row(self, label: str, result: Comparison) -> dict[str, Any]:
        problem, least = self.problem, self.least and self.least.risk
        least = None if label in self.unbounded else least
        is_env = isinstance(problem, Environment)
        row = {"agent": label, **(problem.to_dict() if is_env else {"problem": problem.to_dict()})}
        row |= {"seed": self.seed, **figures(result), "asymptotic_bound": self.asymptotic_bound}
        row |= {"lower_bound": least, "excess": result.report.risk / least - 1 if least else None}
        if self.replaying:
            row |= self.replaying.json(label)
        if isinstance(problem, Environment):
            row["baseline"] = self.baseline
        elif isinstance(problem, HypothesisTest):
            row["baseline"] = lineup_of(problem).baseline_name
        elif problem.onset_rate:
            row |= {"baseline": lineup_of(problem).baseline_name, "onset": self.onset}
        if self.max_error is not None and label in self.labels_of("dgf-posterior"):
            row["max_error"] = self.max_error
        if self.error is not None:
            se = result.delay_difference_se if result.report.episodes > 1 else None
            row |= {"error": self.error, "costs_told": self.told[label]}
            row |= {"delay_vs_dgf": result.delay_difference, "delay_vs_dgf_se": se}
        return row


def _error_range(report: Report) -> str:
    if report.error_rate is None:
        return ""
    low, high = report.error_interval()
    return f"{as_share(low)} to {as_share(high)}" if low else f"below {as_share(high)}"


def _error_estimate(report: Report) -> str:
    error, se = error_of(report)
    if report.posterior_error is None or not error > 1.96 * se:
        return _error_range(report)
    return " to ".join(f"{error + sign * 1.96 * se:#.3g}" for sign in (-1, 1))
