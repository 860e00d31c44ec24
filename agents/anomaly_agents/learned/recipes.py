"""The tuned settings of each algorithm."""

from typing import Any

ALGORITHMS = ("ppo", "a2c", "dqn")

PROBLEMS_AT_ONCE = {"few": 18, "clearing": 16, "some": 8, "many": 6, "wider": 30, "onset": 18}
GUIDANCE = 0.1  # The weight of `guide.disorder` in the general agent's loss.
GENERAL = {
    "gamma": 1.0,
    "n_envs": 32 * sum(PROBLEMS_AT_ONCE.values()),
    "n_steps": 16,
    "batch_size": 1536,
    "n_epochs": 1,
    "gae_lambda": 0.7,
    "ent_coef": 0.06,
    "learning_rate": 2e-3,
}
"""For the general agent. `n_envs` is shared evenly among the problems."""


def default_hyperparameters(algo: str, env: str, steps: int, num_cells: int) -> dict[str, Any]:
    """Keywords of the algorithm's SB3 class, as plain JSON, and two of our own.

    `n_envs` is the number of environments, fewer in a short run so that it still has many updates.
    `net_arch` lists the hidden layers. `learning_rate` falls linearly to 0, and `ent_coef`
    quadratically. It starts high because a policy that settles early probes one window for ever,
    as DGF does, and never finds the states where another is better.

    The Bayes risk is undiscounted, and a `gamma` below 1 would pay an agent to postpone its error.
    """
    if env == "scored":
        n_envs = _power_of_two(steps / 2000, 8, 1024)
        return GENERAL | {"n_envs": n_envs, "batch_size": n_envs, "n_epochs": 2}
    if env == "test":
        n_envs = _power_of_two(min(steps / 6000, 50_000 / num_cells), 8, 512)
        return {
            "gamma": 1.0,
            "net_arch": [64, 64],
            "n_envs": n_envs,
            "n_steps": 32,
            "batch_size": 4 * n_envs,
            "n_epochs": 3,
            "gae_lambda": 0.6,
            "ent_coef": 0.02,
            "learning_rate": 2e-3,
        }
    exploration = min(0.3, 2 / num_cells)
    shared = {"gamma": 1.0, "net_arch": [64, 64]}
    if algo == "ppo":
        n_envs = _power_of_two(steps / 3000, 8, 512)
        return shared | {
            "n_envs": n_envs,
            "n_steps": 32,
            "batch_size": 4 * n_envs,
            "n_epochs": 4,
            "gae_lambda": 0.8,
            "ent_coef": exploration,
            "learning_rate": 3e-3,
        }
    if algo == "a2c":
        return shared | {
            "n_envs": _power_of_two(steps / 6000, 8, 256),
            "n_steps": 4,
            "gae_lambda": 0.8,
            "ent_coef": exploration,
            "normalize_advantage": True,
            "learning_rate": 3e-3,
        }
    n_envs = _power_of_two(steps / 6000, 8, 128)
    return shared | {
        "n_envs": n_envs,
        "train_freq": 1,
        "gradient_steps": 1,
        "batch_size": 512,
        "buffer_size": min(200_000, 20_000_000 // num_cells),
        "learning_starts": 20 * n_envs,
        "target_update_interval": 50 * n_envs,
        "exploration_fraction": 0.2,
        "exploration_final_eps": 0.05,
        "learning_rate": 2e-3,
    }


def _power_of_two(about: float, least: int, most: int) -> int:
    """The largest up to `about`, within limits."""
    return min(max(1 << max(int(about).bit_length() - 1, 0), least), most)
