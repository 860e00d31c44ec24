"""The parts of scripts/benchmark.py: the workloads, the table of cases, and the measuring."""
