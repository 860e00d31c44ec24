"""`train`: from a problem to a trained agent in one call.

Its arguments are checked, and made into a `Plan`, before anything slow is loaded.
"""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anomaly_agents.learned.agent import FilePath, Learned, check_fits, from_record
from anomaly_agents.learned.agent_file import AgentRecord, read_agent
from anomaly_agents.learned.families import Family, chosen_setting, learning_of
from anomaly_agents.tasks import lineup_of
from anomaly_gym import Problem
from anomaly_gym.catalogue import is_environment_id, resolved
from anomaly_gym.support.checks import InputError, real_number, shown, whole_number
from anomaly_gym.support.files import check_writable
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.task import Task

ALGORITHMS = ("ppo", "a2c", "dqn")
MIN_STEPS, MAX_STEPS = 1000, 10**10

_TRAINABLE = "a Problem, a HypothesisTest, an UnknownSearch, a BestArm or the name of one"

# A trained network needs gentler steps than a random one.
_WHEN_RESUMED = {"learning_rate": 0.3, "ent_coef": 0.3}


def train(
    problem: Task | str | None = None,
    *,
    algo: str | None = None,
    env: str | None = None,
    steps: float | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    resume: FilePath | None = None,
    plot: FilePath | None = None,
    tensorboard: FilePath | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Learned:
    """Train an agent with Stable-Baselines3, and return its best checkpoint.

    The function builds the environments, chooses tuned hyperparameters, and scores the agent on
    validation episodes at regular intervals. With the defaults it takes one to two minutes on one
    core. To train on an environment that you have built yourself, use `ppo_settings` instead.

    Training needs the `rl` extra, but the trained agent runs without it. Like Stable-Baselines3,
    the function seeds the global random generators of torch and NumPy.

    Args:
        problem: A `Problem`, a `HypothesisTest`, an `UnknownSearch` or a `BestArm`, or the name or
            file of one. It may have up to 1,000 cells, or up to 1,000 hypotheses and as many
            experiments. A search must have a known number of targets. With None, it is the problem
            of the agent in `resume`, or else the default `Problem`.
        algo: `"ppo"`, `"a2c"` or `"dqn"`. With None, it is the algorithm of the agent in `resume`,
            or else `"ppo"`. Only a `Problem` can use the other two.
        env: The environment in which a `Problem` is learned. `"ranked"` is
            `AnomalySearchRanked-v0`, which suits all three algorithms. `"scored"` is
            `AnomalySearchScored-v0`, which needs PPO and one target. `"plain"` is
            `AnomalySearch-v0`, which needs PPO or A2C. With None, a resumed agent keeps its
            environment, and a new agent normally uses `"ranked"`. PPO uses `"scored"` instead for
            one target with unequal cells, a `OneOf` or `Intermittent` distribution, a switch cost
            or an onset.
        steps: The number of environment steps to train for, from 1,000 to 1e10. It is rounded down
            to a whole number of updates. With None it is 2,000,000, or fewer for an `UnknownSearch`
            of over 30 cells or a `BestArm` of over 10 arms.
        seed: The seed of the run. Training and validation use seeds that are hashed from it, so you
            can evaluate the result with any ordinary seed, including this one.
        out: An agent file to write. It is updated whenever a better checkpoint is found, so an
            interrupted run keeps its best agent. With None, no file is written.
        resume: An agent file to continue from, with a lower learning rate. `"general"` continues
            from the general agent, and `"ppo"` from the agent that ships for the problem. The
            resumed agent counts as the first checkpoint. With None, a new agent is trained.
        plot: A `.png`, `.pdf`, `.svg` or `.jpg` file in which to draw the learning curve and the
            baseline's risk. With None, no chart is drawn.
        tensorboard: A folder for TensorBoard logs. With None, no logs are written.
        hyperparameters: Values that replace the tuned defaults. The keys are keywords of the
            Stable-Baselines3 class, `n_envs` for the number of sub-environments, and `net_arch` for
            a list of up to 4 layer widths of at most 1,024. The values must be plain JSON. The
            scored environment's network has a fixed shape, and takes no `net_arch`.
        progress: Whether to show progress on standard error. With None, progress is shown in a
            terminal or a notebook.

    Returns:
        The checkpoint that did best in validation, as a `Learned` agent. Its `Learned.curve` holds
        the learning curve of the whole run.

    Raises:
        ValueError: If an argument is not valid, or if the agent in `resume` was trained with
            another problem, algorithm or environment.
        KeyboardInterrupt: If you press Ctrl-C and `out` is set. The best agent is saved first.
            Without `out`, the function gives a warning and returns the best agent so far, which
            would otherwise be lost.

    Example:
        This run is far too short to give a good agent. Leave out `steps` for a full run.

        >>> from anomaly_agents import Learned, train
        >>> from anomaly_gym import Problem
        >>> problem = Problem(num_cells=3, cost=0.01)
        >>> agent = train(problem, steps=2_048, seed=0, out="agent.npz")
        >>> agent.settings["algo"], agent.settings["env"]
        ('ppo', 'ranked')
        >>> Learned.load("agent.npz").curve[-1]["steps"]
        2048
    """
    plan = make_plan(problem, algo, env, steps, seed, hyperparameters, resume, out, tensorboard)
    if plot is not None:
        from anomaly_gym.pictures.figure_files import check_plot_path

        check_plot_path(Path(plot))

    from anomaly_agents.learned.run import Run

    run = Run(plan)
    try:
        run.train(progress)
    except KeyboardInterrupt:
        if out is not None or run.best() is None:
            raise
        warnings.warn(
            "training was interrupted, so train returns the best agent so far", stacklevel=2
        )
    finally:
        best = run.best()
        if plot is not None and best is not None:
            _plot_curve(plan, best, Path(plot))
    assert best is not None
    return from_record(best)


@dataclass(frozen=True)
class Plan:
    """What a training run is to do."""

    problem: Task
    algo: str
    family: Family[Any]
    steps: int  # A whole number of updates.
    seed: int
    hyperparameters: dict[str, Any]
    start: AgentRecord | None  # The agent to continue from.
    out: Path | None
    tensorboard: Path | None


def make_plan(
    problem: Task | str | None,
    algo: str | None,
    env: str | None,
    steps: float | None,
    seed: int,
    overrides: Mapping[str, Any] | None,
    resume: FilePath | None,
    out: FilePath | None,
    tensorboard: FilePath | None,
) -> Plan:
    """Check the arguments of `train`, and fill in the defaults."""
    task = None if problem is None else _checked_problem(problem)
    start_path = None if resume is None else resumed_path(resume, task)
    start = None if start_path is None else read_agent(start_path, task)
    if task is None:
        task = start.problem if start else Problem()
    algo = chosen_setting("algo", algo, ALGORITHMS, start)
    if start and start_path:
        check_fits(start, task, start_path)
    family = learning_of(task).family_for(task, algo, env, start)
    if steps is None:
        steps = usual_steps(task)
    steps = whole_number("steps", steps, MIN_STEPS, MAX_STEPS)
    seed_word(seed)

    settings = family.recipe(task, algo, steps)
    if start:
        if "net_arch" in settings:
            settings["net_arch"] = [len(start.weights[f"{n}.bias"]) for n in start.layers[:-1]]
        for name in settings.keys() & _WHEN_RESUMED:
            settings[name] *= _WHEN_RESUMED[name]
    settings = _overridden(settings, overrides or {})
    # SB3 always finishes an update, which would overshoot the budget.
    length = "train_freq" if algo == "dqn" else "n_steps"
    update = settings["n_envs"] * settings[length]
    if update > steps:
        raise InputError(
            f"one update takes {update:,} steps, but steps is only {steps:,}. Raise steps, or "
            f"lower the hyperparameter n_envs or {length}"
        )

    if out is not None:
        check_writable(Path(out))
    return Plan(
        task,
        algo,
        family,
        steps - steps % update,
        int(seed),
        settings,
        start,
        None if out is None else Path(out),
        None if tensorboard is None else Path(tensorboard),
    )


def usual_steps(problem: Task) -> int:
    return learning_of(_checked_problem(problem)).usual_steps(problem)


def resumed_path(resume: FilePath, problem: Task | None) -> Path:
    """A file; or if there is none of that name, the shipped agent `ppo` or `general`."""
    if str(resume) not in ("ppo", "general") or Path(resume).is_file():
        return Path(resume)
    problem = problem or Problem()
    if str(resume) == "general":
        return learning_of(problem).general_path(problem)
    return learning_of(problem).default_path(problem)


def _checked_problem(problem: object) -> Task:
    if _is_environment(problem):
        raise InputError(
            f"train takes {_TRAINABLE}, and builds the "
            f"environment itself, so it cannot use {shown(problem)}. To train on an environment of "
            "your choice, give it to Stable-Baselines3 with our settings, as in "
            "PPO(env=env, **anomaly_agents.ppo_settings(env))"
        )
    task = resolved(problem)
    if not isinstance(task, Task) or lineup_of(task).learning is None:
        raise InputError(f"train takes {_TRAINABLE}, got {shown(problem)}")
    return task


def _is_environment(problem: object) -> bool:
    """Whether it is an environment, its id, or a function that makes one."""
    if isinstance(problem, type) and issubclass(problem, Task):
        return False
    return is_environment_id(problem) or callable(problem) or hasattr(problem, "action_space")


def _overridden(defaults: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    try:
        settings: dict[str, Any] = defaults | json.loads(json.dumps(overrides, allow_nan=False))
    except (TypeError, ValueError):
        raise InputError(
            f"hyperparameters must map names to plain JSON values, got {shown(overrides)}"
        ) from None
    for name in settings.keys() & {"n_envs", "n_steps", "train_freq"}:
        settings[name] = whole_number(name, settings[name], 1, 100_000)
    real_number("learning_rate", settings["learning_rate"], 0, 1)
    if "net_arch" not in defaults:
        if "net_arch" in settings:
            raise InputError(
                "the network for the scored environment has a fixed shape, so it takes no "
                "net_arch. Leave net_arch out, or set env to ranked"
            )
        return settings
    widths = settings["net_arch"]
    if not isinstance(widths, list) or len(widths) > 4:
        raise InputError(f"net_arch must list up to 4 layer widths, got {shown(widths)}")
    settings["net_arch"] = [whole_number("a width in net_arch", n, 1, 1024) for n in widths]
    return settings


def _plot_curve(plan: Plan, best: AgentRecord, path: Path) -> None:
    from anomaly_agents.learned.curves import learning_curves

    label = f"{plan.algo.upper()}, {plan.family.name} environment"
    learning_curves({label: best.curve}, plan.problem, path)
