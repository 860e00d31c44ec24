"""AnomalySearchRaw-v0."""

from anomaly_gym.engine.raw import RawEngine
from anomaly_gym.envs.search import SearchEnv, SearchVectorEnv


class RawSearchEnv(SearchEnv):
    """The search with no statistics done for the agent, which must remember what it has seen.

    Keywords, actions, endings, info, seeds and reset options are those of `SearchEnv`.

    Observation:
        `Box(shape=(2 * M,), float32)`. The first M entries hold the last step's measurements, less
        the mean of their cell's f and over its standard deviation, and 0 for the other cells.
        The next M are 1 for the cells that they came from.

    Reward:
        That of `SearchEnv` in units of c, except that a declaration pays the posterior probability
        that it is wrong. The mean return is therefore minus the Bayes risk over c.
    """

    _engine_class = RawEngine
    _pays_posterior_error = True


class RawSearchVectorEnv(SearchVectorEnv):
    """`num_envs` copies of `RawSearchEnv`, with the keywords of `SearchVectorEnv`."""

    _engine_class = RawEngine
