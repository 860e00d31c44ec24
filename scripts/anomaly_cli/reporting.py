"""A comparison's scores, printed in the format asked for."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from anomaly_agents.bounds.lower_bound import WIDE, Bound
from anomaly_cli import formats
from anomaly_cli.formats import Fields, for_terminal, plain_console, with_margin
from anomaly_cli.scores import Scores
from anomaly_gym import HypothesisTest, Problem
from anomaly_gym.constants import SEARCH_ID
from anomaly_gym.evaluation.environments import Environment
from anomaly_gym.support.checks import InputError, unknown_name
from anomaly_gym.support.files import csv_text

FORMATS = ("text", "json", "csv", "markdown", "latex")
SLACK = "The bracket is wide: the slack may be the bound's, and not the agents'."
WITHOUT_THE_LIMIT = "The bound ignores max_steps, which may keep every policy far above it."
_UNEQUAL_AT_THE_LIMIT = "Learned agents declare on their last action. The hand-made ones do not."


def checked_format(given: str | None, as_json: bool) -> str:
    name = ("json" if as_json else "text") if given is None else given.strip().lower()
    if name not in FORMATS:
        raise unknown_name("format", given, FORMATS)
    if as_json and name != "json":
        raise InputError(f"--json does not go with --format {name}")
    return name


def print_scores(scores: Scores, form: str) -> None:
    if form == "text":
        _print_text(scores)
    elif form == "json":
        print(json.dumps(scores.rows(), indent=2, allow_nan=False))
    elif form == "csv":
        problem = scores.problem
        brief = {"problem": problem.outline()} if isinstance(problem, HypothesisTest) else {}
        print(csv_text([dict(_flat(row | brief)) for row in scores.rows()]), end="")
    else:
        caption = [*scores.heading().splitlines(), *_limits(scores), *_legend(scores)]
        caption += _truncations(scores)
        if form == "latex":
            print(*(f"% {line}" for line in caption), formats.as_latex(scores.fields()), sep="\n")
        else:
            print(formats.as_markdown(scores.fields()) + "\n")
            print("  \n".join(map(formats.markdown_text, caption)))


def _flat(row: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in row.items():
        if isinstance(value, Mapping):
            yield from _flat(value)
        else:
            yield key, json.dumps(value) if isinstance(value, list) else value


def _print_text(scores: Scores) -> None:
    problem, console = scores.problem, plain_console()
    console.print(scores.heading() + "\n")
    console.print(for_terminal(scores.fields()))
    is_flagging = scores.labels_of("dgf-flag") or any(
        each.report.duration > each.report.delay for each in scores.results.values()
    )
    if isinstance(problem, Problem) and (problem.onset_rate or problem.switch_cost or is_flagging):
        console.print()
        console.print(for_terminal(_times(scores, problem)))
    paragraphs = [_limits(scores)]
    if scores.least is not None and scores.least.risk and scores.error is None:
        paragraphs.append(_over_the_bound(scores, scores.least))
    if scores.replaying and isinstance(problem, Problem) and scores.error is None:
        paragraphs.append(scores.replaying.notes(problem, scores.results, scores.labels_of("dgf")))
    paragraphs.append(_legend(scores) + _truncations(scores))
    for lines in filter(None, paragraphs):
        console.print("\n" + "\n".join(lines))


def _limits(scores: Scores) -> list[str]:
    if scores.error is not None:
        where = "these rows" if scores.replaying else "another seed"
        return [f"Each agent was told the cost at which it errs at {scores.error:g}, on {where}."]
    if scores.max_error is None:
        return []
    limited = ", ".join(scores.labels_of("dgf-posterior"))
    return [
        f"--max-error {scores.max_error:g} applies to {limited} alone, which aims at less delay",
        "within it and not at less risk. --error puts every agent at one error rate.",
    ]


def _legend(scores: Scores) -> list[str]:
    problem, versus = scores.problem, scores.versus
    if isinstance(problem, Environment):
        lines = [
            "risk = minus the mean return; lower is better. Intervals are 95%.",
            f"{versus}: the difference in risk on the same seeds.",
        ]
        flawless = [label for label, own in scores.results.items() if own.report.error_rate == 0]
        if flawless and problem.problem is None:
            lines += [
                f"No error of {', '.join(flawless)} was seen. The interval assumes that one would",
                "cost at most 1 or twice the size of the mean return, whichever is more.",
            ]
        return lines
    if scores.error is not None:
        return [f"{versus}: the difference in delay on the same episodes. Intervals are 95%."]
    if isinstance(problem, HypothesisTest):
        return [
            "risk / c = the prices paid + P(error) / c; lower is better. Intervals are 95%.",
            f"{versus}: the difference in risk / c on the same true hypotheses.",
        ]
    parts = "delay + P(error) / c" + " + switches * s / c" * bool(problem.switch_cost)
    lines = [
        f"risk / c = {parts}; lower is better. Intervals are 95%.",
        f"{versus}: the difference in risk / c on the same targets and measurements.",
    ]
    if (bound := scores.asymptotic_bound) is not None:
        lines.append(
            f"Asymptotic bound on risk / c: {bound / problem.cost:.3g} "
            "(approached only as c goes to 0)."
        )
    return lines


def _truncations(scores: Scores) -> list[str]:
    problem, ending = scores.problem, "was truncated in {:,} episodes."
    if isinstance(problem, Problem):
        is_calibrated = scores.replaying and scores.replaying.calibrations
        limit = "" if is_calibrated else f" = {problem.max_steps:,}"
        ending = f"reached max_steps{limit} in {{:,}} episodes, which count as errors."
        ending += " Its mean time is a lower bound." * bool(problem.onset_rate)
    counts = {label: result.report.truncated for label, result in scores.results.items()}
    lines = [f"{label} {ending.format(count)}" for label, count in counts.items() if count]
    if lines and _has_deadline(scores):
        lines.append(_UNEQUAL_AT_THE_LIMIT)
    return lines


def _has_deadline(scores: Scores) -> bool:
    return isinstance(scores.problem, Problem | HypothesisTest) and scores.problem.has_deadline


def print_paper_table(rows: Sequence[Mapping[str, Any]]) -> None:
    table = [["agent", "c", "deviation", "as printed", "multiplier", "as printed"]]
    for row in rows:
        keys = ("delay_std", "printed_delay_std", "multiplier", "printed_multiplier")
        table.append([row["agent"], f"{row['cost']:g}", *(f"{row[key]:.2f}" for key in keys)])
    console = plain_console()
    console.print("Setting A: the delay's standard deviation, and how many of them around the mean")
    console.print("hold 95% of the delays.\n")
    console.print(for_terminal(table))
    console.print("\nThe paper's first two deviations for DGF appear to be transposed.")


def _over_the_bound(scores: Scores, least: Bound) -> list[str]:
    """An agent with an error limit has another aim, so it is left out."""
    near = ""
    if least.width is not None and not _has_deadline(scores):
        near = f", and the optimum is within {least.width:.1%} of that"
    lines = [f"No policy has a risk / c below {least.risk / scores.unit:.3f}{near}."]
    limited = [] if scores.max_error is None else scores.labels_of("dgf-posterior")
    width, excesses = max(map(len, scores.results)), []
    for label, result in scores.results.items():
        if label not in [*limited, *scores.unbounded]:
            excesses.append(result.report.risk / least.risk - 1)
            percent = with_margin(100 * excesses[-1], 100 * result.report.risk_se / least.risk)
            lines.append(f"  {label:{width}}  {percent:>14} % over it")
    gap = min(excesses, default=0) if least.width is None else least.width
    if scores.unbounded:
        lines.append(f"That is for {SEARCH_ID} and its ranked, scored and raw forms. Flagging pays")
        lines.append(
            f"for no step after the last flag, so it leaves out {', '.join(scores.unbounded)}."
        )
    if _has_deadline(scores):
        lines.append(WITHOUT_THE_LIMIT)
    return lines + [SLACK] * (gap > WIDE)


def _times(scores: Scores, problem: Problem) -> Fields:
    first = "false alarm rate" if problem.onset_rate else "last declaration"
    second = "time to a false alarm" if isinstance(scores.onset, str) else "stop"
    table = [["agent", first, second, "switches"]]
    for label, result in scores.results.items():
        report = result.report
        early = report.false_alarm_rate or 0, getattr(report, "false_alarm_rate_se", 0)
        table.append(
            [
                label,
                with_margin(*early if problem.onset_rate else (report.delay, report.delay_se)),
                "at least " * bool(problem.onset_rate and report.truncated)
                + with_margin(report.duration, report.duration_se),
                with_margin(report.switches, report.switches_se),
            ]
        )
    return table
