"""The ways to give a hypothesis test, and what serves a test and a search alike."""

import os
import re
from collections.abc import Mapping
from typing import Any, TypeVar, cast

import gymnasium as gym

from anomaly_gym.hypotheses.named import HYPOTHESIS_TESTS
from anomaly_gym.hypotheses.problem import KEYWORDS, HypothesisTest
from anomaly_gym.search import named as suite
from anomaly_gym.search import problem as searches
from anomaly_gym.search.problem import Problem
from anomaly_gym.search.sources import as_problem, named_problem
from anomaly_gym.support.checks import InputError, shown, unknown_name

AnyProblem = Problem | HypothesisTest

NAMED: Mapping[str, AnyProblem] = {**suite.NAMED, **HYPOTHESIS_TESTS}

_Given = TypeVar("_Given")
_VERSIONED_ID = re.compile(r".+-v\d+")


def resolved(problem: _Given | str) -> _Given:
    """The search or test that a name or a file stands for. Anything else is returned as it is.

    Every public function that takes a problem calls this first, and then checks the problem's kind.
    """
    if isinstance(problem, str | os.PathLike) and not is_environment_id(problem):
        return cast("_Given", as_either(problem, {}))
    return cast("_Given", problem)


def is_environment_id(given: object) -> bool:
    """Whether it is text that stands for an environment, and for no problem or file."""
    if not isinstance(given, str) or given.strip().lower() in map(str.lower, NAMED):
        return False
    is_registered = any(given == spec.name for spec in gym.registry.values())
    return (is_registered or bool(_VERSIONED_ID.fullmatch(given))) and not os.path.isfile(given)


def as_either(given: Any, keywords: Mapping[str, Any]) -> AnyProblem:
    """A search or a test, from itself, its keywords, a name or a file. A test's have `laws`."""
    given = looked_up(given)
    has_laws = "laws" in keywords or (isinstance(given, Mapping) and "laws" in given)
    if has_laws or isinstance(given, HypothesisTest):
        return as_test(given, keywords)
    return as_problem(given, keywords)


def as_test(given: Any, keywords: Mapping[str, Any]) -> HypothesisTest:
    """The test that `gym.make("HypothesisTest-v0", problem=given, **keywords)` means."""
    given = looked_up("three-way" if given is None and "laws" not in keywords else given)
    if isinstance(given, HypothesisTest):
        if not keywords:
            return given
        given = {name: getattr(given, name) for name in KEYWORDS}
    if not isinstance(given, Mapping | None) or "laws" not in {**(given or {}), **keywords}:
        raise InputError(
            "this needs a HypothesisTest, or its name or file. HypothesisTest.of(problem) makes "
            f"one of a search. Got {shown(given)}"
        )
    settings = {**(given or {}), **keywords}
    for name in settings:
        if name not in KEYWORDS:
            raise unknown_name("keyword for a hypothesis test:", name, KEYWORDS)
    return HypothesisTest(**settings)


def looked_up(given: Any) -> Any:
    """What a name stands for, or the keywords in a file."""
    if isinstance(given, str | os.PathLike):
        return named_problem(given, NAMED, (*searches.KEYWORDS, *KEYWORDS))
    return given


def stored(keywords: Mapping[str, Any], expected: AnyProblem | None) -> AnyProblem:
    """From a file's `to_dict`. `expected` lends the laws that cannot be rebuilt from text."""
    if "laws" not in keywords:
        return searches.stored_problem(
            keywords, expected if isinstance(expected, Problem) else None
        )
    lent = (
        {str(law): law for law in expected.laws.laws}
        if isinstance(expected, HypothesisTest)
        else {}
    )
    laws = [[lent.get(text, text) for text in row] for row in keywords["laws"]]
    return as_test(keywords, {"laws": laws})


def outline(test: HypothesisTest) -> dict[str, Any]:
    """For a row of a spreadsheet, which has no room for the table."""
    sizes = {"num_hypotheses": test.num_hypotheses, "num_experiments": test.num_experiments}
    return sizes | {key: value for key, value in test.to_dict().items() if key != "laws"}


def describe(problem: AnyProblem) -> str:
    """In a line or two, for headings."""
    if isinstance(problem, Problem):
        return searches.describe(problem)
    answers, low, high = len(set(problem._answer_of)), min(problem.prices), max(problem.prices)
    parts = [
        f"{problem.num_hypotheses:,} hypotheses",
        f"{answers:,} answers" * (answers < problem.num_hypotheses),
        f"{problem.num_experiments:,} experiment" + "s" * (problem.num_experiments > 1),
        f"prices from {low:g} to {high:g}" if low < high else f"price {low:g}" * (low != 1),
        f"c = {problem.cost:g}",
        f"{'uniform' if problem.prior is None else 'given'} prior",
    ]
    return ", ".join(filter(None, parts))
