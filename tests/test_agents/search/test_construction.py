"""What the agents' classes take, and what they say of the rest."""

import copy
import inspect
import pickle

import pytest

from anomaly_agents import (
    CUSUM,
    DGF,
    Chernoff,
    FlaggingDGF,
    Greedy,
    PosteriorDGF,
    Random,
    RoundRobin,
    make,
)
from anomaly_agents.search.information import EJS, Information
from anomaly_agents.search.posterior import Thompson
from anomaly_gym import CHALLENGES, HYPOTHESIS_TESTS, Problem, evaluate

TEST = HYPOTHESIS_TESTS["three-way"]
FOR_BOTH = {"chernoff": Chernoff, "random": Random, "information": Information, "ejs": EJS}
FOR_SEARCHES = [CUSUM, DGF, FlaggingDGF, Greedy, PosteriorDGF, RoundRobin, Thompson]


@pytest.mark.parametrize("name", FOR_BOTH)
def test_a_class_plays_a_test_as_its_name_does(name):
    class Subclass(FOR_BOTH[name]):
        pass

    agent, expected = FOR_BOTH[name](TEST), evaluate(make(name, TEST), TEST, 200)
    for twin in (agent, Subclass(TEST), copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))):
        assert isinstance(twin, FOR_BOTH[name])
        assert evaluate(twin, TEST, 200) == expected


@pytest.mark.parametrize("name", ["chernoff", "random"])
def test_a_seed_fixes_the_experiments_of_a_class(name):
    observations = [[-1.0, -1.1, -1.2]] * 50
    own, by_name = FOR_BOTH[name](TEST, seed=3), make(name, TEST, seed=3)
    assert own.predict(observations)[0].tolist() == by_name.predict(observations)[0].tolist()


@pytest.mark.parametrize("kind", FOR_SEARCHES)
def test_a_class_that_cannot_play_a_test_says_what_to_call(kind):
    with pytest.raises(ValueError, match=r"does not play a hypothesis test\. Call .*make"):
        kind(TEST)


@pytest.mark.parametrize("kind", [*FOR_BOTH.values(), *FOR_SEARCHES])
def test_a_class_shows_its_true_signature(kind):
    _, *parameters = inspect.signature(kind.__init__).parameters.values()
    assert list(inspect.signature(kind).parameters.values()) == parameters
    assert parameters[0].name == "problem"


@pytest.mark.parametrize("kind", [*FOR_BOTH.values(), *FOR_SEARCHES])
def test_a_class_takes_the_name_of_a_problem(kind):
    name = "onset" if kind is CUSUM else "unequal"
    assert kind(name).problem == CHALLENGES[name]


def test_greedy_reads_its_constants_by_name():
    problem = Problem(cost=0.01)
    agent = Greedy(problem)
    expected = evaluate(agent, problem, 200)
    agent.constants = dict(reversed(agent.constants.items()))
    assert evaluate(agent, problem, 200) == expected


def test_greedy_names_a_missing_or_unknown_constant():
    agent = Greedy(Problem(cost=0.01))
    del agent.constants["stop"]
    with pytest.raises(ValueError, match="lack 'stop'"):
        agent.predict([0.0] * 5)
    agent.constants["stopp"] = 1.0
    with pytest.raises(ValueError, match="Did you mean 'stop'"):
        agent.predict([0.0] * 5)
