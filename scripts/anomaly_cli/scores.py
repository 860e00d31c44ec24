"""Printing a comparison's scores, for `compare` and `train`.

People get a heading, a table and notes. Programs get a row of JSON or CSV for each agent. Whatever
depends on the kind of task comes from the task or from its lineup.
"""

import shlex
import textwrap
from typing import Any, cast

from anomaly_agents.bounds.lower_bound import WIDE, Bound
from anomaly_agents.studies.comparison import Scores
from anomaly_agents.studies.score_tables import score_columns, time_columns, versus_heading
from anomaly_agents.studies.text_tables import markdown_text, with_margin
from anomaly_cli.flags import CompareFlags, ProblemFlags
from anomaly_cli.rendering import plain_console, print_table
from anomaly_gym import Problem, theory
from anomaly_gym.catalogue import is_catalogued
from anomaly_gym.constants import SEARCH_ID
from anomaly_gym.evaluation.advice import is_often_cut_short, remedy_for_truncation
from anomaly_gym.evaluation.report import figures

SLACK = "The gap is wide. A trained agent may do better, or the slack may be the bound's."

_LINE_WIDTH = 79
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


def print_scores(scores: Scores, form: str, flags: CompareFlags | None = None) -> None:
    """Print them in one of `compare`'s formats. The lines about a replay quote the `flags`."""
    labels = list(scores.results)
    if form in ("json", "csv"):
        settings = scores.task.to_dict() if form == "json" else scores.task.outline()
        print_table([_row(scores, label, settings, flags) for label in labels], [], form)
    elif form == "latex":
        for line in _caption(scores, flags):
            print(f"% {line}")
        print_table(labels, score_columns(scores), form)
    elif form == "markdown":
        print_table(labels, score_columns(scores), form)
        print("\n" + "  \n".join(map(markdown_text, _caption(scores, flags))))
    else:
        _print_text(scores, flags)


def _print_text(scores: Scores, flags: CompareFlags | None) -> None:
    labels = list(scores.results)
    console = plain_console()
    console.print(_heading(scores, flags) + "\n")
    print_table(labels, score_columns(scores))
    is_flagging = bool(scores.labels_of("dgf-flag")) or any(
        report.duration > report.delay for report in scores.reports.values()
    )
    if scores.lineup.shows_times(is_flagging):
        console.print()
        print_table(labels, time_columns(scores))

    paragraphs = [_aims(scores)]
    if scores.bound is not None and scores.bound.risk:
        paragraphs.append(_over_the_bound(scores, scores.bound))
    if flags and scores.calibrations:
        paragraphs.append(_calibration_notes(scores, flags.task))
    elif scores.replay and scores.error is None:
        paragraphs.append(_replay_notes(scores))
    paragraphs.append(_legend(scores) + _truncations(scores))
    for lines in paragraphs:
        if lines:
            console.print("\n" + "\n".join(lines))


def _row(
    scores: Scores, label: str, settings: dict[str, Any], flags: CompareFlags | None
) -> dict[str, Any]:
    """One agent's figures, for programs."""
    result = scores.results[label]
    bound = None if scores.bound is None or label in scores.unbounded else scores.bound.risk
    row = {
        "agent": label,
        **scores.lineup.task_fields(settings),
        "seed": scores.seed,
        **figures(result),
        "asymptotic_bound": scores.asymptotic_bound,
        "lower_bound": bound,
        "excess": result.report.risk / bound - 1 if bound else None,
    }
    if flags and scores.replay:
        row["replay"] = {
            "file": str(flags.replay),
            "normal_rows": len(scores.replay.normal),
            "target_rows": len(scores.replay.target),
        }
        row["calibration"] = None
    if calibration := scores.calibrations.get(label):
        row["calibration"] = {
            "max_error": scores.max_error,
            "threshold": calibration.threshold,
            "cost": calibration.problem.cost,
        }
    row |= scores.lineup.baseline_fields(scores.baseline)
    if any(each.runs for each in scores.results.values()):
        row["risks_by_seed"] = [run.risk for run in result.runs or [result.report]]
        row["training_seeds"] = len(row["risks_by_seed"])
    if scores.task.has_onset:
        row["onset"] = scores.onset
    if label in scores.limited:
        row["max_error"] = scores.max_error
    if scores.error is not None:
        row["error"] = scores.error
        row["costs_told"] = scores.tuned_costs[label]
        row["delay_vs_dgf"] = result.delay_difference
        row["delay_vs_dgf_se"] = result.delay_difference_se if result.report.episodes > 1 else None
    return row


# The lines above and below the tables.


def _heading(scores: Scores, flags: CompareFlags | None) -> str:
    lines = [scores.task.describe()]
    if flags and scores.replay:
        rows = "held-out rows" if scores.calibrations else "rows"
        lines.append(
            f"Replaying {len(scores.replay.normal):,} normal and {len(scores.replay.target):,} "
            f"anomalous {rows} of {flags.replay}"
        )
    episodes = next(iter(scores.reports.values())).episodes
    run = f"Episodes: {episodes:,} for each agent, seed {scores.seed}"
    if isinstance(scores.onset, str):
        run += f", onset {scores.onset}"
    elif scores.onset is not None:
        run += f", onset after {scores.onset:,} probes"
    return "\n".join([*lines, run])


def _caption(scores: Scores, flags: CompareFlags | None) -> list[str]:
    heading = _heading(scores, flags).splitlines()
    return heading + _aims(scores) + _legend(scores) + _truncations(scores)


def _aims(scores: Scores) -> list[str]:
    """A note on the agents that aim at something other than the least risk."""
    if scores.error is not None:
        where = "these rows" if scores.replay else "other episodes"
        notes = [
            f"cost told: the c for which the agent was built, so that its error rate is "
            f"{scores.error:g}. It was tuned on {where}."
        ]
        if untold := [label for label, costs in scores.tuned_costs.items() if not costs]:
            notes.append(f"But {', '.join(untold)} takes that rate as a ceiling, and errs less.")
        return notes
    if not scores.limited:
        return []
    limited = ", ".join(scores.limited)
    return [
        f"--max-error {scores.max_error:g} applies to {limited} alone, which aims at less delay",
        "within it and not at less risk. --error puts every agent at one error rate.",
    ]


def _over_the_bound(scores: Scores, bound: Bound) -> list[str]:
    """An agent with an error limit has another aim, so it is left out."""
    task = scores.task
    near = ""
    if bound.width is not None and not task.has_deadline:
        near = f", and the optimum is within {bound.width:.1%} of that"
    lines = [f"No policy has a {task.risk_name} below {bound.risk / task.risk_unit:.3f}{near}."]
    width = max(map(len, scores.results))
    excesses = []
    for label, report in scores.reports.items():
        if label not in scores.limited and label not in scores.unbounded:
            excesses.append(report.risk / bound.risk - 1)
            percent = with_margin(100 * excesses[-1], 100 * report.risk_se / bound.risk)
            lines.append(f"  {label:{width}}  {percent:>14} % over it")
    if scores.unbounded:
        lines += [
            f"That is for {SEARCH_ID} and its ranked, scored and raw forms. Flagging pays",
            f"for no step after the last flag, so it leaves out {', '.join(scores.unbounded)}.",
        ]
    if task.has_deadline:
        lines.append("The bound ignores max_steps, which may keep every policy far above it.")
    gap = min(excesses, default=0) if bound.width is None else bound.width
    if gap > WIDE:
        lines.append(SLACK)
    return lines


def _replay_notes(scores: Scores) -> list[str]:
    """How often DGF errs on the recorded rows, beside what the theory promises."""
    labels = scores.labels_of("dgf")
    if not labels:
        return []
    report = scores.results[labels[0]].report
    promised = theory.error_bound(cast(Problem, scores.task))
    assert report.error_rate is not None
    lines = [
        f"If f and g were right, dgf would err at most {100 * promised:.3g}% of the time. "
        f"Here it errs {100 * report.error_rate:.3g}%."
    ]
    if report.error_interval()[0] > promised:
        lines.append("The model misreads these rows. --max-error calibrates the threshold.")
    return lines


def _calibration_notes(scores: Scores, flags: ProblemFlags) -> list[str]:
    assert scores.max_error is not None
    lines = [f"Calibrated on the other rows to err at most {100 * scores.max_error:.3g}%:"]
    for label, report in scores.reports.items():
        calibration = scores.calibrations[label]
        assert report.error_rate is not None
        verdict = "within" if report.error_rate <= scores.max_error else "OVER"
        lines += [
            f"  {label}: threshold {calibration.threshold:.2f}, and {100 * report.error_rate:.3g}% "
            f"held out, {verdict} the limit. To use it:",
            f"    {_search_command(flags, scores.specs[label], calibration.problem.cost)}",
        ]
    return [*lines, "For delays at equal error rates, use --error in place of --max-error."]


def _search_command(flags: ProblemFlags, spec: str, cost: float) -> str:
    """The command that searches a user's table with a calibrated agent."""
    words = ["anomaly-gym", "search", "FILE"]
    for name, flag in _REUSED_FLAGS.items():
        value = getattr(flags, name)
        texts = [value] if isinstance(value, str) else value or []
        for text in texts:
            words += [flag, text]
    return shlex.join([*words, "--agent", spec, "--cost", f"{cost:g}"])


def _legend(scores: Scores) -> list[str]:
    versus = versus_heading(scores)
    if scores.error is not None:
        return [f"{versus}: the difference in delay on the same episodes. Intervals are 95%."]
    lines = scores.lineup.risk_notes(versus, scores.reports)
    if any(result.runs for result in scores.results.values()):
        lines.append("seeds: the row is the mean of so many agents, with an interval across them.")
    if (bound := scores.asymptotic_bound) is not None:
        lines.append(
            f"Asymptotic bound on {scores.task.risk_name}: {bound / scores.task.risk_unit:.3g} "
            "(approached only as c goes to 0)."
        )
    return lines


def _truncations(scores: Scores) -> list[str]:
    max_steps_applied = not scores.calibrations  # Calibrated agents get the steps that they need.
    lines = [
        f"{label} {scores.lineup.truncation_note(report.truncated, max_steps_applied)}"
        for label, report in scores.reports.items()
        if report.truncated
    ]
    is_a_fault = is_catalogued(scores.task) and scores.onset is None
    if lines and scores.task.has_deadline:
        lines.append("Learned agents declare on their last action. The hand-made ones do not.")
    elif is_a_fault and any(map(is_often_cut_short, scores.reports.values())):
        lines += textwrap.wrap(remedy_for_truncation(scores.task) + ".", _LINE_WIDTH)
    return lines
