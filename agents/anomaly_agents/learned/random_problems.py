"""The random problems that the general agent learns from, and so the range that it knows."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from anomaly_gym import Problem
from anomaly_gym.distributions.parsing import as_distribution
from anomaly_gym.search.beliefs.probe_statistics import STRENGTH, ProbeStatistics
from anomaly_gym.search.problem import log_prior, wider_parts
from anomaly_gym.search.views.scored import num_listed

MOST_CELLS, MOST_WIDER_CELLS, MOST_LISTED = 1000, 200, 28
COSTS = 1e-6, 0.2
STRENGTHS = 0.01, 3.0  # Bhattacharyya distances. Unit normals d apart have d^2 / 8.
PRICES = 0.05, 50.0  # Of a switch, over c.
ONSET_RATES = 5e-4, 0.2
PRIOR_RATIO = 1e4

_SHAPES = {  # Of f and g, each with its probability.
    "normal": 0.27,
    "exponential": 0.3,
    "poisson": 0.15,
    "bernoulli": 0.15,
    "normal with another spread": 0.08,
    "categorical": 0.05,
}

Random = np.random.Generator


def outside_range(problem: Problem) -> list[str]:
    """How the problem differs from all that `draw` gives."""
    strengths = ProbeStatistics.of(problem).traits[..., STRENGTH]
    weakest = strengths[strengths > 0].min()
    rate = problem.onset_rate or ONSET_RATES[0]
    most = MOST_WIDER_CELLS if wider_parts(problem) else MOST_CELLS
    within = {
        f"the number of cells M is above {most:,}": problem.num_cells <= most,
        "the number of probes K is large": num_listed(problem) <= MOST_LISTED,
        "the cost c is outside {:g} to {:g}".format(*COSTS): COSTS[0] <= problem.cost <= COSTS[1],
        "the distributions f and g are very alike": weakest >= STRENGTHS[0],
        f"a switch costs more than {PRICES[1]:g} steps": problem.switch_cost
        <= PRICES[1] * problem.cost,
        "the onset rate is outside {:g} to {:g}".format(*ONSET_RATES): (
            ONSET_RATES[0] <= rate <= ONSET_RATES[1]
        ),
        f"the prior weights differ by a factor of more than {PRIOR_RATIO:,g}": (
            -log_prior(problem).min() <= math.log(PRIOR_RATIO) + 1e-9
        ),
    }
    return [fault for fault, holds in within.items() if not holds]


def draw(kind: str, random: Random) -> Problem:
    """A problem of one of the `KINDS`. Its c, f and g are random, so it is no named one."""
    while True:
        problem = Problem(**KINDS[kind](random))
        if num_listed(problem) <= MOST_LISTED:
            return problem


def _between(random: Random, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _mostly(random: Random, usual: tuple[float, float], limits: tuple[float, float]) -> float:
    return _between(random, *(usual if random.random() < 0.75 else limits))


def _distributions(random: Random) -> tuple[str, Callable[[float], str]]:
    """An f, and the g at each Bhattacharyya distance from it."""
    way = random.choice([-1, 1])
    name = random.choice(list(_SHAPES), p=list(_SHAPES.values()))

    def ratio(strength: float) -> float:  # Of the rates of exponentials.
        return math.exp(2 * way * math.acosh(math.exp(strength)))

    if name == "normal":
        return "normal(0, 1)", lambda strength: f"normal({math.sqrt(8 * strength)}, 1)"
    if name == "exponential":
        return "exponential(1)", lambda strength: f"exponential({ratio(strength)})"
    if name == "poisson":
        root = math.sqrt(_between(random, 0.2, 20))

        def poisson(strength: float) -> str:
            gap = math.sqrt(2 * strength)
            return f"poisson({(root - gap if way < 0 and gap < 0.9 * root else root + gap) ** 2})"

        return f"poisson({root**2})", poisson
    if name == "bernoulli":
        angle = random.uniform(0.1, 0.8)

        def bernoulli(strength: float) -> str:
            other = min(angle + math.acos(math.exp(-strength)), math.pi / 2 - 0.05 * angle)
            return f"bernoulli({math.sin(other) ** 2})"

        return f"bernoulli({math.sin(angle) ** 2})", bernoulli
    if name == "normal with another spread":
        part = random.choice([1, random.random()])  # Of the distance, that is due to the spread.

        def normal(strength: float) -> str:
            spread = math.sqrt(ratio(2 * part * strength))
            return f"normal({math.sqrt(4 * (1 - part) * strength * (1 + spread**2))}, {spread})"

        return "normal(0, 1)", normal
    roots = np.sqrt(random.dirichlet(np.ones(random.integers(3, 9))))
    turn = random.normal(size=len(roots))
    turn -= (turn @ roots) * roots

    def categorical(strength: float) -> str:
        near = math.exp(-strength)
        other = near * roots + math.sqrt(1 - near**2) * turn / np.linalg.norm(turn)
        return f"categorical({', '.join(map(str, other**2))})"

    return f"categorical({', '.join(map(str, roots**2))})", categorical


def _plain(random: Random, fewest: int, most: int) -> dict[str, Any]:
    cells = int(_between(random, fewest, most + 1))
    f, g = _distributions(random)
    probes = 1 if random.random() < 0.3 else int(_between(random, 1, min(cells, 24) + 0.5))
    prior = np.exp(_between(random, 0.2, 2) * random.normal(size=cells))
    return {
        "num_cells": cells,
        "num_probes": probes,
        "cost": _mostly(random, (1e-5, 0.1 if cells <= 20 else 0.01), COSTS),
        "f": f,
        "g": g(_mostly(random, (0.06, 1.2), STRENGTHS)),
        "prior": prior.clip(prior.max() / PRIOR_RATIO) if random.random() < 0.25 else None,
    }


def _few(random: Random) -> dict[str, Any]:
    cells = random.choice([2, 3, 4, 5], p=[0.1, 0.2, 0.3, 0.4])
    return _plain(random, cells, cells)


def _clearing(random: Random) -> dict[str, Any]:
    """In DGF's second regime or near it, which other draws seldom are."""
    while True:
        keywords = _plain(random, *((4, 6) if random.random() < 0.8 else (6, 20)))
        f, g = (as_distribution(keywords[name]) for name in "fg")
        cells = keywords["num_cells"]
        if f.divergence(g) > 0.7 * (cells - 1) * g.divergence(f):
            return keywords | {"num_probes": int(random.integers(1, cells // 2 + 2))}


def _wider(random: Random, late: bool) -> dict[str, Any]:
    sizes = (3, 30) if random.random() < 0.9 else (2, MOST_WIDER_CELLS)
    keywords = _plain(random, *sizes)
    f, g = _distributions(random)
    cells = keywords["num_cells"]
    centre = _mostly(random, (0.08, 0.8), (0.03, 2))
    keywords["num_probes"] = min(keywords["num_probes"], int(_between(random, 2, 16)))
    keywords["cost"] = _mostly(random, (1e-4, 0.01), COSTS)
    parts = random.random(4) < 0.12
    if not late:
        parts[random.choice(4, p=[0.3, 0.3, 0.17, 0.23])] = True
    unequal, switching, unknown, intermittent = parts

    def near(strength: float, spread: float) -> float:
        return float(np.clip(strength * math.exp(spread * random.uniform(-1, 1)), *STRENGTHS))

    modes = random.integers(2, 5)
    weights = random.dirichlet([4] * 4)
    on, off = _between(random, 0.03, 0.7), _between(random, 0.02, 0.5)

    def target(strength: float) -> str:
        text = g(strength * (1 + intermittent))
        if unknown:
            options = ", ".join(g(near(strength, 1.8)) for _ in range(modes))
            text = f"one_of({options}, weights={weights[:modes].tolist()})"
        return f"intermittent({text}, on={on}, off={off})" if intermittent else text

    keywords |= {"f": f, "g": target(centre)}
    if unequal:
        spread = random.uniform(0.3, 2)
        kinds = min(cells, random.choice([2, 3, 10, 10]))
        distinct = [target(near(centre, spread)) for _ in range(kinds)]
        shares = random.dirichlet(np.full(kinds, 0.7))
        keywords["g"] = [*distinct, *random.choice(distinct, cells - kinds, p=shares).tolist()]
    if switching:
        keywords["switch_cost"] = keywords["cost"] * _mostly(random, (0.5, 12), PRICES)
    if late:
        keywords["onset_rate"] = _mostly(random, (3e-3, 0.05), ONSET_RATES)
    return keywords


KINDS: dict[str, Callable[[Random], dict[str, Any]]] = {
    "few": _few,
    "clearing": _clearing,
    "some": lambda random: _plain(random, 6, 50),
    "many": lambda random: _plain(random, 50, MOST_CELLS),
    "wider": lambda random: _wider(random, False),
    "onset": lambda random: _wider(random, True),
}
"""The paper's kind in three sizes and where clearing pays; wider searches; and onsets."""
