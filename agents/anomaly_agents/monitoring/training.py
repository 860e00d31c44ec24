"""Training the network that chooses a monitor's sensors, by an evolution strategy.

Each generation tries pairs of opposite changes to the weights on the same episodes, and moves
towards the better of each pair (Salimans and others, 2017). A choice of K among M has no gradient,
and the shared episodes cancel most of the noise.
"""

import functools
import time
from collections.abc import Callable

import numpy as np

from anomaly_gym.monitoring.agents import TRAINED, Chooser
from anomaly_gym.monitoring.backtests import played
from anomaly_gym.monitoring.features import BIAS, FEATURES, OUTPUT
from anomaly_gym.monitoring.problem import MonitoringProblem
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.progress import show_progress
from anomaly_gym.support.threads import on_threads

PAIRS, EPISODES, VALIDATION_EPISODES = 16, 256, 4096
NOISE, LEARNING_RATE, MOMENTUM = 0.05, 0.01, 0.9
VALIDATE_EVERY = 10  # Generations.


def train_chooser(
    problem: MonitoringProblem,
    steps: float,
    seconds: float,
    seed: int,
    keep: Callable[[Chooser], None],
    progress: bool | None = None,
) -> Chooser:
    """Train until the steps or the seconds are spent, and hand `keep` each best agent so far."""
    rng = np.random.default_rng(seed)
    began = time.monotonic()
    taken: list[int] = []  # The steps of each trial. Several threads add to it.
    network = _first_network()
    velocity = np.zeros(1)

    def risk(weights: Floats, count: int, seed: int) -> float:
        episodes = played(problem, Chooser(TRAINED, problem.num_probes, weights), count, seed)
        taken.append(int(episodes["steps"].sum()))
        return float(problem.cost * episodes["delay"].mean() + episodes["wrong"].mean())

    def share_done() -> float:
        return min(max(sum(taken) / steps, (time.monotonic() - began) / seconds), 1)

    validation_seed = int(rng.integers(2**63))
    generation = 0
    best = network
    least = risk(network, VALIDATION_EPISODES, validation_seed)
    keep(Chooser(TRAINED, problem.num_probes, best))
    with show_progress(
        "percent", 100, lambda: int(100 * share_done()), progress, lambda: f"risk {least:.4f}"
    ):
        while share_done() < 1:
            changes = rng.normal(size=(PAIRS, *network.shape))
            trial_seed = int(rng.integers(2**63))
            tried = [network + sign * NOISE * change for change in changes for sign in (-1, 1)]
            found = on_threads(functools.partial(risk, count=EPISODES, seed=trial_seed), tried)
            gains = -np.diff(np.reshape(found, (PAIRS, 2)))[:, 0]
            direction = np.tensordot(gains, changes, 1) / (np.linalg.norm(gains) + 1e-12)
            velocity = MOMENTUM * velocity + (1 - MOMENTUM) * direction
            network = network + LEARNING_RATE * (1.2 - share_done()) * velocity
            generation += 1
            if generation % VALIDATE_EVERY == 0 or share_done() == 1:
                validated = risk(network, VALIDATION_EPISODES, validation_seed)
                if validated < least:
                    best, least = network, validated
                    keep(Chooser(TRAINED, problem.num_probes, best))
    return Chooser(TRAINED, problem.num_probes, best)


def _first_network() -> Floats:
    """A unit for each feature. With no output weights, it is the monitor's rule."""
    network = np.zeros((len(FEATURES), OUTPUT + 1))
    network[:, :BIAS] = np.eye(len(FEATURES))
    return network
