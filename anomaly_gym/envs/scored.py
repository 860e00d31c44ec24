"""AnomalySearchScored-v0."""

from anomaly_gym.engine.ranked import ScoredEngine
from anomaly_gym.envs.search import SearchEnv, SearchVectorEnv


class ScoredSearchEnv(SearchEnv):
    """The search for one target as a shortlist of n cells, of which any K can be probed.

    Keywords, info, seeds and reset options are those of `SearchEnv`. Rewards and endings are those
    of `RankedSearchEnv`.

    Observation:
        `Box(-4, 4, (56 + 16 * n,), float32)`: 32 numbers that describe the problem, 24 that sum up
        the episode, and 16 for each listed cell. They mean the same in every problem.

    Action:
        `Box(-1, 1, (1 + n,), float32)`. If the first number is above 0, it declares the most
        probable cell. Otherwise it probes the K listed cells whose numbers are highest. Only sign
        and order count, so numbers beyond the box are taken too.
    """

    _engine_class = ScoredEngine
    _pays_posterior_error = True


class ScoredSearchVectorEnv(SearchVectorEnv):
    """`num_envs` copies of `ScoredSearchEnv`, with the keywords of `SearchVectorEnv`."""

    _engine_class = ScoredEngine
