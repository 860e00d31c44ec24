"""The Gymnasium fronts on the engine. Build them with `gym.make` and `gym.make_vec`."""

from anomaly_gym.envs.flagging import FlaggingEnv, FlaggingVectorEnv
from anomaly_gym.envs.hypothesis import HypothesisTestEnv, HypothesisTestVectorEnv
from anomaly_gym.envs.ranked import RankedSearchEnv, RankedSearchVectorEnv
from anomaly_gym.envs.raw import RawSearchEnv, RawSearchVectorEnv
from anomaly_gym.envs.scored import ScoredSearchEnv, ScoredSearchVectorEnv
from anomaly_gym.envs.search import SearchEnv, SearchVectorEnv

__all__ = [
    "FlaggingEnv",
    "FlaggingVectorEnv",
    "HypothesisTestEnv",
    "HypothesisTestVectorEnv",
    "RankedSearchEnv",
    "RankedSearchVectorEnv",
    "RawSearchEnv",
    "RawSearchVectorEnv",
    "ScoredSearchEnv",
    "ScoredSearchVectorEnv",
    "SearchEnv",
    "SearchVectorEnv",
]
