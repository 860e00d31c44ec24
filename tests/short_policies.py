"""The exact risks of simple policies, by listing every outcome. It shares no code with the package.

A policy here asks one question of each measurement: whether it lies in a certain interval. Nothing
is simulated, so the risks hold however rare the events that make them up.
"""

import itertools
from typing import NamedTuple

import numpy as np

from support import scipy_law

LEVELS = np.array([1e-9, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9])


class Target(NamedTuple):
    """A cell's g. It draws one of the laws, and may be intermittent."""

    laws: tuple[str, ...]
    weights: tuple[float, ...] = (1.0,)
    spells: tuple[float, float] | None = None  # On and off.

    def __str__(self):
        text = self.laws[0]
        if len(self.laws) > 1:
            text = f"one_of({', '.join(self.laws)}, weights={list(self.weights)})"
        return "intermittent({}, on={}, off={})".format(text, *self.spells) if self.spells else text


class Game(NamedTuple):
    """A hidden Markov chain. An action asks one or more of the questions."""

    start: np.ndarray  # [state]
    moves: np.ndarray  # [from, to]
    is_wrong: np.ndarray  # [state, answer]
    yes: np.ndarray  # [question, state]: the chance of a yes.
    prices: np.ndarray  # [question, state]: what a step costs that begins with this question.
    questions_in_a_step: int = 1
    switch_cost: float = 0.0


def chances_of_yes(texts):
    """Under each law, for the interval that tells them apart best."""
    laws = [scipy_law(text) for text in texts]
    cuts = np.unique([-np.inf, np.inf, *np.concatenate([law.ppf(LEVELS) for law in laws])])
    below = np.array([law.cdf(cuts) for law in laws])
    within = np.abs(below[:, :, None] - below[:, None, :]).reshape(len(laws), -1)
    return within[:, within.var(axis=0).argmax()]


def search_game(f, g, prior, num_probes, cost, switch_cost=0.0, onset_rate=None):
    """State 0 is "nothing yet". The others are a cell, a law, and whether the target is active."""
    states = [
        (cell, law, is_active)
        for cell, target in enumerate(g)
        for law in range(len(target.laws))
        for is_active in ([True, False] if target.spells else [True])
    ]
    size = 1 + len(states)
    arriving, moves = np.zeros(size), np.zeros((size, size))
    is_wrong, yes = np.ones((size, len(g))), np.zeros((len(g), size))
    asked = {pair: chances_of_yes([pair[0], *pair[1].laws]) for pair in set(zip(f, g, strict=True))}
    for cell, pair in enumerate(zip(f, g, strict=True)):
        yes[cell] = asked[pair][0]
    for state, (cell, law, is_active) in enumerate(states, 1):
        weights, (on, off) = g[cell].weights, g[cell].spells or (1, 0)
        arriving[state] = prior[cell] / sum(prior) * weights[law] / sum(weights)
        arriving[state] *= (on if is_active else off) / (on + off)
        is_wrong[state, cell] = 0
        if is_active:
            yes[cell, state] = asked[f[cell], g[cell]][1 + law]
        turning = off if is_active else on
        moves[state, state] = 1 - turning
        if turning:
            moves[state, 1 + states.index((cell, law, not is_active))] = turning
    moves[0] = arriving * (onset_rate or 1)
    moves[0, 0] = 1 - (onset_rate or 1)
    prices = np.tile(cost * (np.arange(size) > 0), (len(g), 1))
    return Game(moves[0], moves, is_wrong, yes, prices, num_probes, switch_cost)


def hypothesis_game(laws, prior, cost, prices, answers):
    return Game(
        start=np.divide(prior, sum(prior)),
        moves=np.eye(len(laws)),
        is_wrong=1.0 * np.not_equal.outer(answers, answers),
        yes=np.array([chances_of_yes(column) for column in zip(*laws, strict=True)]),
        prices=np.outer(prices, np.full(len(laws), cost)),
    )


def guessing(game):
    return _least_risk(game, [])


def reading_each_once(game):
    """In their order, and stopping early where that pays."""
    questions, each = range(len(game.yes)), game.questions_in_a_step
    return _least_risk(game, [[questions[first : first + each]] for first in questions[::each]])


def best_of_few_steps(game, most_histories=20_000):
    """The best of all such policies that take only as many steps as can be listed."""
    actions = list(itertools.combinations(range(len(game.yes)), game.questions_in_a_step))[:6]
    steps = np.log(most_histories) / np.log(len(actions) * 2**game.questions_in_a_step)
    return _least_risk(game, [actions] * int(steps))


def _least_risk(game, plan):
    """`plan` lists the actions that are allowed at each step."""

    def risks(joint, plan, last):
        """`joint[history, state]` is a probability, so the risks of the histories add up."""
        least = (joint @ game.is_wrong).min(axis=1)
        for action in plan[0] if plan else []:
            switches = 0 if last is None else len(set(action) - set(last))
            now = joint @ (game.prices[action[0]] + switches * game.switch_cost)
            after = joint
            for question in action:
                yes = game.yes[question]
                after = np.concatenate([after * yes, after * (1 - yes)])
            later = risks(after @ game.moves, plan[1:], action).reshape(-1, len(joint))
            least = np.minimum(least, now + later.sum(axis=0))
        return least

    return float(risks(game.start[None], plan, None)[0])
