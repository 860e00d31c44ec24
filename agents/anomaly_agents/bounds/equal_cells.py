"""From a search to the searches among equal cells that are no harder, and their bound."""

import math
from dataclasses import replace

import numpy as np

from anomaly_agents.bounds.experiment import PERFECT, Experiment
from anomaly_agents.bounds.groups import Search, by_information, by_probes, whole
from anomaly_agents.bounds.spells import STEADY, Spells
from anomaly_agents.bounds.steps import by_steps
from anomaly_gym import Problem
from anomaly_gym.distributions.modes import chain_of
from anomaly_gym.search.problem import kinds_of, log_prior
from anomaly_gym.support.arrays import Floats

_MOST_PAIRS, _LAYERS = 64, 3


def by_groups(problem: Problem, work: float, spells: Spells = STEADY) -> float:
    """In units of c. A part of an error's price answers for switches, and the rest for delay."""
    prior = np.sort(np.exp(log_prior(problem) - np.logaddexp.reduce(log_prior(problem))))[::-1]
    (part, switching), strengths = _switching(problem, prior), _strengths(problem)
    error, each = (1 - part) / problem.cost, work / len(strengths)
    steps = 0.0
    for chance, experiment in strengths:
        search = Search(experiment, problem.num_cells, problem.num_probes, error, spells)
        steps += chance * _with_prior(search, prior, each)
    return steps + switching / problem.cost


def _switching(problem: Problem, prior: Floats) -> tuple[float, float]:
    """That part, and the least cost of switches and errors if one probe of a cell told all."""
    if not problem.switch_cost:
        return 0.0, 0.0
    unfound = np.append(np.cumsum(prior[::-1])[::-1], 0.0)  # After so many cells.
    paid = np.where(np.arange(len(prior)) < problem.num_probes, 0, unfound[:-1])
    switches = problem.switch_cost * np.append(0, np.cumsum(paid))[:-1]
    part = min(1.1 * switches[-1] / max(unfound[1], 1e-300), 0.99)
    return float(part), float((switches + part * unfound[1:]).min()) * (1 - 1e-9)


def _strengths(problem: Problem) -> list[tuple[float, Experiment]]:
    """Equal cells reveal the target's strength. Unequal ones all tell as much as the best."""
    pairs = kinds_of(problem).pairs
    chains = [(f, chain_of(g)) for f, g in pairs]
    every = tuple(dict.fromkeys((f, law) for f, chain in chains for law in chain.laws if law))
    if len(pairs) > 1:
        return [(1.0, every if len(every) <= _MOST_PAIRS else PERFECT)]
    [(f, chain)] = chains
    return [(float(p), ((f, law),)) for p, law in zip(chain.start, chain.laws, strict=True) if law]


def _with_prior(search: Search, prior: Floats, work: float) -> float:
    """A prior is a mixture of uniform ones on its likeliest cells. Reveal which it is.

    Fewer cells are no harder, so a few sizes stand for all that are larger.
    """
    cells, probes = search.cells, search.probes
    sizes = np.arange(1, cells + 1)
    chances = sizes * -np.diff(prior, append=0)
    hardness = np.where(sizes > 1, sizes / probes + math.log(max(search.error, 2)), 0)
    later, chosen = np.cumsum(chances[::-1])[::-1], list[int]()
    for _ in range(_LAYERS):  # Each time, the size that adds the most.
        ends = np.array([0, *sorted(chosen), cells])
        place = np.searchsorted(ends, sizes - 1, side="right")
        gains = (hardness - hardness[ends[place - 1]]) * (later - np.append(later, 0)[ends[place]])
        if gains.max() > 1e-9:
            chosen.append(int(gains.argmax()))

    total, firsts = 0.0, sorted(chosen)
    for first, end in zip(firsts, [*firsts[1:], cells], strict=False):
        likeliest = replace(search, cells=first + 1, probes=min(probes, first + 1))
        total += chances[first:end].sum() * from_groups(likeliest, work / len(chosen))
    return max(float(total), whole(search, prior, work))


def from_groups(search: Search, work: float) -> float:
    if search.probes == 1:
        return max(by_information(search), by_probes(search, work))
    return max(by_information(search), by_probes(search, work / 4), by_steps(search, work))
