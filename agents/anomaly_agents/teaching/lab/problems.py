"""What the lab's page knows of a problem: its rules, its distributions and DGF's choice on it.

JSON has no infinity, so numbers that may be infinite are `packed`.
"""

import base64
import hashlib
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anomaly_agents.search.dgf import DGF
from anomaly_agents.teaching.explain import probing_rates
from anomaly_gym import Problem
from anomaly_gym.constants import LLR_LIMIT
from anomaly_gym.distributions import Bernoulli, Categorical, Exponential, Normal, Poisson
from anomaly_gym.distributions.base import Distribution, log_likelihood_ratio
from anomaly_gym.distributions.fitted import Categories
from anomaly_gym.search.beliefs.ranking import FLOAT32_ROUNDING
from anomaly_gym.search.problem import kinds_of, log_prior, wider_parts
from anomaly_gym.support.arrays import Floats

Json = dict[str, Any]

SIMULATED_FAMILIES = (Normal, Exponential, Bernoulli, Poisson, Categorical)
MAX_PARAMETERS = 2000
"""A simulated problem's distributions have at most so many in all. More would not fit the page."""

_POINTS = 60  # Of each distribution's curve.
_TAIL = 0.004  # The probability that a curve leaves out at each end.
_FOOT = 1e-6  # Points so far out bring a curve down to 0, where the other lies far away.
_LOGARITHMIC_FROM = 1000  # The ratio of the ends of a curve.
_MOST_NAMES, _LONGEST_NAME = 100, 20

# The story: one radio channel is free, and the power that a channel receives is exponential.
_CHANNELS, _STORY_COST = 5, 0.01
_LOUDNESSES = range(2, 21)  # The mean power of a busy channel, where that of the free one is 1.
_OPENING_LOUDNESS = 4


def story_data() -> Json:
    """The problems of the guided path's first five chapters, which the page simulates itself."""
    stories = {
        loudness: Problem(
            _CHANNELS, cost=_STORY_COST, f=Exponential(1 / loudness), g=Exponential(1)
        )
        for loudness in _LOUDNESSES
    }
    f, g = kinds_of(stories[_OPENING_LOUDNESS]).distributions[0]
    return {
        "problems": {loudness: problem_data(each) for loudness, each in stories.items()},
        "opening": _OPENING_LOUDNESS,
        "busyLooksFree": _share_that_misleads(f, g),
        "freeLooksBusy": _share_that_misleads(g, f),
        "paper": problem_data(Problem()),
    }


def _share_that_misleads(true: Distribution, other: Distribution) -> float:
    """The probability of a measurement that is likelier under the other distribution."""
    values, weights = true.nodes()
    return float(weights @ (log_likelihood_ratio(true, other, values) > 0))


def problem_data(problem: Problem) -> Json:
    """Browsers keep their scores under `key`, so it must stay the same in every release."""
    kinds = kinds_of(problem)
    simulated = can_be_simulated(problem)
    return {
        "key": hashlib.sha256(repr(problem.to_dict()).encode()).hexdigest()[:16],
        "cells": problem.num_cells,
        "probes": problem.num_probes,
        "cost": problem.cost,
        "switchCost": problem.switch_cost,
        "maxSteps": problem.max_steps,
        "hasDeadline": problem.has_deadline,
        "isOfThePaper": not wider_parts(problem) and not problem.has_deadline,
        "threshold": problem.threshold,
        "rounding": FLOAT32_ROUNDING,
        "limit": LLR_LIMIT,
        "logPrior": log_prior(problem).tolist(),
        "firstRanks": DGF(problem).first_ranks.tolist(),
        "rates": [packed(probing_rates(problem, cell)) for cell in range(problem.num_cells)],
        "isSimulated": simulated,
        "valueNames": _names_of_values(problem),
        "kindOfCell": kinds.of_cell.tolist(),
        "kinds": [_kind_data(f, g, simulated) for f, g in kinds.distributions],
    }


def can_be_simulated(problem: Problem) -> bool:
    """Whether `web/simulator.js` can draw from all of the problem's distributions."""
    distributions = [each for pair in kinds_of(problem).distributions for each in pair]
    if any(type(each) not in SIMULATED_FAMILIES for each in distributions):
        return False
    return sum(len(each.parameters) for each in distributions) <= MAX_PARAMETERS


def _kind_data(f: Distribution, g: Distribution, simulated: bool) -> Json:
    """Cells with the same f and g are of one kind."""
    kind: Json = {"curves": _curves(f, g)}
    for letter, each in (("f", f), ("g", g)):
        kind[letter] = {"text": each._brief()}
        if simulated:
            kind[letter] |= {"family": each.family, "parameters": each.parameters}
    return kind


def _names_of_values(problem: Problem) -> list[str] | None:
    f = problem.f
    if not isinstance(f, Categories) or len(f.names) > _MOST_NAMES:
        return None
    return [name[:_LONGEST_NAME] for name in f.names]


def _curves(f: Distribution, g: Distribution) -> Json:
    """Each distribution has its own points, so that a narrow one is drawn beside a wide one."""
    ends = [each.quantile(np.array([_TAIL, 1 - _TAIL])) for each in (f, g)]
    lowest, highest = np.min(ends), np.max(ends)
    is_log = not f.discrete and bool(0 < _LOGARITHMIC_FROM * lowest < highest)
    if f.discrete:
        own_places = [_listed_values(each, *own) for each, own in zip((f, g), ends, strict=True)]
    else:
        spaced = np.geomspace if is_log else np.linspace
        own_places = [spaced(low, high, _POINTS) for low, high in ends]
        feet = [each.quantile(np.array([_FOOT, 1 - _FOOT])) for each in (f, g)]
        own_places += [np.clip(each, lowest, highest) for each in feet]
    places = np.unique(np.concatenate(own_places))

    logs = np.array([f.log_density(places), g.log_density(places)])
    if is_log:  # Areas stay probabilities on a logarithmic axis, and the ratio is the same.
        logs += np.log(places)
    if not f.discrete:  # Only the shape of a density is shown, and its size could overflow.
        logs = np.minimum(logs - logs[np.isfinite(logs)].max(), 0)
    heights = np.exp(logs)
    return {
        "isDiscrete": f.discrete,
        "isLog": is_log,
        "y": packed(places),
        "f": packed(heights[0], "<f4"),
        "g": packed(heights[1], "<f4"),
        "llr": packed(log_likelihood_ratio(f, g, places)),
    }


def _listed_values(distribution: Distribution, low: float, high: float) -> Floats:
    """Its values from `low` to `high`, thinned evenly if they are many."""
    values = distribution.nodes()[0]
    if len(values) > 2:
        values = values[(low <= values) & (values <= high)]
    return values[:: math.ceil(len(values) / _POINTS)]


def packed(numbers: ArrayLike, dtype: str = "<f8") -> str:
    return base64.b64encode(np.asarray(numbers, dtype).tobytes()).decode()
