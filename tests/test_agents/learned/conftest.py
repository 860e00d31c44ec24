import numpy as np
import pytest

from anomaly_gym.search.engine import Engine


@pytest.fixture
def seeds_played(monkeypatch):
    """A list that gains every seed which a search's engine is given."""
    seeds, seed = [], Engine.seed

    def noting(self, rows, words, *rest):
        seeds.extend(np.ravel(words).tolist())
        seed(self, rows, words, *rest)

    monkeypatch.setattr(Engine, "seed", noting)
    return seeds
