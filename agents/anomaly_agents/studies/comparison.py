"""Comparing agents that are named in text: the work of `anomaly-gym compare`.

A `Contest` builds the agents, plays them on the same episodes as the baseline, and finds the bound.
On request it first tunes them all to one error rate, or calibrates them on recorded rows. What it
finds is a `Scores`.
"""

import functools
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import anomaly_gym
from anomaly_agents.bounds.lower_bound import Bound, known_bound
from anomaly_agents.learned.agent import Learned, is_usual
from anomaly_agents.loading import is_path, load_agent, load_runs
from anomaly_agents.studies.fixed_error import OutOfReachError, Tuned, Tuner, error_curve
from anomaly_agents.tasks import Lineup, lineup_of
from anomaly_gym import Agent, Comparison, Problem, Replay, Report
from anomaly_gym.catalogue import read_task
from anomaly_gym.evaluation.advice import advice_on_training, give
from anomaly_gym.evaluation.run import compare_quietly
from anomaly_gym.evaluation.scoring import scoring_of
from anomaly_gym.support.checks import InputError
from anomaly_gym.task import Task

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from anomaly_gym import Calibration

LIMITED_AGENT = "dgf-posterior"
"""The one built-in agent that can be given a limit on its error rate."""

_UNLISTED = "\n"  # The baseline's key when it has no row. No label can be this.
_WITHOUT_THRESHOLD = ("ppo", "general", "optimal")
_MOST_TEST_STEPS = 2_000_000
_MOST_EXPLAINED_EPISODES = 20_000


@dataclass(frozen=True, kw_only=True)
class Scores:
    """What a comparison found. Every mapping goes by the agents' labels.

    Attributes:
        baseline: The baseline's label. It need not have a result.
        specs: The text that named each agent, where that is not its label.
        bound: The least risk that any policy has, as far as it is proven.
        unbounded: The labels of the agents for which the bound does not hold.
        replay: The recorded rows on which the agents were scored.
        max_error: The limit that all were calibrated for, or else that of `LIMITED_AGENT`.
        error: The rate that every agent was tuned to.
        tuned_costs: The cost at which each agent errs at that rate, or the two that it mixes.
            An agent that takes the rate as a ceiling has none.
    """

    task: Task
    results: Mapping[str, Comparison]
    seed: int
    baseline: str
    specs: Mapping[str, str] = field(default_factory=dict)
    bound: Bound | None = None
    unbounded: Collection[str] = ()
    replay: Replay | None = None
    onset: int | str | None = None
    max_error: float | None = None
    calibrations: Mapping[str, "Calibration"] = field(default_factory=dict)
    error: float | None = None
    tuned_costs: Mapping[str, list[float]] = field(default_factory=dict)

    @property
    def lineup(self) -> Lineup[Any]:
        return lineup_of(self.task)

    @property
    def reports(self) -> dict[str, Report]:
        return {label: result.report for label, result in self.results.items()}

    @property
    def asymptotic_bound(self) -> float | None:
        """It rests on f and g, so a replay has none."""
        return None if self.replay else self.lineup.asymptotic_bound()

    @property
    def limited(self) -> list[str]:
        """The labels of the agents that aim at less delay within `max_error`, not at less risk."""
        if self.max_error is None or self.calibrations:
            return []
        return self.labels_of(LIMITED_AGENT)

    def labels_of(self, spec: str) -> list[str]:
        return [label for label in self.results if self.specs.get(label, label) == spec]


@dataclass(kw_only=True)
class Contest:
    """Agents on one task, and the terms on which they are compared.

    Attributes:
        specs: For each label, a built-in name, an agent file, a pattern for the files of
            several training seeds, or `module:callable`.
        error: Tune every agent to this error rate.
        max_error: With a replay, calibrate every agent for this limit on half of the rows, and
            score it on the others. Otherwise it is the limit of `LIMITED_AGENT`.
        episodes, seed, workers, replay, onset: As for `compare`.
    """

    task: Task
    specs: Mapping[str, str]
    episodes: int
    seed: int
    workers: int | None = None
    replay: Replay | None = None
    onset: int | str | None = None
    error: float | None = None
    max_error: float | None = None
    _runs: dict[str, list[Agent]] = field(default_factory=dict, init=False)
    _tuners: dict[str, Tuner] = field(default_factory=dict, init=False)

    def run(self) -> Scores:
        baseline, players = self._with_baseline()
        played_task = self.task
        replay = self.replay
        tuned_costs = {}
        calibrations = {}
        if self.error is not None:
            for label, spec in players.items():
                agent, tuned_costs[label] = self._tuned(spec, self.error)
                self._runs[label] = [agent]
        elif replay and self.max_error is not None:
            calibrations = self._calibrate(players, replay, self.max_error)
            replay = calibrations[baseline].held_out  # Every calibration holds out the same rows.
            steps = max(each.problem.max_steps for each in calibrations.values())
            played_task = read_task(self.task, {"max_steps": int(steps)})
        else:
            for label, spec in players.items():
                self._runs[label] = load_runs(spec, self.task, self.max_error)
        scoring = scoring_of(played_task, replay=replay, onset=self.onset)
        results = compare_quietly(  # The table's own notes tell of truncations.
            self._runs,
            scoring,
            self.episodes,
            self.seed,
            baseline=baseline,
            workers=self.workers,
            progress=True,
        )
        give(advice_on_training(self._runs, scoring, self.seed), stacklevel=0)
        bound_applies = replay is None and self.error is None and self.onset is None
        bounds_hold_for = lineup_of(self.task).bounds_hold_for
        return Scores(
            task=self.task,
            results={label: results[label] for label in self.specs},
            seed=self.seed,
            baseline=baseline,
            specs=self.specs,
            bound=known_bound(self.task, progress=True) if bound_applies else None,
            unbounded=[label for label in self.specs if not bounds_hold_for(self._runs[label][0])],
            replay=replay,
            onset=self.onset,
            max_error=self.max_error,
            calibrations=calibrations,
            error=self.error,
            tuned_costs=tuned_costs,
        )

    def risk_figure(self, scores: Scores) -> "Figure":
        """A chart of the scores from `run`. With an onset it also shows what delay buys."""
        agents = {
            label: self._runs[label][0] for label in self.specs if len(self._runs[label]) == 1
        }
        curves = None if self.replay else scores.lineup.trade_offs(agents, self.seed)
        return scores.lineup.risk_figure(scores.reports, scores.asymptotic_bound, curves)

    def habits_figure(self, scores: Scores) -> "Figure":
        """How the agents of `run` differ in their play, on the first of its episodes."""
        runs = {label: self._runs[label] for label in self.specs}
        episodes = min(self.episodes, _MOST_EXPLAINED_EPISODES)
        conditions: dict[str, Any] = {"replay": scores.replay, "onset": self.onset}
        return anomaly_gym.explain(
            runs, self.task, episodes, self.seed, progress=True, **conditions
        )

    def learning_figure(self) -> "Figure":
        """The learning curves that are stored with the trained agents of `run`."""
        from anomaly_agents.learned.curves import learning_curves

        curves = {
            label: runs
            for label, runs in self._runs.items()
            if all(isinstance(agent, Learned) and agent.curve for agent in runs)
        }
        if not curves:
            raise InputError(
                "none of these agents has a learning curve to draw. Include an agent file that "
                "`anomaly-gym train` wrote"
            )
        return learning_curves(curves, self.task)

    def error_figure(self) -> "Figure":
        """A chart of each agent's delay against its error rate."""
        from anomaly_gym.pictures.error_curves import error_curves_figure

        curves = {
            label: error_curve(self._tuner(spec), self.episodes, self.seed, self.error, True)
            for label, spec in self.specs.items()
        }
        return error_curves_figure(self.task.describe(), curves)

    def _with_baseline(self) -> tuple[str, dict[str, str]]:
        """The baseline's label, and the specs of all who play."""
        baseline = lineup_of(self.task).baseline_among(self.specs.values())
        label = next((label for label, spec in self.specs.items() if spec == baseline), _UNLISTED)
        return label, {**self.specs, label: baseline}

    def _tuner(self, spec: str) -> Tuner:
        if spec not in self._tuners:
            self._tuners[spec] = Tuner(spec, self.task, self.seed, self.replay, self.workers)
        return self._tuners[spec]

    def _tuned(self, spec: str, error: float) -> Tuned:
        try:
            return self._tuner(spec).tuned(error, progress=True)
        except OutOfReachError as fault:
            if spec in self.specs.values():
                raise
            raise InputError(
                f"{fault}. {spec} is the baseline, so it is tuned even though you did not list it"
            ) from None

    def _calibrate(
        self, players: Mapping[str, str], replay: Replay, max_error: float
    ) -> dict[str, "Calibration"]:
        """Build each agent with the threshold at which it keeps to the limit."""
        for spec in players.values():
            if is_path(spec) or spec in _WITHOUT_THRESHOLD:
                raise InputError(
                    f"the agent {spec} has no threshold to calibrate. Leave it out, or use "
                    "--error in place of --max-error"
                )
        problem = cast(Problem, self.task)  # Only a search can be replayed.
        calibrations = {}
        for label, spec in players.items():
            print(f"Calibrating {spec}", file=sys.stderr)
            make = functools.partial(load_agent, spec)
            calibrations[label] = anomaly_gym.calibrate(
                make, problem, replay, max_error, self.seed, workers=self.workers, progress=True
            )
            self._runs[label] = [make(calibrations[label].problem)]
        return calibrations


def default_agents(task: Task) -> list[str]:
    """The task's usual agents, and `ppo` if one ships for the task or is at home on it."""
    lineup = lineup_of(task)
    if "ppo" in lineup.agents and is_usual(task):
        return [*lineup.usual_agents(), "ppo"]
    return lineup.usual_agents()


def score_trained(agent: Learned, path: Path, task: Task, steps: int) -> Scores:
    """Compare an agent that has just been trained for so many steps with the hand-made ones.

    Validation chose the agent and so flatters it. Seed 0 has episodes that it has not seen.
    """
    lineup = lineup_of(task)
    agents = {lineup.baseline_name: lineup.baseline_agent()}
    agents |= {name: lineup.make(name) for name in lineup.rivals_of_trained()}
    agents[f"./{path}" if str(path) in agents else str(path)] = agent
    return Scores(
        task=task,
        results=compare_quietly(
            agents, scoring_of(task), _test_episodes(agent, steps), 0, progress=True
        ),
        seed=0,
        baseline=lineup.baseline_name,
        bound=known_bound(task, progress=True),
    )


def _test_episodes(agent: Learned, steps: int) -> int:
    """A round number of episodes that takes about as many steps as the training, or fewer."""
    task: Any = agent.problem
    risk = max(agent.curve[-1]["dgf_risk"], min(point["risk"] for point in agent.curve))
    waiting = 1 / task.onset_rate if task.has_onset else 0
    length = min(risk / task.cost + waiting + 1, task.max_steps)  # At least the mean.
    return max(100, int(float(f"{min(steps, _MOST_TEST_STEPS) / length:.0e}")))
