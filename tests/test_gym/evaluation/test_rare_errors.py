"""Intervals that rest on counted errors hold the truth, however few errors were drawn."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TransformReward
from scipy import stats

from anomaly_agents import DGF, as_agent, make, sweep
from anomaly_gym import DECLARE, Problem, Replay, compare, evaluate
from anomaly_gym.monitoring import backtests
from anomaly_gym.monitoring.episodes import Episode
from anomaly_gym.support.arrays import records
from support import RANKED, SEARCH, TEST, cuts_episodes_short

Z_95 = 1.96
RARELY_WRONG = Problem(f="normal(0, 1)", g="normal(3, 1)", cost=1e-6)
ONSET = Problem(f="normal(0, 1)", g="normal(3, 1)", cost=1e-6, onset_rate=0.1)


class Always:
    def __init__(self, action):
        self.action = action

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.full(len(observation), self.action), state


def erring(errors, right=0.0, wrong=-1.0, **info):
    """An environment of one step, in which action 1 fails the first `errors` times."""
    tries = itertools.count()

    class Erring(gym.Env):
        observation_space = action_space = spaces.Discrete(2)

        def reset(self, *, seed=None, options=None):
            return 0, {}

        def step(self, action):
            fails = action == 1 and next(tries) < errors
            return 0, wrong if fails else right, True, False, {"is_success": not fails, **info}

    return Erring


def lowest_coverage(estimates, ses, episodes):
    """Of a share whose k-th estimate is from k errors, over expected counts from 0.1 to 4."""
    counts, coverages = np.arange(len(estimates)), []
    for chance in np.geomspace(0.1, 4, 50) / episodes:
        covers = abs(np.array(estimates) - chance) <= Z_95 * np.array(ses)
        coverages.append(stats.binom.pmf(counts, episodes, chance)[covers].sum())
    return min(coverages)


@pytest.mark.parametrize(("right", "wrong"), [(0, -1), (100, 0), (50, -50)])
def test_intervals_cover_the_truth_when_few_errors_are_expected(right, wrong):
    agents, cost = {"safe": Always(0), "bold": Always(1)}, right - wrong
    found = [compare(agents, erring(errors, right, wrong), 60)["bold"] for errors in range(13)]
    shares = [each.report.error_rate for each in found]
    assert [each.report.risk for each in found] == pytest.approx(cost * np.array(shares) - right)
    for ses in (
        [each.report.error_rate_se for each in found],
        [each.report.risk_se / cost for each in found],
        [each.risk_difference_se / cost for each in found],
    ):
        assert lowest_coverage(shares, ses, 60) >= 0.95


@pytest.mark.parametrize("cost", [1e-4, 1e4])
@pytest.mark.parametrize("errors", [1, 5, 295])
def test_the_errors_that_were_seen_tell_what_one_costs(errors, cost):
    report = evaluate(Always(1), erring(errors, wrong=-cost), 300)
    exact = stats.binomtest(min(errors, 300 - errors), 300)
    reach = exact.proportion_ci().high - exact.statistic
    assert Z_95 * report.risk_se == pytest.approx(cost * reach, rel=0.15)


def test_with_a_hundred_errors_the_standard_error_is_the_usual_one():
    results = compare({"safe": Always(0), "bold": Always(1)}, erring(100), 400)
    bold, usual = results["bold"], stats.sem([1] * 100 + [0] * 300)
    ses = bold.report.risk_se, bold.report.error_rate_se, bold.risk_difference_se
    assert ses == pytest.approx([usual] * 3)


def test_the_baseline_differs_from_itself_by_exactly_nothing():
    results = compare(dict.fromkeys("ab", Always(0)), erring(0), 50)
    assert [result.risk_difference_se for result in results.values()] == [0, 0]


def test_a_sweep_allows_for_them_also_from_a_folder_without_the_costs_of_errors(tmp_path):
    def margins():
        study = {"env": SEARCH, "agents": ["dgf", "round-robin"], "episodes": 500, "cost": 1e-6}
        with ThreadPoolExecutor(1) as executor:
            rows = sweep(study, tmp_path, executor=executor, progress=False)
        assert not rows["error_rate"].any()
        return Z_95 * rows[["risk_se", "risk_vs_dgf_se"]].to_numpy()

    expected = pytest.approx(Z_95**2 / 500 * np.array([[1, 0], [1, 1]]), rel=0.01)
    assert margins() == expected
    stored = json.loads((path := tmp_path / "points/0.json").read_text())
    for standing in stored["agents"].values():
        for name in ("uncounted", "assumed_costs", "paired"):
            standing["tally"].pop(name, None)
    path.write_text(json.dumps(stored))
    assert margins() == expected


@pytest.mark.parametrize("scale", [1, 1000])
def test_the_search_allows_for_the_errors_that_it_did_not_draw(scale):
    def scaled():
        return TransformReward(gym.make(SEARCH), lambda reward: scale * reward)

    agent = DGF(Problem())
    report, truth = evaluate(agent, scaled, 1000), evaluate(agent, Problem(), 200_000).risk
    assert report.error_rate == 0
    assert abs(report.risk - scale * truth) <= Z_95 * report.risk_se
    wilson = stats.binomtest(0, 1000).proportion_ci(method="wilson").high
    assert Z_95 * report.risk_se == pytest.approx(scale * wilson, rel=0.01)


@cuts_episodes_short
def test_free_truncations_do_not_pass_for_errors_that_were_paid():
    def cut():
        return gym.make(SEARCH, max_episode_steps=7, fixed_info=True)

    report = evaluate(DGF(Problem()), cut, 600)
    assert 100 < report.truncated == round(600 * report.error_rate) < 500
    assert Z_95 * report.risk_se > 3 / 600


def test_replays_and_forced_onsets_allow_for_them_too():
    replay = Replay(normal=np.linspace(-1, 1, 50), target=np.linspace(2, 4, 50))
    for problem, names, options in (
        (RARELY_WRONG, ("dgf", "round-robin"), {"replay": replay}),
        (ONSET, ("cusum", "round-robin"), {"onset": 0}),
    ):
        agents = {name: make(name, problem) for name in names}
        result = compare(agents, problem, 500, **options)["round-robin"]
        assert result.report.error_rate == 0
        for se in (result.report.risk_se, result.report.error_rate_se, result.risk_difference_se):
            assert Z_95 * se == pytest.approx(Z_95**2 / 500, rel=0.01)
    assert result.report.false_alarm_rate == 0
    assert result.report.false_alarm_rate_se == result.report.error_rate_se


def test_without_an_onset_every_answer_is_wrong_for_certain():
    hasty = as_agent(lambda seen: np.full((len(seen), 2), DECLARE), ONSET)
    report = evaluate(hasty, ONSET, 50, onset="never")
    assert (report.risk, report.risk_se) == (1, 0)


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [(RANKED, {}), ("AnomalySearchRaw-v0", {}), (TEST, {"expected_rewards": True})],
)
def test_a_reward_that_is_the_posterior_error_needs_no_allowance(env_id, keywords):
    returns = []

    class Noting(gym.wrappers.RecordEpisodeStatistics):
        def close(self):
            returns.extend(self.return_queue)

    def noted():
        return Noting(gym.make(env_id, **keywords))

    report = evaluate(make("random", noted(), seed=0), noted, 40)
    assert report.risk_se == pytest.approx(stats.sem(returns))


def test_a_foreign_posterior_error_counts_only_if_it_is_the_reward():
    paying = evaluate(Always(0), erring(0, right=-0.25, posterior_error=0.25), 100)
    telling = evaluate(Always(0), erring(0, posterior_error=0.25), 100)
    assert paying.risk_se == paying.posterior_error_se == telling.posterior_error_se == 0
    assert Z_95 * telling.risk_se > 3 / 100


def test_a_backtest_allows_for_misses_that_it_did_not_see():
    def missing(count, steps=5):
        episodes = records(Episode, 200)
        episodes["wrong"][:count], episodes["steps"], episodes["strength"] = True, steps, 1
        return episodes

    problem, first = SimpleNamespace(cost=1e-3, max_steps=100), missing(0, steps=4)
    assert backtests.on_faults(problem, first, first)["risk_difference_interval"] == [0, 0]
    found = [backtests.on_faults(problem, missing(count), first) for count in range(13)]
    for name in ("risk", "risk_difference"):
        ses = [np.ptp(each[f"{name}_interval"]) / 2 / Z_95 for each in found]
        assert lowest_coverage([each[name] for each in found], ses, 200) >= 0.95
    # Where a tenth of a miss is expected, one comes in 9.5% of the runs.
    assert found[1]["caught_interval"][1] > 1 - 0.1 / 200
