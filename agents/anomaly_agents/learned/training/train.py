"""`train`: from a problem to a trained agent in one call."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.baselines import baseline_title
from anomaly_agents.learned.agent import FilePath, Learned, from_record
from anomaly_agents.learned.training.plan import make_plan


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

    from anomaly_agents.learned.training.run import Run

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
            from anomaly_agents.learned.training.learning_curve import learning_curve_figure
            from anomaly_gym.pictures.figure_files import save_figure

            label = f"{plan.algo.upper()}, {plan.env} environment"
            baseline = baseline_title(plan.problem)
            save_figure(
                learning_curve_figure(plan.problem, best.curve, label, baseline), Path(plot)
            )
    assert best is not None
    return from_record(best)
