"""The distributions of each cell. Cells with the same f and the same g are of one kind."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anomaly_gym.distributions.base import Distribution, check_comparable
from anomaly_gym.distributions.modes import (
    Modes,
    TargetDistribution,
    as_target_distribution,
    chain_of,
    distance,
)
from anomaly_gym.support.checks import InputError, how_many, read_up_to

MAX_DISTRIBUTIONS = 10_000
"""The most kinds of cell, times their modes."""

PerCell = TargetDistribution | tuple[TargetDistribution, ...]
ByKind = tuple[tuple[Distribution, ...], ...]


class Kinds(NamedTuple):
    pairs: tuple[tuple[Distribution, TargetDistribution], ...]
    of_cell: NDArray[np.uint16]
    # For each kind: f, and then each mode's distribution. A kind with fewer modes is padded with f.
    distributions: ByKind

    @property
    def num_modes(self) -> int:
        return len(self.distributions[0]) - 1


def checked_distributions(name: str, value: Any, cells: int) -> Any:
    """A distribution, or a tuple with one for each cell if they differ."""
    if isinstance(value, str | bytes | Mapping | set) or not np.iterable(value):
        return _checked_distribution(name, name, value)
    given = read_up_to(value, cells)
    if len(given) != cells:
        raise InputError(
            f"{name} must be one distribution, or a list with one for each of the {cells:,} cells "
            f"(num_cells), got a list of {how_many(value, given, cells)}"
        )
    keys = [each if isinstance(each, str) else id(each) for each in given]
    known: dict[object, TargetDistribution] = {}
    for cell, key in enumerate(keys):
        if key not in known:
            known[key] = _checked_distribution(name, f"{name} of cell {cell}", given[cell])
    distributions = tuple(known[key] for key in keys)
    return distributions if len(set(known.values())) > 1 else distributions[0]


def _checked_distribution(name: str, place: str, value: object) -> TargetDistribution:
    try:
        distribution = as_target_distribution(value)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if name == "f" and isinstance(distribution, Modes):
        raise InputError(
            f"{place}: only a target has modes (one_of or intermittent), so "
            f"{distribution._brief()} can be used for g but not for f"
        )
    return distribution


@functools.lru_cache(16)
def sort_into_kinds(f: Any, g: Any, cells: int) -> Kinds:
    each_f, each_g = (
        distributions if isinstance(distributions, tuple) else (distributions,) * cells
        for distributions in (f, g)
    )
    numbers: dict[tuple[Distribution, TargetDistribution], int] = {(each_f[0], each_g[0]): 0}
    of_cell = [0] * cells
    if isinstance(f, tuple) or isinstance(g, tuple):
        pairs = zip(each_f, each_g, strict=True)
        of_cell = [numbers.setdefault(pair, len(numbers)) for pair in pairs]
    rows = [
        (normal, *(mode or normal for mode in chain_of(target).laws)) for normal, target in numbers
    ]
    modes = max(map(len, rows)) - 1
    if len(rows) * modes > MAX_DISTRIBUTIONS:
        raise InputError(
            "the number of different pairs of f and g, times the number of modes, must be at most "
            f"{MAX_DISTRIBUTIONS:,}, got {len(rows):,} x {modes}"
        )
    distributions = tuple(row + row[:1] * (1 + modes - len(row)) for row in rows)
    return Kinds(tuple(numbers), np.array(of_cell, np.uint16), distributions)


def least_distance(kinds: Kinds) -> tuple[float, str]:
    """That of the cell which is hardest to read, and its f and g in words. They must differ."""
    found = []
    for kind, (f, g) in enumerate(kinds.pairs):
        try:
            for distribution in kinds.distributions[kind][1:]:
                check_comparable(f, distribution)
            found.append(distance(f, g))
            if found[-1] < 1e-28:
                cause = "can be" if isinstance(g, Modes) else "are"
                raise InputError(
                    f"f and g must differ, but {f._brief()} and {g._brief()} {cause} the same "
                    "distribution"
                )
        except InputError as error:
            raise InputError(f"{_place(kinds, kind)}{error}") from None
    f, g = kinds.pairs[kind := int(np.argmin(found))]
    return found[kind], f"{_place(kinds, kind)}f = {f._brief()} and g = {g._brief()}"


def _place(kinds: Kinds, kind: int) -> str:
    return f"in cell {np.argmax(kinds.of_cell == kind)}, " if len(kinds.pairs) > 1 else ""


def as_text(distributions: PerCell) -> str | list[str]:
    return [*map(str, distributions)] if isinstance(distributions, tuple) else str(distributions)


def in_brief(distributions: PerCell) -> str:
    return (
        f"{distributions[0]._brief()}, ... by cell"
        if isinstance(distributions, tuple)
        else distributions._brief()
    )
