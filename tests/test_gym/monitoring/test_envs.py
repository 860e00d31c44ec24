"""AnomalyMonitoring-v0: its recording, its faults and its rewards."""

import functools
import os

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from anomaly_gym import DECLARE, PROBE
from sensors import sensors
from support import MONITORING, assert_mean

HISTORY = sensors(4000, 10, 0.5)

make = functools.partial(gym.make, MONITORING, history=HISTORY, num_probes=2)


def test_the_parts_are_disjoint_and_play_the_recording_in_order():
    for part, rows in (("train", range(2000, 3000)), ("test", range(3000, 4000))):
        env = make(part=part)
        for seed in range(5):
            env.reset(seed=seed, options={"onset": "never"})
            steps = [env.step([PROBE, 4, 4]) for _ in range(200)]
            values = [info["measurements"][0] for *_, info in steps]
            first = HISTORY["s4"].tolist().index(values[0])
            assert values == HISTORY["s4"].tolist()[first : first + 200]
            assert rows.start <= first <= rows.stop - 200
            assert (steps[-1][1:4], steps[-1][4]["onset"]) == ((-1, False, True), -1)


def test_nothing_gives_the_fault_away_before_it_is_read():
    def seen(target, onset):
        env = make()
        first, _ = env.reset(seed=3, options={"targets": [target], "onset": onset})
        return np.array([first, *(env.step([PROBE, 0, 1])[0] for _ in range(40))])

    assert (seen(5, 0) == seen(7, 30)).all()
    assert (seen(0, 20) == seen(5, 0)).all(axis=(1, 2)).tolist() == [True] * 21 + [False] * 20


@pytest.mark.parametrize(("probes", "cell", "reward"), [(2, 6, -1), (8, 6, -0.05), (8, 5, -1.05)])
def test_the_reward_is_that_of_a_search_with_an_onset(probes, cell, reward):
    env = make(cost=0.01)
    env.reset(seed=0, options={"targets": [6], "onset": 3})
    assert not any(env.step([PROBE, 0, 1])[1] for _ in range(probes))
    _, paid, terminated, _, info = env.step([DECLARE, cell, 0])
    assert (paid, terminated, info["duration"], info["onset"]) == (
        pytest.approx(reward),
        True,
        probes,
        3,
    )


def test_the_onset_is_geometric_and_the_target_uniform():
    envs = gym.make_vec(MONITORING, 5000, history=HISTORY, onset_rate=0.1)
    envs.reset(seed=0)
    info = envs.step(np.full((5000, 3), DECLARE))[4]
    assert_mean(info["onset"], 0.9 / 0.1)
    assert_mean(info["targets"][:, 0], 4.5)


def recording_of(history, **keywords):
    return gym.make(MONITORING, history=history, **keywords).unwrapped.problem


@pytest.mark.parametrize("form", [pd.array, pd.Index])
def test_histories_that_print_alike_have_their_own_recordings(form):
    column = HISTORY["s0"].to_numpy()[:400]
    other = np.where(np.arange(400) == 250, 0.5, column)
    stages = [recording_of({"a": form(each), "b": form(-each)}) for each in (column, other, other)]
    assert [problem.values[50, 0] for problem in stages] == [column[250], 0.5, 0.5]
    assert stages[1] is stages[2]


def test_a_list_of_rows_and_a_rewritten_file_are_read_anew(tmp_path):
    frame, path = HISTORY[:400].round().abs(), tmp_path / "past.csv"
    for value in (1.0, 2.0):
        frame.iloc[250, 0] = value
        frame.to_csv(path)
        os.utime(path, (0, 0))
        assert recording_of(path).values[50, 0] == value
        rows = frame.to_numpy()[:, :3] + 1e-10 * value
        assert recording_of(list(rows)).values[0, 0] == rows[200, 0]


def faulty_measurements(history, cell, steps=60):
    """Those of a cell whose fault is there from the start."""
    envs = gym.make_vec(MONITORING, 40, history=history, num_probes=1, part="test")
    envs.reset(seed=0, options={"targets": [cell], "onset": 0})
    results = [envs.step(np.tile([PROBE, cell], (40, 1))) for _ in range(steps)]
    return np.array([info["measurements"] for *_, info in results])


KINDS_OF_GAUGE = pd.DataFrame(
    {
        "decimals": HISTORY["s0"].round(3),
        "integer": (2 * HISTORY["s1"]).round(),
        "on/off": HISTORY["s2"] > 0,
        "sixteenths": (16 * HISTORY["s3"]).round() / 16 + 0.01,
        "single precision": HISTORY["s4"].astype(np.float32),
        "counter": (2 * HISTORY["s5"].abs()).round().cumsum(),
        "every other row": HISTORY["s6"].round(2).where(np.arange(4000) % 2 == 0),
    }
)


def is_multiple(values, step):
    return np.abs(values / step - np.round(values / step)) < 1e-9


CAN_SHOW = {
    "decimals": lambda values: values == values.round(3),
    "integer": lambda values: values == values.round(),
    "on/off": lambda values: values == values.round(),
    "sixteenths": lambda values: is_multiple(values - 0.01, 1 / 16),
    "single precision": lambda values: values == values.astype(np.float32),
    "counter": lambda values: values == values.round(),
    "every other row": lambda values: values == values.round(2),
}


@pytest.mark.parametrize("cell", range(7), ids=list(KINDS_OF_GAUGE))
def test_a_faulty_sensor_shows_only_values_that_it_could_show_anyway(cell):
    recorded = KINDS_OF_GAUGE.iloc[:, cell].astype(float)
    values = faulty_measurements(KINDS_OF_GAUGE, cell)
    assert np.isnan(values).mean() == recorded.isna().mean()
    values = values[~np.isnan(values)]
    assert CAN_SHOW[recorded.name](values).all()
    is_within = (recorded.min() <= values) & (values <= recorded.max())
    assert np.isin(values[is_within], recorded).all()


def test_a_fault_still_shows_in_the_measurements():
    """The largest shift is 8 times an extreme residual, which is over 3 standard deviations."""
    values = faulty_measurements(KINDS_OF_GAUGE, 0)
    assert np.abs(values).max() > 10 * KINDS_OF_GAUGE["decimals"].std()


def test_never_may_be_spelled_as_in_the_search():
    envs = gym.make_vec(MONITORING, 2, history=HISTORY)
    envs.reset(seed=0, options={"onset": [" Never", 3]})
    assert envs.step(np.full((2, 3), DECLARE))[4]["onset"].tolist() == [-1, 3]
