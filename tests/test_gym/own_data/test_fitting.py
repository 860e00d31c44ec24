import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from anomaly_agents import DGF
from anomaly_gym import Model, Problem, Search, evaluate, fit
from support import SEARCH, assert_within

FILES = Path(__file__).parents[1] / "files"


def fitted(normal, target, **options):
    labels = ["ok"] * len(normal) + ["bad"] * len(target)
    return fit({"x": [*normal, *target], "y": labels}, "x", "y", "ok", **options)


def evidence(model, value):
    problem = Problem(2, model=model)
    search = Search(problem, DGF(problem))
    search.observe([value])
    return search.llr_sums.sum()


def draws(law, seed, size=4000):
    return law.rvs(size, random_state=seed)


def test_categories_are_counts_plus_half_a_row_of_the_smaller_class():
    rng = np.random.default_rng(0)
    model = fitted(
        rng.permutation(["tcp"] * 150 + [" UDP"] * 50),
        rng.permutation(["udp"] * 40 + ["icmp"] * 10),
    )
    assert model.f.names == ["icmp", "tcp", "udp"]
    assert model.f.parameters == pytest.approx(np.array([0.01, 0.76, 0.26, 0.01]) / 1.04)
    assert model.g.parameters == pytest.approx(np.array([0.21, 0.01, 0.81, 0.01]) / 1.04)
    assert evidence(model, "Udp ") == pytest.approx(math.log(81 / 26))
    assert evidence(model, "never seen") == pytest.approx(0, abs=1e-12)


def test_bins_keep_most_of_the_divergence_even_for_a_rare_class():
    """D = 2 for these laws. Grouping can only lose. The estimate's error is about 2 / sqrt n."""
    model = fitted(draws(stats.norm(), 0, 200_000), draws(stats.norm(2), 1, 2000))
    assert len(model.f.parameters) == 16
    assert 1.7 < model.g.divergence(model.f) < 2 + 4 * 2 / math.sqrt(2000)
    shares = (np.array(model.f.parameters) + model.g.parameters) / 2
    assert shares == pytest.approx(np.full(16, 1 / 16), abs=0.003)


@pytest.mark.parametrize(
    ("family", "f", "g"),
    [
        ("normal", stats.norm(0, 1), stats.norm(1, 2)),
        ("exponential", stats.expon(scale=2), stats.expon(scale=0.5)),
        ("gamma", stats.gamma(2), stats.gamma(4, scale=2)),
        ("lognormal", stats.lognorm(0.5), stats.lognorm(1, scale=2)),
        ("poisson", stats.poisson(2), stats.poisson(5)),
        ("bernoulli", stats.bernoulli(0.1), stats.bernoulli(0.6)),
    ],
)
def test_a_family_recovers_its_law_and_serves_as_one(family, f, g, tmp_path):
    picture = tmp_path / "fit.png" if family in ("normal", "poisson") else None
    model = fitted(draws(f, 0), draws(g, 1), family=family, plot=picture)
    for law, truth in ((model.f, f), (model.g, g)):
        # Twice n times this divergence is about chi-squared, with at most two degrees of freedom.
        check = Problem(f=law, g=truth, max_steps=1)
        assert 2 * 4000 * check.g.divergence(check.f) < stats.chi2(2).isf(1e-4) + 1
    model.save(tmp_path / "model.json")
    assert Model.load(tmp_path / "model.json") == model
    problem = Problem(3, cost=0.1, model=model)
    report = evaluate(DGF(problem), problem, 5000)  # These agree only if draws follow the density.
    assert_within(report.error_rate, report.posterior_error, report.error_rate_se)


@pytest.mark.parametrize("family", ["bins", "normal", "exponential", "poisson"])
def test_no_value_is_certain_evidence(family):
    model = fitted(draws(stats.poisson(1), 0, 500), draws(stats.poisson(30), 1, 500), family=family)
    for value in (0, 12, 10**9):
        assert abs(evidence(model, value)) <= math.log(2 * 500 + 1) + 1e-6


@pytest.mark.filterwarnings("ignore:the fit is rough", "ignore:the classes", "ignore:consecutive")
@given(*[st.lists(st.floats(-1e6, 1e6) | st.sampled_from([0.0, 1.0]), min_size=1, max_size=80)] * 2)
def test_bins_hold_the_rows_that_fall_in_them(normal, target):
    if len({*normal, *target}) < 2:
        return
    model = fitted(normal, target, missing="none")  # Or a stray -99 would be a gap.
    edges = [*model.f.nodes()[0], math.inf]
    extra = 0.5 / min(len(normal), len(target))
    for law, values in ((model.f, normal), (model.g, target)):
        expected = np.histogram(values, edges)[0] / len(values) + extra
        assert law.parameters == pytest.approx(expected / expected.sum())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_code_that_fills_a_class_is_its_reading():
    assert evidence(fitted([0, 1] * 20, [-99] * 40), -99) > 0


def test_warnings():
    with pytest.warns(UserWarning, match="barely differ.*Chance alone"):
        fitted(draws(stats.norm(), 0), draws(stats.norm(), 1))
    with pytest.warns(UserWarning, match="barely differ.*very many"):
        fitted(draws(stats.norm(), 0, 50_000), draws(stats.norm(0.2), 1, 50_000))
    drifting = signal.lfilter([0.6], [1, -0.8], draws(stats.norm(), 0))
    with pytest.warns(UserWarning, match=r"strongly correlated \(0\.[78]"):
        fitted(drifting, draws(stats.norm(2), 1))
    with pytest.warns(UserWarning, match="anomalous rows number only 12"):
        fitted(draws(stats.norm(), 0), draws(stats.norm(9), 1, 12))


def test_a_data_frame_gives_what_its_file_does(tmp_path):
    values = np.round([*draws(stats.norm(), 0, 200), *draws(stats.norm(2), 1, 200)], 3)
    frame = pd.DataFrame({"x": values, "y": np.repeat([0, 1], 200)})
    frame.to_csv(tmp_path / "rows.csv")
    assert fit(frame, "x", "y", 0, plot=tmp_path / "a.svg") == fit(
        tmp_path / "rows.csv", "x", "y", "0"
    )


def test_a_model_stands_for_f_and_g():
    path = FILES / "model-v1.json"
    model = Model.load(path)
    assert (model.f.parameters, model.normal, model.target_rows) == ((0.75, 0.25), ("ok",), 40)
    assert evidence(model, 99) == pytest.approx(math.log(0.875 / 0.25))
    expected = Problem(f=model.f, g=model.g)
    assert Problem(model=path) == Problem(**expected.to_dict()) == expected
    spec = gym.make(SEARCH, problem=Problem(), model=model).spec
    assert gym.make(EnvSpec.from_json(spec.to_json())).unwrapped.problem == expected
    with pytest.raises(ValueError, match="either"):
        Problem(model=model, f="exponential(0.5)")
    with pytest.raises(ValueError, match="same bins"):
        Problem(f=model.f, g="bernoulli(0.5)")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Upgrade"),
        ({"format": "anomaly-gym search"}, "not an anomaly-gym model"),
        ({"f": "bins([0, 5], [0.9, 0.9])"}, "add up to 1"),
        ({"normal": 3}, "damaged"),
    ],
)
def test_faulty_model_files(change, message, tmp_path):
    stored = json.loads((FILES / "model-v1.json").read_text()) | change
    (tmp_path / "model.json").write_text(json.dumps(stored), encoding="utf-16")
    with pytest.raises(ValueError, match=message):
        Model.load(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("normal", "options", "message"),
    [
        ([5, 5], {}, "5.0 in every row"),
        ([-1, 2], {"family": "exponential"}, "one is -1"),
        ([1, 2], {"family": "normal"}, "anomalous values: they are all the same"),
        ([1, 2], {"family": "gama"}, "Did you mean 'gamma'"),
        ([1, 2], {"family": "normal", "bins": 4}, "does not go with"),
        ([1, 2], {"bins": 1}, "bins must be"),
        ([f"id{i}" for i in range(1001)], {}, "limit is 1,000"),
    ],
)
def test_refusals(normal, options, message):
    with pytest.raises(ValueError, match=message):
        fitted(normal, [5, 5], **options)
