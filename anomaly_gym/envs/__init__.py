"""Gymnasium's conventions, written once for any task.

The tasks' own environments can be imported from here too, and their registered ids name this place.
"""

from typing import TYPE_CHECKING

from anomaly_gym.support.lazy import lazy_names

if TYPE_CHECKING:
    from anomaly_gym.hypotheses.envs import HypothesisTestEnv, HypothesisTestVectorEnv
    from anomaly_gym.search.envs import (
        FlaggingEnv,
        FlaggingVectorEnv,
        RankedSearchEnv,
        RankedSearchVectorEnv,
        RawSearchEnv,
        RawSearchVectorEnv,
        ScoredSearchEnv,
        ScoredSearchVectorEnv,
        SearchEnv,
        SearchVectorEnv,
    )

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

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "SearchEnv": "anomaly_gym.search.envs",
        "SearchVectorEnv": "anomaly_gym.search.envs",
        "FlaggingEnv": "anomaly_gym.search.envs",
        "FlaggingVectorEnv": "anomaly_gym.search.envs",
        "RankedSearchEnv": "anomaly_gym.search.envs",
        "RankedSearchVectorEnv": "anomaly_gym.search.envs",
        "ScoredSearchEnv": "anomaly_gym.search.envs",
        "ScoredSearchVectorEnv": "anomaly_gym.search.envs",
        "RawSearchEnv": "anomaly_gym.search.envs",
        "RawSearchVectorEnv": "anomaly_gym.search.envs",
        "HypothesisTestEnv": "anomaly_gym.hypotheses.envs",
        "HypothesisTestVectorEnv": "anomaly_gym.hypotheses.envs",
    },
)
