import gymnasium as gym
import numpy as np
import pytest
from PIL import ImageColor

from anomaly_agents import DGF, Chernoff
from anomaly_gym import DECLARE, PROBE, Problem, evaluate
from anomaly_gym.pictures import palette
from anomaly_gym.pictures.comparison import comparison_figure
from anomaly_gym.support.files import write_atomically
from support import SEARCH

CERTAIN = {"num_cells": 3, "f": "bernoulli(0)", "g": "bernoulli(1)"}


def started(mode, target=2, **keywords):
    env = gym.make(SEARCH, render_mode=mode, **keywords)
    env.reset(seed=0, options={"targets": [target]})
    return env


def columns_with(frame, colour):
    """Where the colour appears, as shares of the frame's width."""
    return np.flatnonzero((frame == ImageColor.getrgb(colour)).all(axis=2).any(axis=0)) / 640


def test_text_shows_the_state():
    env = started("ansi", **CERTAIN)
    env.step([PROBE, 0])
    assert env.render().splitlines() == [
        "Step 1: gap 0.00, threshold 6.91",
        " cell  visits   evidence  posterior",
        "    0       1  -10000.00      0.000                        probed",
        "    1       0      +0.00      0.500  ##########",
        "    2       0      +0.00      0.500  ##########",
    ]
    env.step([DECLARE, 1])
    assert env.render().endswith("target\nWrong: declared 1, but the target was 2\n")
    env.reset()
    assert "probed" not in env.render()


def test_the_image_shows_the_probe_the_leader_and_at_last_the_target():
    env = started("rgb_array", **CERTAIN)
    env.step([PROBE, 0])
    assert columns_with(env.render(), palette.PALE_ORANGE).max() < 0.4
    env.step([PROBE, 2])
    assert columns_with(env.render(), palette.BLUE).min() > 2 / 3
    assert not columns_with(env.render(), palette.GREEN).size
    env.step([DECLARE, 0])
    assert columns_with(env.render(), palette.GREEN).min() > 2 / 3


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
@pytest.mark.parametrize("cells", [5, 500])
def test_a_frame_does_not_give_the_target_away(mode, cells):
    envs = [started(mode, target, num_cells=cells) for target in (1, cells - 1)]
    for env in envs:
        env.step([PROBE, 0])
    assert np.array_equal(envs[0].render(), envs[1].render())


def test_the_largest_problem_renders():
    for mode in ("ansi", "rgb_array"):
        env = gym.make(SEARCH, render_mode=mode, num_cells=100_000, num_targets=999)
        env.reset(seed=0)
        env.step([DECLARE, *range(999)])
        if mode == "ansi":
            assert "and 99,980 more cells" in env.render()
        else:
            assert env.render().shape == (432, 640, 3)


def test_the_vector_environment_renders_each_copy():
    ours = gym.make_vec(SEARCH, 2, render_mode="ansi")
    theirs = gym.make_vec(SEARCH, 2, "sync", render_mode="ansi")
    for envs in (ours, theirs):
        envs.reset(seed=0)
    for actions in ([[PROBE, 1], [DECLARE, 2]], [[PROBE, 3], [PROBE, 4]]):
        for envs in (ours, theirs):
            envs.step(actions)
        assert ours.render() == theirs.render()


def test_each_bar_of_the_chart_ends_at_its_agents_risk():
    problem = Problem()
    reports = {kind.__name__: evaluate(kind(problem), problem, 100) for kind in (DGF, Chernoff)}
    axes = comparison_figure(problem, reports, None).axes[0]
    ends = [bar.get_x() + bar.get_width() for bar in axes.containers[1]]
    assert ends == pytest.approx([report.risk / 1e-3 for report in reports.values()])
    assert [label.get_text() for label in axes.get_yticklabels()] == ["DGF", "Chernoff"]


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "plot.png"
    path.write_bytes(b"old")

    def interrupted():
        with write_atomically(path) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]
