"""From a search to the searches among equal cells that are no harder, and their bound."""

import math

import numpy as np

from anomaly_agents.solver.experiment import Experiment
from anomaly_agents.solver.groups import Search, by_information, by_probes, whole
from anomaly_agents.solver.steps import by_steps
from anomaly_gym import Problem
from anomaly_gym.distributions.modes import chain_of
from anomaly_gym.problem import kinds_of, log_prior
from anomaly_gym.support.arrays import Floats

_MOST_PAIRS, _LAYERS = 64, 3


def by_groups(problem: Problem, work: float) -> float:
    """In units of c. Switches are free here."""
    prior = np.sort(np.exp(log_prior(problem) - np.logaddexp.reduce(log_prior(problem))))[::-1]
    strengths = _strengths(problem)
    return sum(
        chance * _with_prior(experiment, problem, prior, work / len(strengths))
        for chance, experiment in strengths
    )


def _strengths(problem: Problem) -> list[tuple[float, Experiment]]:
    """Equal cells reveal the target's strength. Unequal ones all tell as much as the best."""
    pairs = kinds_of(problem).pairs
    chains = [(f, chain_of(g)) for f, g in pairs]
    every = tuple(dict.fromkeys((f, law) for f, chain in chains for law in chain.laws if law))
    if len(pairs) > 1:
        return [(1.0, every)] if len(every) <= _MOST_PAIRS else []
    [(f, chain)] = chains
    return [(float(p), ((f, law),)) for p, law in zip(chain.start, chain.laws, strict=True) if law]


def _with_prior(experiment: Experiment, problem: Problem, prior: Floats, work: float) -> float:
    """A prior is a mixture of uniform ones on its likeliest cells. Reveal which it is.

    Fewer cells are no harder, so a few sizes stand for all that are larger.
    """
    cells, probes, error = len(prior), problem.num_probes, 1 / problem.cost
    sizes = np.arange(1, cells + 1)
    chances = sizes * -np.diff(prior, append=0)
    hardness = np.where(sizes > 1, sizes / probes + math.log(max(error, 2)), 0)
    later, chosen = np.cumsum(chances[::-1])[::-1], list[int]()
    for _ in range(_LAYERS):  # Each time, the size that adds the most.
        ends = np.array([0, *sorted(chosen), cells])
        place = np.searchsorted(ends, sizes - 1, side="right")
        gains = (hardness - hardness[ends[place - 1]]) * (later - np.append(later, 0)[ends[place]])
        if gains.max() > 1e-9:
            chosen.append(int(gains.argmax()))

    total, firsts = 0.0, sorted(chosen)
    for first, end in zip(firsts, [*firsts[1:], cells], strict=False):
        search = Search(experiment, first + 1, min(probes, first + 1), error)
        total += chances[first:end].sum() * from_groups(search, work / len(chosen))
    return max(float(total), whole(Search(experiment, cells, probes, error), prior, work))


def from_groups(search: Search, work: float) -> float:
    if search.probes == 1:
        return max(by_information(search), by_probes(search, work))
    return max(by_information(search), by_probes(search, work / 4), by_steps(search, work))
