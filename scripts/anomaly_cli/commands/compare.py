"""`anomaly-gym compare`: agents on the same episodes of one task."""

import contextlib
import sys
from pathlib import Path
from typing import Any

from anomaly_agents.studies.comparison import LIMITED_AGENT, Contest, default_agents
from anomaly_agents.studies.fixed_error import checked_error
from anomaly_agents.tasks import lineup_of
from anomaly_cli import options
from anomaly_cli.compiling import second_core
from anomaly_cli.flags import CompareFlags
from anomaly_cli.rendering import write_figure
from anomaly_cli.scores import print_scores
from anomaly_gym import Problem, Replay
from anomaly_gym.evaluation.blocks import checked_episodes
from anomaly_gym.evaluation.environments import Environment
from anomaly_gym.pictures.figure_files import check_plot_path
from anomaly_gym.search.problem import wider_parts
from anomaly_gym.support.checks import InputError, unknown_name
from anomaly_gym.task import Task

FORMATS = ("text", "json", "csv", "markdown", "latex")

_EXCLUSIVE = {
    "env": ("replay", "onset", "max_error", "error", "curve", "explain", "learning"),
    "error": ("max_error", "onset", "learning"),
    "curve": ("max_error", "onset"),
}


def run(flags: CompareFlags) -> None:
    form = _checked_format(flags)
    for path in (flags.plot, flags.curve, flags.explain, flags.learning):
        if path is not None:
            check_plot_path(path)
    with contextlib.ExitStack() as stack:
        if form != "text":  # What a user's code prints must not end up in a table for programs.
            stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        contest = _contest(flags)
        if flags.agents is None and contest.workers != 1 and _is_plain_search(contest.task):
            stack.enter_context(second_core(contest.task))
        scores = contest.run()
    print_scores(scores, form, flags)
    with contextlib.redirect_stdout(sys.stderr):
        if flags.plot is not None:
            write_figure(contest.risk_figure(scores), flags.plot)
        if flags.curve is not None:
            write_figure(contest.error_figure(), flags.curve)
        if flags.explain is not None:
            write_figure(contest.habits_figure(scores), flags.explain)
        if flags.learning is not None:
            write_figure(contest.learning_figure(), flags.learning)


def _checked_format(flags: CompareFlags) -> str:
    if flags.form is None:
        return "json" if flags.json else "text"
    form = flags.form.strip().lower()
    if form not in FORMATS:
        raise unknown_name("format", flags.form, FORMATS)
    if flags.json and form != "json":
        raise InputError(f"--json does not go with --format {form}. Give only one of them")
    return form


def _contest(flags: CompareFlags) -> Contest:
    """This checks the flags, so that a fault shows before any work."""
    _check_together(flags)
    task = _task(flags)
    _check_for_task(flags, task)
    error = options.number(flags.error)
    if error is not None:
        checked_error(error, flags.replay is not None)
    onset = options.count(flags.onset)
    if onset is not None:
        task.own_scoring(onset=onset)  # This refuses an onset that cannot be forced.
    episodes = checked_episodes(_episodes(flags, task, onset), task)
    replay = None if flags.replay is None else _read_replay(flags, flags.replay)
    listed = ",".join(_usual_agents(flags, task)) if flags.agents is None else flags.agents
    specs = options.agent_specs(listed)
    if flags.max_error is not None and replay is None and LIMITED_AGENT not in specs.values():
        raise InputError(
            f"without --replay, --max-error is a setting of {LIMITED_AGENT} only, and --agents "
            f"does not list that agent. Add {LIMITED_AGENT} to --agents, or use --error to tune "
            "every agent to the same error rate"
        )
    if flags.explain is not None:
        from anomaly_gym.search.pictures.habits import check_explainable  # It loads Matplotlib.

        check_explainable(task, len(specs))
    return Contest(
        task=task,
        specs=specs,
        episodes=episodes,
        seed=options.count(flags.seed),
        workers=options.count(flags.workers),
        replay=replay,
        onset=onset,
        error=error,
        max_error=options.number(flags.max_error),
    )


def _check_together(flags: CompareFlags) -> None:
    for name, others in _EXCLUSIVE.items():
        for other in others:
            if getattr(flags, name) is not None and getattr(flags, other) is not None:
                raise InputError(
                    f"{options.flag_of(other)} does not go with --{name}. Give only one of them"
                )
    is_about_table = flags.value or flags.label or flags.normal or options.hints_from(flags.table)
    if flags.replay is None and is_about_table:
        raise InputError(
            "--value, --label, --normal and the other flags for reading a table only go with "
            "--replay. Name the table with --replay FILE, or leave these flags out"
        )


def _task(flags: CompareFlags) -> Task:
    """With `--env`, the problem's flags are the environment's keywords."""
    if flags.env is None:
        return options.task_from(flags.task)
    keywords = {} if flags.task.problem is None else {"problem": flags.task.problem}
    return Environment(flags.env, keywords | options.keywords_from(flags.task))


def _check_for_task(flags: CompareFlags, task: Task) -> None:
    is_allowed = {
        "replay": "replay" in task.conditions,
        "onset": "onset" in task.conditions,
        "max_error": LIMITED_AGENT in lineup_of(task).agents,
    }
    for name in is_allowed:
        if getattr(flags, name) is not None and not is_allowed[name]:
            raise InputError(
                f"{options.flag_of(name)} does not go with a {task.noun}. The flag applies only to "
                "a search among cells with known distributions f and g"
            )


def _episodes(flags: CompareFlags, task: Task, onset: int | str | None) -> Any:
    """None stands for the task's usual number. Episodes that wait for an onset are far longer."""
    if flags.episodes:
        return options.count(flags.episodes)
    if not task.has_onset:
        return None
    return 1000 if isinstance(onset, str) else 100_000


def _read_replay(flags: CompareFlags, path: Path) -> Replay:
    return Replay.read(
        path,
        flags.task.model or options.file_keywords(flags.task).get("model"),
        value=flags.value,
        label=flags.label,
        normal=flags.normal or None,
        progress=True,
        **options.hints_from(flags.table),
    )


def _usual_agents(flags: CompareFlags, task: Task) -> list[str]:
    is_calibrated = flags.replay is not None and flags.max_error is not None
    if is_calibrated or any(flag is not None for flag in (flags.onset, flags.error, flags.curve)):
        # A network has no threshold, and would take minutes over episodes without an onset.
        names = lineup_of(task).usual_agents()
    else:
        names = default_agents(task)
    if flags.max_error is not None and not is_calibrated:
        return [*names, LIMITED_AGENT]
    return names


def _is_plain_search(task: Task) -> bool:
    """Whether it needs the kernels that `second_core` compiles."""
    return isinstance(task, Problem) and not wider_parts(task)
