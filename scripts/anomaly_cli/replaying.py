"""`compare --replay`: agents on recorded values, with their thresholds calibrated on request."""

import functools
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from anomaly_agents.loading import is_path, load_agent
from anomaly_cli import options
from anomaly_gym import Agent, Calibration, Comparison, Problem, Replay, calibrate, theory
from anomaly_gym.search.problem import as_problem
from anomaly_gym.support.checks import InputError

_REUSED_FLAGS = {
    "problem": "--problem",
    "model": "--model",
    "f": "--f",
    "g": "--g",
    "num_probes": "-K",
    "num_targets": "-L",
    "prior": "--prior",
    "switch_cost": "--switch-cost",
    "onset_rate": "--onset-rate",
}


@dataclass
class Replaying:
    """`rows` are those on which the agents are scored."""

    flags: Mapping[str, Any]
    rows: Replay
    max_error: float | None = None
    calibrations: dict[str, Calibration] = field(default_factory=dict)
    specs: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, flags: Mapping[str, Any]) -> "Replaying":
        keywords = {key: flags[key] for key in ("value", "label")} | options.hints_from(flags)
        keywords["normal"] = flags["normal"] or None
        model = flags["model"] or options.file_keywords(flags).get("model")
        return cls(flags, Replay.read(flags["replay"], model, progress=True, **keywords))

    def calibrated(
        self,
        specs: Mapping[str, str],
        problem: Problem,
        max_error: float,
        seed: int,
        workers: int | None,
    ) -> tuple[dict[str, Agent], Problem]:
        """The agents, and a problem with steps enough for them. It keeps the held-out `rows`."""
        for name in specs.values():
            if is_path(name) or name in ("ppo", "general", "optimal"):
                raise InputError(
                    f"{name} has no threshold to calibrate. Leave it out, or use --error"
                )
        agents = {}
        self.specs = specs
        for name, spec in specs.items():
            print(f"Calibrating {spec}", file=sys.stderr)
            make = functools.partial(load_agent, spec)
            found = calibrate(
                make, problem, self.rows, max_error, seed, workers=workers, progress=True
            )
            self.calibrations[name], agents[name] = found, make(found.problem)
        self.rows, self.max_error = found.held_out, max_error
        steps = max(each.problem.max_steps for each in self.calibrations.values())
        return agents, as_problem(problem, {"max_steps": int(steps)})

    def json(self, name: str) -> dict[str, Any]:
        rows = {"normal_rows": len(self.rows.normal), "target_rows": len(self.rows.target)}
        found = self.calibrations.get(name)
        return {
            "replay": {"file": str(self.flags["replay"]), **rows},
            "calibration": found
            and {
                "max_error": self.max_error,
                "threshold": found.threshold,
                "cost": found.problem.cost,
            },
        }

    def heading(self) -> str:
        part = "held-out " if self.calibrations else ""
        return (
            f"Replaying {len(self.rows.normal):,} normal and {len(self.rows.target):,} anomalous "
            f"{part}rows of {self.flags['replay']}"
        )

    def notes(
        self, problem: Problem, results: Mapping[str, Comparison], dgfs: list[str]
    ) -> list[str]:
        if self.max_error is None:
            if not dgfs:
                return []
            report, promised = results[dgfs[0]].report, theory.error_bound(problem)
            assert report.error_rate is not None
            lines = [
                f"If f and g were right, dgf would err at most {100 * promised:.3g}% of the time. "
                f"Here it errs {100 * report.error_rate:.3g}%."
            ]
            if report.error_interval()[0] > promised:
                lines.append("The model misreads these rows. --max-error calibrates the threshold.")
            return lines
        lines = [f"Calibrated on the other rows to err at most {100 * self.max_error:.3g}%:"]
        for name, result in results.items():
            found, error = self.calibrations[name], result.report.error_rate
            assert error is not None
            verdict = "within" if error <= self.max_error else "OVER"
            lines += [
                f"  {name}: threshold {found.threshold:.2f}, and {100 * error:.3g}% held out, "
                f"{verdict} the limit. To use it:",
                f"    {self._command(self.specs[name], found.problem.cost)}",
            ]
        return [*lines, "For delays at equal error rates, use --error in place of --max-error."]

    def _command(self, name: str, cost: float) -> str:
        words = ["anomaly-gym", "search", "FILE"]
        for key, flag in _REUSED_FLAGS.items():
            given = self.flags[key]
            for each in given if isinstance(given, list | tuple) else [given] * (given is not None):
                words += [flag, str(each)]
        return shlex.join([*words, "--agent", name, "--cost", f"{cost:g}"])
