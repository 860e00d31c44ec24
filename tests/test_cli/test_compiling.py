"""The helper of a first `compare`. The command would not notice if it failed."""

import json
import subprocess
import sys

from anomaly_agents.bounds import lower_bound
from anomaly_gym import Problem


def test_the_helper_leaves_the_problems_bound_in_the_cache(monkeypatch, tmp_path):
    problem = Problem(3, cost=0.05)
    expected = lower_bound.bound_with(problem, lower_bound.QUICK)

    monkeypatch.setenv("ANOMALY_GYM_CACHE", str(tmp_path))
    helper = [sys.executable, "-m", "anomaly_cli.compiling"]
    subprocess.run(helper, input=json.dumps(problem.to_dict()), text=True, check=True)

    monkeypatch.delattr(lower_bound, "bound_with")  # It can then come only from the cache.
    assert lower_bound.quick_bound(problem) == expected
