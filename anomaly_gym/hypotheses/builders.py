"""The keywords of the usual kinds of hypothesis test."""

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
    def law(holds_target: bool, size: int) -> Any:
        given = g if holds_target else f
        return given(size) if callable(given) and not hasattr(given, "support") else given

    return {
        "laws": [[law(cell in group, len(group)) for group in groups] for cell in range(cells)],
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
    sets, pools, known = _sets(items, counts), _sets(items, sizes), functools.cache(law)
    return {
        "laws": [[known(len({*own} & {*pool}), len(pool)) for pool in pools] for own in sets],
        "hypotheses": [_named(own, "item") for own in sets],
        "experiments": [_named(pool, "item") for pool in pools],
    }


def subsets(num_cells: int, sets: Any, f: Any, g: Any) -> Keywords:
    cells = whole_number("num_cells", num_cells, 1, MAX_HYPOTHESES)
    listed = read_within_limit(sets, "hypotheses") if np.iterable(sets) else [sets]
    if not all(map(np.iterable, listed)):
        raise InputError(f"sets must list sets of cells, as in [(), (0,), (0, 1)]: {shown(sets)}")
    check_size(len(listed), cells)
    listed = [_set_of_cells(own, cells) for own in listed]
    normal, target = (read_up_to(law, cells) if is_list(law) else [law] * cells for law in (f, g))
    if not len(normal) == len(target) == cells:
        raise InputError(f"f and g must each be one distribution, or a list of {cells:,}")
    return {
        "laws": [[(target if n in own else normal)[n] for n in range(cells)] for own in listed],
        "prior": list(sets.values()) if isinstance(sets, Mapping) else None,
        "hypotheses": [_named(sorted(own)) for own in listed],
        "experiments": [_named([cell]) for cell in range(cells)],
    }


def _set_of_cells(given: Iterable[Any], cells: int) -> set[int]:
    """A cell may be listed more than once."""
    listed = read_up_to(given, _LONGEST_SET)
    found = {whole_number("a cell", cell, 0, cells - 1) for cell in listed}
    if len(listed) > _LONGEST_SET:
        raise InputError(f"a set may list up to {_LONGEST_SET:,} cells, but one lists more")
    return found


def of_search(problem: Problem) -> Keywords:
    """A target of unknown strength is a hypothesis for each, with one answer."""
    refuse_wider(problem, "a table of laws", "a switch_cost", "an onset_rate")
    (fewest, most), cells, kinds = count_range(problem), problem.num_cells, kinds_of(problem)
    if any(not np.array_equal(m := chain_of(g).moves, np.eye(len(m))) for _, g in kinds.pairs):
        raise InputError("a table of laws is not defined for an intermittent target")
    counts, sizes = range(fewest, most + 1), [problem.num_probes]
    check_size(_count_sets(cells, counts, kinds.num_modes), _count_sets(cells, sizes))
    pairs, probes = [kinds.pairs[kind] for kind in kinds.of_cell], _sets(cells, sizes)
    strengths = [list(zip(*chain_of(g)[:2], strict=True)) for _, g in pairs]
    weights, joint = np.log(problem.prior or np.ones(cells)), functools.cache(_joint)
    rows, prior, answers = [], [], []
    for count in counts:
        sets = _sets(cells, [count])
        logs = np.array([weights[list(own)].sum() for own in sets])
        for own, chance in zip(sets, np.exp(logs - np.logaddexp.reduce(logs)), strict=True):
            for drawn in itertools.product(*(strengths[cell] for cell in own)):
                laws = {cell: law for cell, (law, _) in zip(own, drawn, strict=True)}
                each = [tuple(laws.get(cell, pairs[cell][0]) for cell in probe) for probe in probes]
                rows.append([joint(parts, kinds.laws) for parts in each])
                prior.append(chance * math.prod(share for _, share in drawn))
                answers.append(_named(own))
    return {
        "laws": rows,
        "prior": prior,
        "cost": problem.cost,
        "answers": answers if len(set(answers)) < len(answers) else None,
        "hypotheses": answers,
        "experiments": [_named(probe) for probe in probes],
        "max_steps": problem.max_steps,
    }


def _joint(parts: Sequence[Distribution], laws: Any) -> Distribution:
    """Independent measurements as one, whose value numbers their combinations."""
    if len(parts) == 1:
        return parts[0]
    every = [law for row in laws for law in row]
    values = np.unique(np.concatenate([law.nodes()[0] for law in every]))
    if not all(law.discrete for law in every) or len(values) ** len(parts) > MAX_JOINT_VALUES:
        raise InputError(
            "an experiment has one outcome, so with num_probes above 1 the laws must be discrete, "
            f"with at most {MAX_JOINT_VALUES:,} combinations of values in a step"
        )
    chances = functools.reduce(np.kron, [np.exp(law.log_density(values)) for law in parts])
    return Categorical(chances / chances.sum())


def _count_sets(items: int, sizes: Iterable[int], kinds: int = 1) -> int:
    """Exact while it is of a size to be shown."""
    total = 0
    for size in sizes:
        total += math.comb(items, size) * kinds**size
        if total > 10**15:
            raise InputError("that makes a table with over 1e15 hypotheses or experiments")
    return total


def _sets(items: int, sizes: Iterable[int]) -> list[Cells]:
    return [own for size in sizes for own in itertools.combinations(range(items), size)]


def _named(cells: Sequence[int], word: str = "cell") -> str:
    if len(cells) < 2:
        return f"{word} {cells[0]}" if cells else "none"
    if len(cells) > 2 and cells[-1] - cells[0] == len(cells) - 1:
        return f"{word}s {cells[0]}-{cells[-1]}"
    listed = ", ".join(map(str, cells))
    return f"{word}s {listed}" if len(listed) < 80 else f"{word}s #{hash(tuple(cells)):x}"
