"""The usual kinds of hypothesis test, each as the keywords of a `HypothesisTest`.

The class's methods `of`, `tree`, `pooled` and `subsets` call these, and document the arguments.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from anomaly_gym.distributions import Bernoulli, Categorical, Distribution, Normal
from anomaly_gym.distributions.modes import chain_of
from anomaly_gym.hypotheses.table import MAX_HYPOTHESES, check_size, is_list, read_within_limit
from anomaly_gym.search.problem import Problem, count_range, kinds_of, refuse_wider
from anomaly_gym.support.checks import InputError, read_up_to, shown, whole_number

Keywords = dict[str, Any]
Cells = tuple[int, ...]

MAX_JOINT_VALUES = 4096
_LONGEST_SET = 100_000
_DILUTION, _DIGITS = 0.25, 4


def diluted_normal(size: int) -> Distribution:
    """A group's signal fades with the fourth root of its size."""
    return Normal(round(2 / size**_DILUTION, _DIGITS), 1)


def diluted_assay(defective: int, size: int) -> Distribution:
    """Positive 5% of the time for a clean pool, and 95% for a wholly defective one."""
    return Bernoulli(round(0.05 + 0.9 * (defective / size) ** _DILUTION, _DIGITS))


def tree(num_cells: int, f: Any, g: Any) -> Keywords:
    cells = whole_number("num_cells", num_cells, 2, MAX_HYPOTHESES)
    sizes = [2**level for level in range((cells - 1).bit_length())]
    nodes = (range(cells)[at : at + size] for size in sizes for at in range(0, cells, size))
    groups = list(dict.fromkeys(nodes))
    check_size(cells, len(groups))

    @functools.cache
    def outcome(holds_target: bool, size: int) -> Any:
        choice = g if holds_target else f
        return choice(size) if callable(choice) and not hasattr(choice, "support") else choice

    return {
        "laws": [[outcome(cell in group, len(group)) for group in groups] for cell in range(cells)],
        "hypotheses": [_named([cell]) for cell in range(cells)],
        "experiments": [_named(group) for group in groups],
    }


def pooled(
    num_items: int, most_defective: int, largest_pool: int, law: Callable[[int, int], Any]
) -> Keywords:
    items = whole_number("num_items", num_items, 1, MAX_HYPOTHESES)
    counts = range(1 + whole_number("most_defective", most_defective, 1, items, "num_items"))
    sizes = range(1, 1 + whole_number("largest_pool", largest_pool, 1, items, "num_items"))
    if not callable(law):
        raise InputError(f"law must be a function of (defective, size), got {shown(law)}")
    check_size(_count_sets(items, counts), _count_sets(items, sizes))
    sets, pools = _sets(items, counts), _sets(items, sizes)
    known = functools.cache(law)
    return {
        "laws": [[known(len({*bad} & {*pool}), len(pool)) for pool in pools] for bad in sets],
        "hypotheses": [_named(bad, "item") for bad in sets],
        "experiments": [_named(pool, "item") for pool in pools],
    }


def subsets(num_cells: int, sets: Any, f: Any, g: Any) -> Keywords:
    cells = whole_number("num_cells", num_cells, 1, MAX_HYPOTHESES)
    listed = read_within_limit(sets, "hypotheses") if np.iterable(sets) else [sets]
    if not all(map(np.iterable, listed)):
        raise InputError(
            f"sets must list sets of cells, as in [(), (0,), (0, 1)], got {shown(sets)}"
        )
    check_size(len(listed), cells)
    listed = [_set_of_cells(chosen, cells) for chosen in listed]
    normal = read_up_to(f, cells) if is_list(f) else [f] * cells
    target = read_up_to(g, cells) if is_list(g) else [g] * cells
    if not len(normal) == len(target) == cells:
        raise InputError(
            f"f and g must each be one distribution, or a list of {cells:,} with one for each "
            f"cell, got f = {shown(f)} and g = {shown(g)}"
        )
    return {
        "laws": [
            [(target if n in chosen else normal)[n] for n in range(cells)] for chosen in listed
        ],
        "prior": list(sets.values()) if isinstance(sets, Mapping) else None,
        "hypotheses": [_named(sorted(chosen)) for chosen in listed],
        "experiments": [_named([cell]) for cell in range(cells)],
    }


def of_search(problem: Problem) -> Keywords:
    """A target of unknown strength is a hypothesis for each strength, with one answer."""
    refuse_wider(problem, "HypothesisTest.of", "a switch_cost", "an onset_rate")
    cells = problem.num_cells
    kinds = kinds_of(problem)
    for _, g in kinds.pairs:
        moves = chain_of(g).moves
        if not np.array_equal(moves, np.eye(len(moves))):
            raise InputError("HypothesisTest.of is not defined for an intermittent target")
    fewest, most = count_range(problem)
    counts = range(fewest, most + 1)
    sizes = [problem.num_probes]
    check_size(_count_sets(cells, counts, kinds.num_modes), _count_sets(cells, sizes))

    probes = _sets(cells, sizes)
    pairs = [kinds.pairs[kind] for kind in kinds.of_cell]
    strengths = [list(zip(*chain_of(g)[:2], strict=True)) for _, g in pairs]
    weights = np.log(problem.prior or np.ones(cells))
    joint = functools.cache(_joint)
    rows, prior, answers = [], [], []
    for count in counts:
        sets = _sets(cells, [count])
        logs = np.array([weights[list(targets)].sum() for targets in sets])
        for targets, chance in zip(sets, np.exp(logs - np.logaddexp.reduce(logs)), strict=True):
            for drawn in itertools.product(*(strengths[cell] for cell in targets)):
                g_of = {cell: g for cell, (g, _) in zip(targets, drawn, strict=True)}
                each = [tuple(g_of.get(cell, pairs[cell][0]) for cell in probe) for probe in probes]
                rows.append([joint(parts, kinds.distributions) for parts in each])
                prior.append(chance * math.prod(share for _, share in drawn))
                answers.append(_named(targets))
    return {
        "laws": rows,
        "prior": prior,
        "cost": problem.cost,
        "answers": answers if len(set(answers)) < len(answers) else None,
        "hypotheses": answers,
        "experiments": [_named(probe) for probe in probes],
        "max_steps": problem.max_steps,
    }


def _set_of_cells(entries: Iterable[Any], cells: int) -> set[int]:
    """A cell may be listed more than once."""
    listed = read_up_to(entries, _LONGEST_SET)
    found = {whole_number("a cell", cell, 0, cells - 1) for cell in listed}
    if len(listed) > _LONGEST_SET:
        raise InputError(f"a set may list up to {_LONGEST_SET:,} cells, but one lists more")
    return found


def _joint(parts: Sequence[Distribution], by_kind: Any) -> Distribution:
    """Independent measurements as one, whose value numbers their combinations."""
    if len(parts) == 1:
        return parts[0]
    every = [each for row in by_kind for each in row]
    values = np.unique(np.concatenate([each.nodes()[0] for each in every]))
    if not all(each.discrete for each in every) or len(values) ** len(parts) > MAX_JOINT_VALUES:
        raise InputError(
            "an experiment has one outcome, so with num_probes above 1 the distributions must be "
            f"discrete, with at most {MAX_JOINT_VALUES:,} combinations of values in a step. Use "
            "num_probes=1, or distributions with few values, such as bernoulli or categorical"
        )
    chances = functools.reduce(np.kron, [np.exp(each.log_density(values)) for each in parts])
    return Categorical(chances / chances.sum())


def _count_sets(items: int, sizes: Iterable[int], kinds: int = 1) -> int:
    """The number of such sets, if each member has one of so many `kinds`."""
    total = 0
    for size in sizes:
        total += math.comb(items, size) * kinds**size
        if total > 10**15:
            raise InputError(
                "these settings would give more than 1e15 hypotheses or experiments, but a "
                f"hypothesis test takes up to {MAX_HYPOTHESES:,} of each"
            )
    return total


def _sets(items: int, sizes: Iterable[int]) -> list[Cells]:
    return [chosen for size in sizes for chosen in itertools.combinations(range(items), size)]


def _named(cells: Sequence[int], word: str = "cell") -> str:
    if len(cells) < 2:
        return f"{word} {cells[0]}" if cells else "none"
    if len(cells) > 2 and cells[-1] - cells[0] == len(cells) - 1:
        return f"{word}s {cells[0]}-{cells[-1]}"
    listed = ", ".join(map(str, cells))
    return f"{word}s {listed}" if len(listed) < 80 else f"{word}s #{hash(tuple(cells)):x}"
