"""Speed and memory, as ratios measured side by side in one run.

    python scripts/benchmark.py [SECTION ...]

Run it on an idle machine. It exits with 1 if a ratio misses its target.
"""

import argparse
import importlib.metadata
import os
import platform
import sys

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"  # Before NumPy loads.


def main() -> int:
    from benchmarks import (
        fitting,
        footprint,
        monitoring,
        released,
        rendering,
        scoring,
        solver,
        speed,
        tables,
        training,
    )

    sections = {
        "speed": speed.against_cartpole,
        "steps": speed.steps,
        "wider": speed.wider,
        "flagging": speed.flagging,
        "workers": speed.workers,
        "scoring": scoring.scoring,
        "tests": scoring.hypothesis_tests,
        "training": training.vec_env,
        "solver": solver.solver,
        "bounds": solver.bounds,
        "brackets": solver.brackets,
        "rendering": rendering.rendering,
        "fitting": fitting.fitting,
        "containers": tables.containers,
        "monitoring": monitoring.monitoring,
        "memory": footprint.memory,
        "startup": footprint.startup,
        "cold": released.first_compare,
        "released": released.steps_and_training,
    }
    parser = argparse.ArgumentParser(description="Speed and memory, as ratios from one run.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)} (default: all)")
    chosen = parser.parse_args().sections or list(sections)
    for name in set(chosen) - set(sections):
        parser.error(f"unknown section {name!r}; choose from {', '.join(sections)}")

    versions = (f"{name} {importlib.metadata.version(name)}" for name in ("gymnasium", "numba"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(versions))
    missed = 0
    for name in chosen:
        print(f"\n{name}", flush=True)
        for result in sections[name]():
            print(result, flush=True)
            missed += result.missed
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
