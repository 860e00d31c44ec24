"""Speed and memory, held against the released commit and against other libraries.

    python scripts/benchmark.py [WORD ...]

Run it on an idle machine. It prints a Markdown table for each group of rows, and exits with 1 if a
row fails or misses a target. The rows are in benchmarks/cases.py.
"""

import argparse
import importlib.metadata
import os
import platform
import sys
import time
import traceback
from collections.abc import Sequence

from benchmarks.measuring import RELEASED, Bench, Case, Ratio, Result, open_bench


def main() -> int:
    # The measuring processes import this file before they choose their version of the library, so
    # nothing at its top may import the library.
    from benchmarks.cases import GROUPS, ONLY_IF_NAMED

    parser = argparse.ArgumentParser(description=f"Speed and memory, beside those of {RELEASED}.")
    parser.add_argument(
        "words",
        nargs="*",
        metavar="WORD",
        help=f"a group ({', '.join(GROUPS)}), or a part of a row's name. "
        f"By default, every group but {ONLY_IF_NAMED}",
    )
    parser.add_argument(
        "--once",
        action="store_true",
        help="only check that the rows run: one round, with no warm-up and no targets",
    )
    options = parser.parse_args()
    for word in options.words:
        if not choose(GROUPS, [word]):
            parser.error(f"no row has {word!r} in its name, and the groups are {', '.join(GROUPS)}")
    words = options.words or [group for group in GROUPS if group != ONLY_IF_NAMED]

    versions = (f"{name} {importlib.metadata.version(name)}" for name in ("gymnasium", "numba"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(versions), flush=True)
    with open_bench() as bench:
        return run(bench, choose(GROUPS, words), options.once)


def choose(groups: dict[str, list[Case]], words: Sequence[str]) -> dict[str, list[Case]]:
    """The groups that the words name, and the rows whose names hold any of the other words."""
    parts = [word.lower() for word in words if word not in groups]
    chosen = {}
    for group, cases in groups.items():
        if group in words:
            chosen[group] = cases
        elif found := [case for case in cases if any(part in case.name.lower() for part in parts)]:
            chosen[group] = found
    return chosen


def run(bench: Bench, groups: dict[str, list[Case]], once: bool) -> int:
    """Print each row as soon as it is measured, and return the exit status."""
    start = time.perf_counter()
    total = sum(map(len, groups.values()))
    done = 0
    faults = []
    for group, cases in groups.items():
        print(f"\n{group}\n\n| workload | figure | over {RELEASED} | against a peer |")
        print("|---|---|---|---|", flush=True)
        for case in cases:
            done += 1
            show_status(f"Measuring row {done} of {total}: {case.name}")
            try:
                result = bench.check(case) if once else bench.measure(case)
            except Exception:
                show_status("")
                traceback.print_exc()
                print(f"| {case.name} | **failed** | | |", flush=True)
                faults.append(f"Failed: {case.name}")
                continue
            show_status("")
            print(markdown_row(case, result), flush=True)
            if result.missed:
                faults.append(f"Missed after {result.rounds} rounds: {case.name}")

    minutes = (time.perf_counter() - start) / 60
    verdict = "ran" if once else "met their targets"
    print(f"\n{total - len(faults)} of {total} rows {verdict}, in {minutes:.1f} minutes.")
    for fault in faults:
        print(fault)
    return 1 if faults else 0


def markdown_row(case: Case, result: Result) -> str:
    figure = case.unit(result.cost)
    if result.note:
        figure += f"; {result.note}"
    released = peer = ""
    if result.released:
        released = f"{result.released.value:.2f}{target_of(result.released)}"
    if case.peer and result.peer:
        relation = "as much as" if case.peer.at_most else "as fast as"
        peer = f"{result.peer.value:.3g} times {relation} {case.peer.name}{target_of(result.peer)}"
        if result.peer.missed and result.peer_of_released:
            peer += f"; {RELEASED} has {result.peer_of_released.value:.3g}"
    return f"| {case.name} | {figure} | {released} | {peer} |"


def target_of(ratio: Ratio) -> str:
    verdict = ", **missed**" if ratio.missed else ""
    if ratio.at_most is not None:
        return f" (≤ {ratio.at_most:g}{verdict})"
    if ratio.at_least is not None:
        return f" (≥ {ratio.at_least:g}{verdict})"
    return ""


def show_status(text: str) -> None:
    """Replace the last line of a terminal. Elsewhere, the finished rows show the progress."""
    if sys.stderr.isatty():
        width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        print(f"\r\033[K{text[: width - 1]}", end="", file=sys.stderr, flush=True)


if __name__ == "__main__":
    sys.exit(main())
