"""An evaluation's episodes, cut into blocks that can be played anywhere."""

from collections.abc import Iterator
from dataclasses import dataclass

from anomaly_gym.evaluation.world import World
from anomaly_gym.search.problem import Problem
from anomaly_gym.search.sensors import Sensor
from anomaly_gym.support.checks import whole_number
from anomaly_gym.support.randomness import seed_word

USUAL_EPISODES, MAX_EPISODES = 10**6, 10**12

# These fix the blocks, at whose ends a sweep's folder is taken up again.
_MAX_LANES = 32_768
_MAX_CELLS_IN_LANES = 2**18
_EPISODES_PER_LANE = 8


def checked_episodes(episodes: float | None, problem: Problem | World | None = None) -> int:
    """None stands for the problem's usual number."""
    usual, most = USUAL_EPISODES, MAX_EPISODES
    if isinstance(problem, World):
        usual, most = problem.usual_episodes, problem.most_episodes
    return whole_number("episodes", usual if episodes is None else episodes, 1, most)


@dataclass(frozen=True)
class Block:
    """The episodes numbered `first` to `first + size - 1` of a seed, `lanes` at a time.

    With a `sensor`, the measurements are replayed. An `onset` other than -1 is forced.
    """

    problem: Problem | World
    seed: int
    first: int
    size: int
    lanes: int
    sensor: Sensor | None = None
    onset: int = -1

    @property
    def has_posterior(self) -> bool:
        """Whether the episodes come from the problem, so that the posterior error is right."""
        return self.sensor is None and self.onset < 0


class Blocks:
    """Blocks of nearly equal size. They ignore the workers, so that sums round the same way."""

    def __init__(
        self,
        problem: Problem | World,
        episodes: int,
        seed: int,
        sensor: Sensor | None = None,
        onset: int = -1,
    ) -> None:
        self._problem, self._episodes, self._world = problem, episodes, (sensor, onset)
        self._seed = int(seed_word(seed))
        if isinstance(problem, World):
            self._most_lanes = problem.most_lanes
            self._count = -(-episodes // (self._most_lanes * problem.episodes_per_lane))
        else:
            self._most_lanes = min(_MAX_LANES, _MAX_CELLS_IN_LANES // problem.num_cells)
            self._count = -(-episodes // (self._most_lanes * _EPISODES_PER_LANE))
            if episodes > self._most_lanes:  # An even number shares out better.
                self._count += self._count % 2

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Block:
        first, end = (each * self._episodes // self._count for each in (index, index + 1))
        lanes = min(self._most_lanes, -(-(end - first) // 4))
        return Block(self._problem, self._seed, first, end - first, lanes, *self._world)

    def __iter__(self) -> Iterator[Block]:
        return (self[index] for index in range(self._count))

    def beginning_at(self, episode: int) -> int | None:
        """The index of the block that begins with this episode, if one does."""
        index = -(-episode * self._count // self._episodes)
        return index if self[index].first == episode else None
