import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from anomaly_gym.support import compiled

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
compiled.PYTHON_SECONDS = 0  # What a test runs must not depend on the time.
matplotlib.use("Agg")  # As without a screen.
os.environ["OMP_NUM_THREADS"] = "1"  # Torch's threads wait busily for a core that another test has.


@pytest.fixture(autouse=True, scope="session")
def cache_of_their_own(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ANOMALY_GYM_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
