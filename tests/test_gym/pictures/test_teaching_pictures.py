import copy

import gymnasium as gym
import numpy as np
import pytest
from PIL import ImageColor

from anomaly_agents import DGF, Chernoff, FlaggingDGF, RoundRobin
from anomaly_gym import PROBE, Problem, policy_map
from anomaly_gym.pictures import animation as replay
from anomaly_gym.pictures import palette
from anomaly_gym.search.pictures.image import draw_image
from anomaly_gym.search.pictures.policy_map import action_codes
from anomaly_gym.search.pictures.scene import Scene
from support import ENV_IDS, SEARCH, play, python


def painted(scene, *colours):
    frame = np.asarray(draw_image(scene))
    return np.any([(frame == ImageColor.getrgb(each)).all(axis=2) for each in colours], axis=0)


def scene_of(sums, **more):
    return Scene(Problem(len(sums)), 1, np.array(sums, float), np.ones(len(sums), int), **more)


def test_bars_are_as_tall_as_the_evidence_and_the_posterior():
    sums = np.array([3.0, 1.5, -6.0, 2.0])
    bars = painted(scene_of(sums), palette.BLUE, palette.GREY)
    centres = (56 + (np.arange(4) + 0.5) * 568 / 4).astype(int) + 20
    evidence, posterior = bars[80:259, centres].sum(axis=0), bars[300:381, centres].sum(axis=0)
    np.testing.assert_allclose(evidence, np.abs(sums) * 89 / 11, atol=3)
    np.testing.assert_allclose(posterior, 72 * np.exp(sums) / np.exp(sums).sum(), atol=2)


@pytest.mark.parametrize("share", [0.25, 0.9, 3])
def test_the_gauge_shows_the_gap_against_the_threshold(share):
    gauge = painted(scene_of([share * np.log(1000) - 2, -2, -5]), palette.VERMILION)[43]
    assert gauge.sum() == pytest.approx(240 * min(share, 1), abs=2)


@pytest.mark.parametrize("cells", [2, 13, 200])
def test_every_cell_has_a_bar_of_its_own(cells):
    row = painted(scene_of([-3.0] * cells), palette.GREY)[180].astype(int)
    assert (np.diff(row) == 1).sum() == cells


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_without_a_screen_human_rendering_prints_each_step(env_id, capsys):
    env, text = gym.make(env_id, render_mode="human"), gym.make(env_id, render_mode="ansi")
    action, expected = env.action_space.sample() * 0, ""
    for call in (lambda each: each.reset(seed=0), lambda each: each.step(action)):
        call(env), call(text)
        expected += text.render() + "\n"
    assert capsys.readouterr().out == expected
    assert copy.deepcopy(env).render() is None
    env.close(), env.close()


def test_a_vector_environment_shows_its_first_copy_to_humans(capsys):
    envs = gym.make_vec(SEARCH, 3, render_mode="human")
    envs.reset(seed=0)
    envs.step([[PROBE, 4]] * 3)
    assert capsys.readouterr().out.count("Step") == 2


def test_an_environment_that_does_not_render_loads_no_drawing_code():
    code = f"""
import sys, gymnasium
env = gymnasium.make("anomaly_gym:{SEARCH}", render_mode="rgb_array")
env.reset(), env.step([0, 0]), env.close()
print([name for name in sys.modules if name.startswith(("PIL", "matplotlib", "anomaly_gym.pic"))])
"""
    assert python(code) == "[]\n"


def test_record_video_writes_a_film(tmp_path):
    code = f"""
import gymnasium, anomaly_agents, imageio_ffmpeg
env = gymnasium.make("{SEARCH}", render_mode="rgb_array")
env = gymnasium.wrappers.RecordVideo(env, "videos")
env.reset(seed=0)
for action in ([0, 0], [0, 1], [1, 0]):
    env.step(action)
env.close()
print(next(imageio_ffmpeg.read_frames("videos/rl-video-episode-0.mp4"))["size"])
"""
    assert python(code, cwd=tmp_path) == "(640, 432)\n"


def test_agents_side_by_side_meet_the_same_target_and_measurements():
    problem = Problem()
    agents = {"dgf": DGF(problem), "turns": RoundRobin(problem), "flag": FlaggingDGF(problem)}
    moments, seen = replay.side_by_side(agents, problem, seed=4), {}
    for scene in (scene for moment in moments for scene in moment.values()):
        for cell in range(5):
            key = (cell, scene.visits[cell])
            assert seen.setdefault(key, scene.llr_sums[cell]) == scene.llr_sums[cell]
    info = play(gym.make(SEARCH), DGF(problem), seed=4)[1]
    assert {scene.targets for scene in moments[-1].values()} == {tuple(info["targets"])}
    assert moments[-1]["dgf"].step == info["delay"]
    assert [scene.step for scene in moments[3].values()] == [3, 3, 3]


def test_a_long_search_is_thinned_and_an_endless_one_refused(monkeypatch):
    problem = Problem(f="normal(0, 1)", g="normal(0.2, 1)")
    moments = replay.side_by_side({"dgf": DGF(problem)}, problem, 0)
    assert len(moments) <= replay.MAX_FRAMES < moments[-1]["dgf"].step
    monkeypatch.setattr(replay, "MAX_ACTIONS", 10)
    with pytest.raises(ValueError, match="too long"):
        replay.episode_scenes(DGF(problem), problem, 0)


def test_the_policy_map_shows_dgfs_rule():
    problem = Problem(3, cost=0.1)
    beliefs = np.array([[0.5, 0.3, 0.2], [0.1, 0.2, 0.7], [0.05, 0.9, 0.05]])
    assert action_codes(DGF(problem), problem, beliefs).tolist() == [2 + 0b010, 2 + 0b010, 1]
    pairs = Problem(3, 2, cost=0.1, prior=[1, 1, 100])  # DGF ranks by the sums, not the posterior.
    assert action_codes(DGF(pairs), pairs, beliefs[:1]).tolist() == [2 + 0b110]

    figure = policy_map({"dgf": DGF(problem), "chernoff": Chernoff(problem)}, problem)
    dgf, chernoff = (axes.images[0].get_array() for axes in figure.axes)
    assert (dgf[2, 8], dgf[2, -8], dgf[-8, 200]) == (0, 1, 2)  # Each corner declares its cell.
    assert (len(np.unique(dgf[20:40, 140:160])), len(np.unique(chernoff[20:40, 140:160]))) == (1, 2)


def test_the_policy_map_needs_three_cells():
    with pytest.raises(ValueError, match="num_cells = 3"):
        policy_map({"dgf": DGF(Problem())}, Problem())
