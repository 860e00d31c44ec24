import dataclasses
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

from anomaly_gym import Model, Problem
from anomaly_gym.search.problem import as_problem
from support import problems


def test_the_default_is_the_papers_first_setting():
    assert Problem().to_dict() == {
        "num_cells": 5,
        "num_probes": 1,
        "num_targets": 1,
        "cost": 1e-3,
        "f": "exponential(0.5)",
        "g": "exponential(10)",
        "prior": None,
        "max_steps": None,
    }


@given(problems() | problems(max_steps=9))
def test_it_survives_json_and_pickle(problem):
    for twin in (
        Problem(**json.loads(json.dumps(problem.to_dict()))),
        pickle.loads(pickle.dumps(problem)),
    ):
        assert twin == problem
        assert hash(twin) == hash(problem)
        assert twin.to_dict() == problem.to_dict()


def test_it_is_frozen_and_keeps_no_reference_to_the_prior():
    weights = np.ones(5)
    problem = Problem(prior=weights)
    weights[0] = 7
    assert problem.prior == (1, 1, 1, 1, 1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.cost = 0.5


def test_replace_derives_max_steps_again_unless_it_was_chosen():
    assert dataclasses.replace(Problem(), num_cells=50) == Problem(num_cells=50)
    assert Problem(num_cells=50).max_steps > Problem().max_steps
    assert dataclasses.replace(Problem(max_steps=7), num_cells=50).max_steps == 7


def test_numpy_numbers_and_ranges_are_accepted():
    problem = Problem(np.int32(9), 2.0, np.array([1, 3]), np.float32(0.5))
    assert json.dumps(problem.to_dict()).startswith(
        '{"num_cells": 9, "num_probes": 2, "num_targets": [1, 3], "cost": 0.5'
    )
    assert Problem(num_targets=[2, 2]).num_targets == 2


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"num_cells": 1}, "num_cells .* 2 to 100,000, got 1"),
        ({"num_cells": 100_001}, "2 to 100,000, got 100001"),
        ({"num_cells": 10**400}, "2 to 100,000"),
        ({"num_cells": 5.5}, "whole number .* got 5.5"),
        ({"num_cells": "5"}, "got '5'"),
        ({"num_probes": 6}, r"num_probes .* 1 to 5 \(num_cells\), got 6"),
        ({"num_probes": True}, "got True"),
        ({"num_targets": 5}, "num_targets .* 1 to 4 .* got 5"),
        ({"num_targets": [3, 1]}, r"\[fewest, most\], got \[3, 1\]"),
        ({"num_targets": [0, 2]}, "1 to 4 .* got 0"),
        ({"cost": 0}, "cost .* 1e-100 and below 1, got 0"),
        ({"cost": 1}, "below 1, got 1"),
        ({"cost": math.nan}, "got nan"),
        ({"g": "exponential(0.50)"}, r"must differ, but exponential\(0.5\)"),
        ({"f": "bernoulli(0.3)", "g": "categorical(0.7, 0.3)"}, "must differ"),
        ({"f": "poisson(2)"}, "both must be discrete, or both continuous"),
        ({"g": "exponential(0.5000001)"}, "so alike.* Set max_steps"),
        ({"g": "gauss(0, 1)"}, "g: unknown distribution family 'gauss'"),
        ({"prior": [1, 2]}, "each of the 5 cells, got 2"),
        ({"prior": [1, 1, 0, 1, 1]}, "got 0 for cell 2"),
        ({"prior": [1, 1, 1, math.inf, 1]}, "got inf for cell 3"),
        ({"prior": "11111"}, "must be a list"),
        ({"max_steps": 0}, "max_steps .* got 0"),
        ({"max_steps": 2**32}, "4,000,000,000"),
    ],
)
def test_bad_input_names_the_value_and_what_is_allowed(keywords, message):
    with pytest.raises(ValueError, match=message):
        Problem(**keywords)


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("p.toml", 'num_cells = 7\r\ncost = 1e-2\r\nf = "normal(0, 1)"\r\n', "utf-8-sig"),
        ("p.json", '{"num_cells": 7, "cost": 0.01, "f": "normal(0, 1)", "prior": null}', "utf-16"),
        ("p.txt", '\n {"num_cells":\xa07, "cost": 0.01, "f": "normal(0, 1)"}', "utf-8"),
    ],
)
def test_a_problem_comes_from_a_name_or_a_file_and_keywords_win(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert as_problem(tmp_path / name, {"num_probes": 2}) == Problem(7, 2, 1, 0.01, "normal(0, 1)")
    assert as_problem("d-1e-3", {"cost": 0.1}) == Problem(20, 1, 1, 0.1, "exponential(2)")


def test_a_files_model_is_sought_beside_it(tmp_path):
    model = Model.load(Path(__file__).parents[1] / "files/model-v1.json")
    model.save(tmp_path / "fitted.json")
    (tmp_path / "p.toml").write_text('model = "fitted.json"')
    assert as_problem(str(tmp_path / "p.toml"), {}) == Problem(model=model)
    assert as_problem(tmp_path / "p.toml", {"f": model.g, "g": model.f}).f == model.g


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot read .*p.json"),
        ("{}", "empty"),
        ('{"cost": 0.1, "cost": 0.2}', "given twice"),
        ('{"cells": 3}', "keyword in .*p.json.*Did you mean 'num_cells'"),
        ('{"cost": 0,1}', "not valid JSON.*decimal point"),
        ('{"prior": ' + "[" * 100_000, "too deeply"),
    ],
    ids=range(6),
)
def test_a_bad_problem_file_names_its_fault(tmp_path, text, message):
    if text:
        (tmp_path / "p.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        as_problem(tmp_path / "p.json", {})
    with pytest.raises(ValueError, match=r"unknown problem.*'A-1e-2'.*Choose from: A-1e-1"):
        as_problem("A-1e-2", {})


@pytest.mark.parametrize("num_targets", [0, [0, 1], (0, 0)])
def test_a_search_without_a_target_points_to_the_test_that_allows_none(num_targets):
    with pytest.raises(ValueError, match=r"use HypothesisTest\.subsets"):
        Problem(num_targets=num_targets)
