"""AnomalySearchRanked-v0."""

from anomaly_gym.engine.ranked import RankedEngine
from anomaly_gym.envs.search import SearchEnv, SearchVectorEnv


class RankedSearchEnv(SearchEnv):
    """The search in a form that is easy to learn: cells by rank, and errors by their probability.

    Keywords, info, seeds and reset options are those of `SearchEnv`.

    Observation:
        `Box(shape=(2 * M + 1,), float32)`: the features that `RankedView` lists, with the cells
        sorted from most to least suspicious. Wider problems add blocks of M.

    Action:
        `Discrete(M - K + 2)`. Action r <= M - K probes ranks r to r + K - 1, counted from 0. The
        last action stops and declares the most probable set.

    Reward:
        In units of c: -1 for a probe, and -(posterior probability of error) / c at the stop. The
        mean return is therefore minus the Bayes risk over c. A switch costs s / c more. With an
        onset, a probe costs the posterior probability that it has come.

    Ending:
        Stopping terminates. If action number `max_steps` is still a probe, it truncates the
        episode and also costs what stopping after it would.
    """

    _engine_class = RankedEngine
    _pays_posterior_error = True


class RankedSearchVectorEnv(SearchVectorEnv):
    """`num_envs` copies of `RankedSearchEnv`, with the keywords of `SearchVectorEnv`."""

    _engine_class = RankedEngine
