"""The agents that choose a monitor's sensors."""

import functools
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import anomaly_agents
from anomaly_gym import DECLARE, PROBE, Monitor, compare
from anomaly_gym.monitoring.agents import TRAINED, Chooser
from anomaly_gym.monitoring.features import FEATURES, OUTPUT, UNREAD
from sensors import PAST, drive, sensors, watched
from support import MONITORING

HISTORY = sensors(4000, 10, 0.5)
NETWORK = np.random.default_rng(0).normal(0, 0.1, (4, OUTPUT + 1))

make = functools.partial(gym.make, MONITORING, history=HISTORY, num_probes=2)


class Overdue:
    """Round-robin, as a user would write it."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        cells = np.argsort(-observation[..., UNREAD], kind="stable")[..., :2]
        return np.insert(cells, 0, PROBE, axis=-1), state


def test_the_monitors_rule_is_quicker_than_reading_at_random():
    agents = {name: anomaly_agents.make(name, make()) for name in ("monitor", "random")}
    results = compare(agents, make, 400)
    assert results["monitor"].report.delay < results["random"].report.delay


@pytest.mark.parametrize("agent", ["monitor", "round-robin", Chooser(TRAINED, 2, NETWORK)])
def test_an_agent_chooses_the_same_in_the_monitor_as_from_its_observation(agent):
    frame = sensors(PAST + 200)
    frame.iloc[PAST + 50 :, 3] += 3
    monitor = Monitor.fit(frame[:PAST], 2, agent=agent)
    chooser = Chooser(agent, 2) if isinstance(agent, str) else agent
    for row in range(PAST, PAST + 200):
        drive(monitor, frame[row : row + 1])
        kind, *cells = chooser.predict(monitor._detector.observation())[0]
        assert kind == DECLARE or sorted(cells) == monitor.next_cells()


@pytest.mark.parametrize("agent", ["round-robin", "random", Chooser(TRAINED, 2, NETWORK)])
def test_the_promise_holds_for_each_agent(agent):
    counts = [
        len(watched(sensors(26_000, 10, 0.8, seed), every=200, agent=agent).alarms.found)
        for seed in range(4)
    ]
    assert 0.1 < np.mean(counts) / 100 < 1.5


@pytest.mark.parametrize("agent", ["random", Chooser(TRAINED, 2, NETWORK), Overdue()])
def test_saving_keeps_the_agent(agent, tmp_path):
    frame, is_own = sensors(500), isinstance(agent, Overdue)
    monitor = Monitor.fit(frame[:400], 2, 100, agent=agent)
    drive(monitor, frame[400:450])
    monitor.save(path := tmp_path / "kept")
    with pytest.raises(ValueError, match="Give that agent again" if is_own else "another agent"):
        Monitor.load(path, agent=None if is_own else "monitor")
    again = Monitor.load(path, agent=agent if is_own else None)
    assert drive(again, frame[450:]) == drive(monitor, frame[450:])


def test_an_own_agent_is_obeyed_and_checked():
    frame = sensors(430)
    seen = drive(Monitor.fit(frame[:400], 2, 100, agent=Overdue()), frame[400:])
    assert [cells for cells, _, _ in seen[:5]] == [[0, 1], [2, 3], [4, 5], [6, 7], [0, 1]]
    with pytest.raises(ValueError, match="then 3 of the cells"):
        Monitor.fit(frame, 3, 100, agent=Overdue())


def test_bad_input_names_its_cause(tmp_path):
    Chooser(TRAINED, 2, NETWORK).save(path := tmp_path / "agent.npz")
    with np.load(path) as file:
        about = json.loads(file["json"].tobytes()) | {"features": FEATURES[::-1]}
    np.savez(path, network=NETWORK, json=np.frombuffer(json.dumps(about).encode(), np.uint8))
    for call, message in [
        (lambda: make(history=HISTORY[:150]), "too few to split"),
        (lambda: make(part="tets"), "Did you mean 'test'"),
        (lambda: make(num_probes=11), "num_probes .* 1 to 10"),
        (lambda: anomaly_agents.make("dgf", make()), "does not play"),
        (lambda: Monitor.fit(HISTORY, 2, agent=path), "trained for other statistics"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_an_agent_file_of_format_version_1_opens():
    """Its one unit makes the last feature, a new alarm, urgent."""
    agent = Chooser.load(Path(__file__).parents[1] / "files/monitoring-agent-v1.npz")
    assert (agent.num_probes, agent.network.nonzero()[1].tolist()) == (
        2,
        [len(FEATURES) - 1, OUTPUT],
    )
