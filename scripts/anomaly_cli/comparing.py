"""The work of `anomaly-gym compare`, from its flags to its scores and charts."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from typer import Context

import anomaly_gym
from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.bounds.lower_bound import holds_for, known_bound
from anomaly_agents.loading import load_agent
from anomaly_agents.studies.fixed_error import OutOfReachError, Tuner, checked_error
from anomaly_agents.studies.trade_off import error_curve, trade_offs
from anomaly_agents.tasks import lineup_of
from anomaly_cli import options
from anomaly_cli.agents import agent_specs, default_agents
from anomaly_cli.replaying import Replaying
from anomaly_cli.scores import Scores
from anomaly_gym import Agent, HypothesisTest, Problem
from anomaly_gym.evaluation.blocks import checked_episodes
from anomaly_gym.evaluation.environments import Environment
from anomaly_gym.search.targets import checked_onset
from anomaly_gym.support.checks import InputError

_UNLISTED = "\n"  # The baseline's key when it has no row. No label can be this.
_EXCLUSIVE = {
    "env": ("replay", "onset", "max_error", "error", "curve"),
    "error": ("max_error", "onset"),
    "curve": ("max_error", "onset"),
}


class Comparing:
    """Making it checks the flags, so that a fault shows before any work."""

    def __init__(self, context: Context) -> None:
        self._flags = flags = context.params
        _check_together(flags)
        self.problem = _world(context)
        for name in (
            ("replay", "onset", "max_error") if isinstance(self.problem, HypothesisTest) else ()
        ):
            if flags[name] is not None:
                raise InputError(f"--{name.replace('_', '-')} does not go with a hypothesis test")
        self._seed, self._workers = options.count(flags["seed"]), options.count(flags["workers"])
        self._onset, self._limit = options.count(flags["onset"]), options.number(flags["max_error"])
        self._error = options.number(flags["error"])
        if self._error is not None:
            checked_error(self._error, flags["replay"] is not None)
        if self._onset is not None and isinstance(self.problem, Problem):
            checked_onset(self.problem, self._onset)
        self._episodes = checked_episodes(self._given_episodes(), self.problem)
        self._replaying = None if flags["replay"] is None else Replaying.read(flags)
        self._agents: dict[str, Agent] = {}
        self._tuners: dict[str, Tuner] = {}

    def run(self) -> Scores:
        problem, replaying = self.problem, self._replaying
        self._specs = agent_specs(self._listed())
        baseline, everyone = self._with_baseline()
        played, told, limit = problem, {}, None
        if self._error is not None:
            tuned = {label: self._tuned(spec) for label, spec in everyone.items()}
            self._agents = {label: each.agent for label, each in tuned.items()}
            told = {label: each.costs for label, each in tuned.items()}
        elif replaying and self._limit is not None and isinstance(problem, Problem):
            calibrating = everyone, problem, self._limit, self._seed, self._workers
            self._agents, played = replaying.calibrated(*calibrating)
        else:
            if (limit := self._limit) is not None and "dgf-posterior" not in everyone.values():
                raise InputError(
                    "without --replay, --max-error is a setting of dgf-posterior, which --agents "
                    "does not list. --error puts every agent at one error rate"
                )
            for label, spec in everyone.items():
                self._agents[label] = load_agent(spec, problem, limit)
        compared = anomaly_gym.compare(
            self._agents,
            played,
            self._episodes,
            self._seed,
            baseline=baseline,
            workers=self._workers,
            progress=True,
            replay=replaying.rows if replaying else None,
            onset=self._onset,
        )
        least = None
        if not (replaying or told or self._onset is not None or isinstance(problem, Environment)):
            least = known_bound(problem, progress=True)
        return Scores(
            problem,
            {label: compared[label] for label in self._specs},
            self._seed,
            baseline,
            self._specs,
            least=least,
            replaying=replaying,
            onset=self._onset,
            max_error=limit,
            error=self._error,
            told=told,
            unbounded=[label for label in self._specs if not holds_for(self._agents[label])],
        )

    def draw_risks(self, scores: Scores, path: Path) -> None:
        from anomaly_gym.pictures.comparison import comparison_figure, returns_figure

        problem, reports = self.problem, {key: each.report for key, each in scores.results.items()}
        if isinstance(problem, Environment):
            _save(returns_figure(scores.title(), reports), path)
            return
        curves = None
        if isinstance(problem, Problem) and problem.onset_rate and not self._replaying:
            agents = {label: self._agents[label] for label in reports}
            curves = trade_offs(agents, problem, self._seed, True)
        _save(comparison_figure(problem, reports, scores.asymptotic_bound, curves), path)

    def draw_curves(self, scores: Scores, path: Path) -> None:
        from anomaly_gym.pictures.error_curves import error_curves_figure

        curves = {
            label: error_curve(self._tuner(spec), self._episodes, self._seed, self._error, True)
            for label, spec in self._specs.items()
        }
        _save(error_curves_figure(scores.title(), curves), path)

    def _given_episodes(self) -> Any:
        """An episode without an onset is hundreds of times as long."""
        usual = None
        if isinstance(self.problem, Problem) and self.problem.onset_rate:
            usual = "1e3" if isinstance(self._onset, str) else "1e5"
        return options.count(self._flags["episodes"] or usual)

    def _listed(self) -> str:
        problem, flags = self.problem, self._flags
        if flags["agents"] is not None:
            return str(flags["agents"])
        if isinstance(problem, Environment):
            return ",".join(lineup_of(problem).usual_agents())
        is_calibrated = self._replaying and self._limit is not None
        # A network would take minutes over calm, and has no threshold.
        if is_calibrated or any(flags[name] is not None for name in ("onset", "error", "curve")):
            listed = ",".join(lineup_of(problem).usual_agents())
        else:
            listed = default_agents(problem)
        return listed + ",dgf-posterior" * (self._limit is not None and not is_calibrated)

    def _with_baseline(self) -> tuple[str, dict[str, str]]:
        """The baseline's label, and the specs of all who play."""
        if isinstance(self.problem, Environment):
            return next(iter(self._specs)), self._specs
        name = lineup_of(self.problem).baseline_name
        label = next((label for label, spec in self._specs.items() if spec == name), _UNLISTED)
        return label, self._specs | {label: name}

    def _tuner(self, spec: str) -> Tuner:
        if spec not in self._tuners:
            rows = self._replaying.rows if self._replaying else None
            self._tuners[spec] = Tuner(spec, self.problem, self._seed, rows, self._workers)
        return self._tuners[spec]

    def _tuned(self, spec: str) -> Any:
        try:
            return self._tuner(spec).tuned(self._error, progress=True)
        except OutOfReachError as error:
            is_unlisted = spec not in self._specs.values()
            raise InputError(str(error) + ". It is the baseline" * is_unlisted) from None


def _check_together(flags: Mapping[str, Any]) -> None:
    for name, others in _EXCLUSIVE.items():
        for other in others:
            if flags[name] is not None and flags[other] is not None:
                raise InputError(f"--{other.replace('_', '-')} does not go with --{name}")
    of_table = flags["value"] or flags["label"] or flags["normal"] or options.hints_from(flags)
    if flags["replay"] is None and of_table:
        raise InputError("--value, --label, --normal and the flags about a table go with --replay")


def _world(context: Context) -> AnyProblem | Environment:
    """With `--env`, the problem's flags are its keywords."""
    env, named = context.params["env"], context.params["problem"]
    if env is None:
        return options.any_problem_from(context)
    keywords = {} if named is None else {"problem": named}
    return Environment(env, keywords | options.keywords_from(context))


def _save(figure: Any, path: Path) -> None:
    from anomaly_gym.pictures.figure_files import save_figure

    save_figure(figure, path)
    print(f"Wrote {path}", file=sys.stderr)
