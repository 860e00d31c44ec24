"""AnomalyFlagging-v0."""

from anomaly_gym.engine.batch import FlaggingEngine
from anomaly_gym.envs.search import SearchEnv, SearchVectorEnv


class FlaggingEnv(SearchEnv):
    """Declare the targets one at a time while the search goes on. Their count may be unknown.

    Keywords, seeds and reset options are those of `SearchEnv`, and `num_targets` may be a range.

    Observation:
        `Box(shape=(2 * M + 1,), float32)`: each cell's sum of log-likelihood ratios; 1 for each
        flagged cell and 0 for the others; and the time steps since the last flag, or the start.

    Action:
        `MultiDiscrete([3] + [M] * K)`. `[PROBE, cells...]` measures the cells. `[FLAG, cell, ...]`
        declares the first cell listed and takes no time; flagging it again changes nothing.
        `[DECLARE, ...]` stops, with the flagged cells as the answer.

    Reward:
        A new flag pays -c for each time step since the last one, and a probe nothing. Stopping
        gives 0 if exactly the targets are flagged and -1 otherwise, so also if none is. The return
        is therefore -(c * time of the last flag + error).

    Ending:
        Stopping terminates. If action number `max_steps` is a probe or a flag, it truncates the
        episode and also costs the -1.

    Info:
        After a probe, `measurements`. At the end, `is_success`; `targets` in rising order, as a
        list if their count is unknown; `delay`, the time of the last flag or 0 without one; and
        `duration`, the time of the stop.
    """

    _engine_class = FlaggingEngine


class FlaggingVectorEnv(SearchVectorEnv):
    """`num_envs` copies of `FlaggingEnv`, with the keywords of `SearchVectorEnv`."""

    _engine_class = FlaggingEngine
