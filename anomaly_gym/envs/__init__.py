"""The Gymnasium fronts on the engine. Build them with `gym.make` and `gym.make_vec`."""

from anomaly_gym.envs.flagging import FlaggingEnv, FlaggingVectorEnv
from anomaly_gym.envs.ranked import RankedSearchEnv, RankedSearchVectorEnv
from anomaly_gym.envs.raw import RawSearchEnv, RawSearchVectorEnv
from anomaly_gym.envs.scored import ScoredSearchEnv, ScoredSearchVectorEnv
from anomaly_gym.envs.single import SearchEnv
from anomaly_gym.envs.vector import SearchVectorEnv

__all__ = [
    "FlaggingEnv",
    "FlaggingVectorEnv",
    "RankedSearchEnv",
    "RankedSearchVectorEnv",
    "RawSearchEnv",
    "RawSearchVectorEnv",
    "ScoredSearchEnv",
    "ScoredSearchVectorEnv",
    "SearchEnv",
    "SearchVectorEnv",
]
