"""`train`: from a problem to a trained agent in one call."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.learned.agent import (
    FilePath,
    Learned,
    check_fits,
    default_path,
    from_record,
    general_path,
)
from anomaly_agents.learned.agent_file import AgentRecord, read_agent
from anomaly_agents.learned.network import Network
from anomaly_agents.learned.recipes import ALGORITHMS, default_hyperparameters
from anomaly_agents.tasks import lineup_of
from anomaly_gym import HypothesisTest, Problem
from anomaly_gym.catalogue import is_environment_id, resolved
from anomaly_gym.search.problem import known_count, wider_parts
from anomaly_gym.support.checks import InputError, real_number, shown, unknown_name, whole_number
from anomaly_gym.support.files import check_writable
from anomaly_gym.support.randomness import seed_word


def train(
    problem: AnyProblem | str | None = None,
    *,
    algo: str | None = None,
    env: str | None = None,
    steps: float = 2_000_000,
    seed: int = 0,
    out: FilePath | None = None,
    resume: FilePath | None = None,
    plot: FilePath | None = None,
    tensorboard: FilePath | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Learned:
    """Train an agent with Stable-Baselines3, and return the best of its validated checkpoints.

    It needs the `rl` extra, and seeds the global generators of torch and NumPy as SB3 does.

    Args:
        problem: A `Problem`, a `HypothesisTest` or the name of one, with up to 1,000 cells, or as
            many hypotheses and experiments. By default that of `resume`, or else `Problem()`. A
            hypothesis test takes no `algo` and no `env`.
        algo: "ppo" (the default), "a2c" or "dqn".
        env: "ranked", "scored", or "plain" for the paper's raw environment. The default is
            "scored" for ppo on a wider problem with one target, and otherwise "ranked".
        steps: The most environment steps to train for, from 1,000 on.
        seed: Training and validation use seeds hashed from it, so any ordinary seed is fresh for
            evaluating the result.
        out: A file that always holds the best agent so far.
        resume: An agent file to continue from, or "general" or "ppo" for a shipped agent. It is
            the first checkpoint.
        plot: A file for the learning curve, with DGF's line.
        tensorboard: A folder for TensorBoard logs.
        hyperparameters: Replace defaults: keywords of the SB3 class, `n_envs` and `net_arch`.
        progress: As for `evaluate`.

    Raises:
        KeyboardInterrupt: On Ctrl-C, once the best agent is in `out`. Without `out`, the best
            agent is returned with a warning instead, since it would otherwise be lost.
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
        warnings.warn("Training was interrupted; this is the best agent so far.", stacklevel=2)
    finally:
        best = run.best()
        if plot is not None and best is not None:
            from anomaly_agents.learned.learning_curve import learning_curve_figure
            from anomaly_gym.pictures.figure_files import save_figure

            label = f"{plan.algo.upper()}, {plan.env} environment"
            baseline = lineup_of(plan.problem).baseline_title
            save_figure(
                learning_curve_figure(plan.problem, best.curve, label, baseline), Path(plot)
            )
    assert best is not None
    return from_record(best)


# What a training run is to do, checked before anything slow is loaded.

MAX_CELLS = 1000
MIN_STEPS, MAX_STEPS = 1000, 10**10

# A trained network needs gentler steps than a random one.
_WHEN_RESUMED = {"learning_rate": 0.3, "ent_coef": 0.3}


@dataclass(frozen=True)
class Plan:
    problem: AnyProblem
    algo: str
    env: str
    steps: int  # A whole number of updates.
    seed: int
    hyperparameters: dict[str, Any]
    start: AgentRecord | None  # The agent to continue from.
    out: Path | None
    tensorboard: Path | None


def make_plan(
    problem: AnyProblem | str | None,
    algo: str | None,
    env: str | None,
    steps: float,
    seed: int,
    overrides: Mapping[str, Any] | None,
    resume: FilePath | None,
    out: FilePath | None,
    tensorboard: FilePath | None,
) -> Plan:
    """Check the arguments of `train`, and fill in the defaults."""
    problem = None if problem is None else _checked_problem(problem)
    resume = None if resume is None else resumed_path(resume, problem)
    start = None if resume is None else read_agent(resume, problem)
    if problem is None:
        problem = start.problem if start else Problem()
    algo = _choice("algo", algo, ALGORITHMS, start)
    size = problem.num_cells if isinstance(problem, Problem) else problem.num_experiments
    if start and resume:
        check_fits(start, problem, resume)
    if isinstance(problem, Problem):
        env = _search_env(problem, algo, env, start)
    else:
        env = _test_env(problem, algo, env)
    steps = whole_number("steps", steps, MIN_STEPS, MAX_STEPS)
    seed_word(seed)

    settings = default_hyperparameters(algo, env, steps, size)
    if start:
        if isinstance(network := start.network(), Network):
            settings["net_arch"] = [len(bias) for _, bias in network.layers[:-1]]
        for name in settings.keys() & _WHEN_RESUMED:
            settings[name] *= _WHEN_RESUMED[name]
    settings = _overridden(settings, overrides or {})
    # SB3 always finishes an update, which would overshoot the budget.
    update = settings["n_envs"] * settings["train_freq" if algo == "dqn" else "n_steps"]
    if update > steps:
        raise InputError(f"one update takes {update:,} steps, more than the {steps:,} asked for")

    if out is not None:
        check_writable(Path(out))
    return Plan(
        problem,
        algo,
        env,
        steps - steps % update,
        int(seed),
        settings,
        start,
        None if out is None else Path(out),
        None if tensorboard is None else Path(tensorboard),
    )


def _checked_problem(given: object) -> AnyProblem:
    if _is_environment(given):
        raise InputError(
            "train takes a Problem, a HypothesisTest or the name of one, and builds the "
            f"environment itself, so it cannot use {shown(given)}. To train on an environment of "
            "your choice, give that environment to Stable-Baselines3 directly, as "
            '"Your own SB3 model" in docs/training.md shows'
        )
    problem = resolved(given)
    if not isinstance(problem, AnyProblem):
        raise InputError(
            f"train takes a Problem, a HypothesisTest or the name of one, got {shown(given)}"
        )
    return problem


def _is_environment(given: object) -> bool:
    """Whether it is an environment, its id, or a function that makes one."""
    if given is Problem or given is HypothesisTest:
        return False
    return is_environment_id(given) or callable(given) or hasattr(given, "action_space")


def _search_env(problem: Problem, algo: str, env: str | None, start: AgentRecord | None) -> str:
    known_count(problem, "training")
    whole_number("for training, num_cells", problem.num_cells, 2, MAX_CELLS)
    if env is None and not start and algo == "ppo" and problem.num_targets == 1:
        env = "scored" if wider_parts(problem) else None
    env = _choice("env", env, ("ranked", "plain", "scored"), start)
    if (algo, env) == ("dqn", "plain"):
        raise InputError("dqn needs the Discrete actions of the ranked environment; try ppo or a2c")
    if env == "scored" and (algo, problem.num_targets) != ("ppo", 1):
        raise InputError("training on the scored environment is for ppo and one target")
    return env


def _test_env(test: HypothesisTest, algo: str, env: str | None) -> str:
    whole_number("for training, the hypotheses", test.num_hypotheses, 2, MAX_CELLS)
    whole_number("for training, the experiments", test.num_experiments, 1, MAX_CELLS)
    if algo != "ppo" or env not in (None, "test"):
        raise InputError(
            "a hypothesis test is trained with ppo on its one environment, so leave algo and env "
            "out. For another algorithm, give it anomaly_gym.sb3.make_vec_env('HypothesisTest-v0')"
        )
    return "test"


def resumed_path(given: FilePath, problem: AnyProblem | None) -> Path:
    """A file; or if there is none of that name, the shipped agent `ppo` or `general`."""
    if str(given) not in ("ppo", "general") or Path(given).is_file():
        return Path(given)
    problem = problem or Problem()
    if str(given) == "general" and isinstance(problem, Problem):
        return general_path(problem)
    return default_path(problem)


def _choice(name: str, given: str | None, known: tuple[str, ...], start: AgentRecord | None) -> str:
    saved = start.settings[name] if start else None
    choice = str(saved or known[0] if given is None else given).strip().lower()
    if choice not in known:
        raise unknown_name(name, choice, known)
    if saved not in (None, choice):
        raise InputError(f"the saved agent has {name} {saved!r}, and cannot continue as {choice!r}")
    return choice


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
            raise InputError('the scored network has a fixed shape; net_arch needs env="ranked"')
        return settings
    widths = settings["net_arch"]
    if not isinstance(widths, list) or len(widths) > 4:
        raise InputError(f"net_arch must list up to 4 layer widths, got {shown(widths)}")
    settings["net_arch"] = [whole_number("a width in net_arch", n, 1, 1024) for n in widths]
    return settings
