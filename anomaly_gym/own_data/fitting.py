"""`fit`: from labelled rows to a model.

It estimates f and g as bins, as categories or in a parametric family. Then it warns where the
model will mislead.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anomaly_gym.distributions import Bernoulli, Distribution, Exponential, Normal, Poisson
from anomaly_gym.distributions.base import log_likelihood_ratio, squared_hellinger
from anomaly_gym.distributions.fitted import Bins, Categories, blend
from anomaly_gym.distributions.from_scipy import by_name
from anomaly_gym.pictures.figure_files import check_plot_path, save_figure
from anomaly_gym.search.model import Model
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, shown, unknown_name, whole_number
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.labelled import Labelled, normal_labels, read_labelled
from anomaly_gym.tables.table import FilePath

MAX_CLASSES = 1000
"""The most bins or categories."""

_ALIASES = {"categorical": "categories", "gaussian": "normal", "lognorm": "lognormal"}
_FEW_ROWS = 30
_WEAK_NATS = 0.05
_STRONG_CORRELATION = 0.3
_CORRELATION_ROWS = 100_000
_MOST_DEFAULT_BINS = 16

_Pair = tuple[Distribution, Distribution]


def fit(
    data: FilePath | pd.DataFrame | Mapping[str, Any],
    value: str,
    label: str,
    normal: object,
    *,
    family: str | None = None,
    bins: int | None = None,
    plot: FilePath | None = None,
    progress: bool | None = None,
    **hints: Any,
) -> Model:
    """Estimate the distributions f and g from a table of labelled measurements.

    f is the distribution of a measurement at a normal cell, and it is fitted to the rows with
    a `normal` label. g is the distribution at an anomalous cell, and it is fitted to all other
    labelled rows. Pass the result to `Problem` as `model=`.

    Rows without a value or a label are skipped, with a warning. `fit` also warns if a class has
    fewer than 30 rows, if the two classes barely differ, or if consecutive rows are strongly
    correlated.

    Args:
        data: The table, as the path of a file, a DataFrame, or a dict of columns. A file may be
            CSV or similar text, JSON Lines, Excel or Parquet, of up to 1 GB.
        value: The name of the column that holds the measurements.
        label: The name of the column that holds the labels.
        normal: The label of the normal rows, or a list of such labels. Letter case does not
            matter. Pass "" if a blank label means normal.
        family: The form of f and g. "bins" fits a histogram, and "categories" fits a
            probability for each distinct name. The parametric families are "normal",
            "exponential", "gamma", "lognormal", "poisson" and "bernoulli". None chooses "bins"
            for numbers and "categories" for text.
        bins: The largest number of bins, from 2 to 1,000. None means 16, or fewer if a class
            has under 256 rows. It applies only to the family "bins".
        plot: The path at which to save a picture of the fit, such as "fit.png". None draws no
            picture.
        progress: Whether to show progress on standard error while a large file is read. None
            shows it in a terminal or a notebook.
        **hints: Keywords that say how to read the table. Whatever you leave out is guessed.

            - `encoding` is the text encoding, such as "cp1250".
            - `sheet` is the name of a sheet in a workbook, or its number, counted from 1.
            - `delimiter` separates the fields. It is "comma", "semicolon", "tab", "bar",
              "space", or any single ASCII character other than a double quote or a line end.
            - `header` is the number of the line that names the columns, counted from 1, or
              "none" if there is no such line.
            - `decimal` is the decimal mark, "point" or "comma".
            - `unit` is the unit to convert to, such as "ms", for values that are written with
              units. "none" drops the units without converting.
            - `missing` is a word or a code that stands for a missing value, or a list of them.
              It replaces the guesses, such as -9999. "none" turns the guesses off.
            - `time` is the name of the time column, or "none". Times are used only to
              recognise rows that were recorded twice, which are dropped.
            - `order` can be set to "file" to keep those repeated rows.

    Returns:
        The fitted `Model`.

    Raises:
        ValueError: If the table cannot be read, if a column is missing, if either class has no
            rows, or if the family cannot describe the values.

    Example:
        >>> import numpy as np
        >>> from anomaly_gym import Problem, fit
        >>> rng = np.random.default_rng(0)
        >>> is_faulty = rng.random(2000) < 0.3
        >>> rows = {
        ...     "load": rng.normal(2.0 * is_faulty),
        ...     "state": np.where(is_faulty, "fault", "ok"),
        ... }
        >>> model = fit(rows, value="load", label="state", normal="ok")
        >>> model.family, model.normal_rows, model.target_rows
        ('bins', 1396, 604)
        >>> problem = Problem(num_cells=4, model=model)
        >>> print(f"D(g||f) = {problem.g.divergence(problem.f):.2f} nats")
        D(g||f) = 1.74 nats
    """
    if family is not None:
        family = str(family).strip().lower()
        family = _ALIASES.get(family, family)
        known = ("bins", "categories", *_PARAMETRIC)
        if family not in known:
            raise unknown_name("family", family, known)
    if bins is not None:
        bins = whole_number("bins", bins, 2, MAX_CLASSES)
        family = family or "bins"
        if family != "bins":
            raise InputError(
                f"bins={bins} does not go with the family {family}. Leave out either the number "
                "of bins or the family"
            )
    if plot is not None:
        check_plot_path(Path(plot))

    numeric = None if family is None else family != "categories"
    rows = read_labelled(
        data, value, label, normal, Hints.of(hints), numeric=numeric, progress=progress
    )
    if family is None:
        family = "bins" if rows.names is None else "categories"
    f, g = _estimate(rows, family, bins, value)
    model = Model(
        f=f,
        g=g,
        family=family,
        value=str(value),
        label=str(label),
        normal=normal_labels(normal),
        normal_rows=len(rows.normal),
        target_rows=len(rows.target),
        skipped_rows=rows.skipped,
        unit=rows.unit,
    )
    samples = rows.normal, rows.target
    if rows.names is not None:
        places = np.array([f._encode(name) for name in rows.names])
        samples = places[rows.normal.astype(np.int64)], places[rows.target.astype(np.int64)]
    for warning in filter(None, (_few_rows(model), _alike(model), _correlated(model, samples))):
        warnings.warn(warning, stacklevel=2)
    if plot is not None:
        from anomaly_gym.own_data.pictures import fit_figure

        save_figure(fit_figure(model, *samples), Path(plot))
    return model


def _estimate(rows: Labelled, family: str, bins: int | None, value: str) -> _Pair:
    first = rows.normal[0]
    if (rows.normal == first).all() and (rows.target == first).all():
        only = float(first) if rows.names is None else rows.names[int(first)]
        raise InputError(
            f"column {shown(value)} is {shown(only)} in every row, so it cannot tell normal rows "
            "from anomalous ones"
        )
    if rows.names is not None:
        return _fit_categories(rows.normal, rows.target, rows.names)
    if family == "bins":
        return _fit_bins(rows.normal, rows.target, bins)
    return _fit_parametric(rows.normal, rows.target, family)


def _fit_bins(normal: Floats, target: Floats, bins: int | None) -> _Pair:
    """Bins that hold about equal shares of an even mixture of the classes."""
    samples = np.sort(normal), np.sort(target)
    if bins is None:
        fewest_rows = min(map(len, samples))
        bins = min(max(math.isqrt(fewest_rows), 2), _MOST_DEFAULT_BINS)
    starts = _bin_starts(samples, bins)
    counts = [np.diff(np.searchsorted(each, starts), append=len(each)) for each in samples]
    f_shares, g_shares = _smoothed(counts)
    return Bins(starts, f_shares), Bins(starts, g_shares)


def _bin_starts(samples: tuple[Floats, Floats], bins: int) -> Floats:
    """Each bin takes its share of what is left, so a value that fills several wastes none."""
    distinct = [each[np.append(True, each[1:] != each[:-1])] for each in samples]
    if max(map(len, distinct)) <= bins and len(values := np.union1d(*distinct)) <= bins:
        return values
    values = np.union1d(*(each[:: len(each) // (100 * bins) + 1] for each in samples))
    values = np.union1d(values, [each[-1] for each in samples])
    below = sum(np.searchsorted(each, values) / len(each) for each in samples) / 2
    assert isinstance(below, np.ndarray)
    places = [0]
    while len(places) < bins and places[-1] < len(values) - 1:
        used = below[places[-1]]
        goal = used + (1 - used) / (bins + 1 - len(places))
        places.append(places[-1] + 1 + int(np.abs(below[places[-1] + 1 :] - goal).argmin()))
    return values[places]


def _fit_categories(normal: Floats, target: Floats, names: list[str]) -> _Pair:
    counts = [np.bincount(each.astype(np.int64), minlength=len(names)) for each in (normal, target)]
    seen = np.flatnonzero(counts[0] + counts[1])
    if len(seen) > MAX_CLASSES:
        raise InputError(
            f"the values have {len(seen):,} categories, but the limit is {MAX_CLASSES:,}. The "
            f"first are {[names[place] for place in seen[:3]]}"
        )
    f_shares, g_shares = _smoothed([np.append(each[seen], 0) for each in counts])
    kept = [names[place] for place in seen]
    return Categories(kept, f_shares), Categories(kept, g_shares)


def _smoothed(counts: list[Ints]) -> list[Floats]:
    """Both classes get the same extra share everywhere: half a row of the smaller class.

    So what neither class showed is no evidence, however unequal their sizes are.
    """
    extra = 0.5 / min(each.sum() for each in counts)
    return [(each / each.sum() + extra) / (1 + extra * len(each)) for each in counts]


class _Family(NamedTuple):
    estimate: Callable[[Floats], Distribution]
    allows: Callable[[Floats], np.ndarray]
    needs: str


def _spread(values: Floats) -> float:
    if values.min() == values.max():
        raise InputError("they are all the same")
    return float(values.std())


def _gamma(values: Floats) -> Distribution:
    from scipy import stats

    _spread(values)
    shape, _, scale = stats.gamma.fit(values, floc=0)
    return by_name("gamma", [shape], {"scale": scale})


def _lognormal(values: Floats) -> Distribution:
    logs = np.log(values)
    return by_name("lognorm", [_spread(logs)], {"scale": math.exp(logs.mean())})


def _exponential(values: Floats) -> Distribution:
    if not values.any():
        raise InputError("they are all 0")
    return Exponential(1 / values.mean())


# By maximum likelihood. The discrete ones add half a count, so that they rule nothing out.
_PARAMETRIC = {
    "normal": _Family(lambda y: Normal(y.mean(), _spread(y)), np.isfinite, "finite values"),
    "exponential": _Family(_exponential, lambda y: y >= 0, "values of 0 or more"),
    "gamma": _Family(_gamma, lambda y: y > 0, "positive values"),
    "lognormal": _Family(_lognormal, lambda y: y > 0, "positive values"),
    "poisson": _Family(
        lambda y: Poisson((y.sum() + 0.5) / len(y)),
        lambda y: (y >= 0) & (y == np.floor(y)),
        "whole numbers of 0 or more",
    ),
    "bernoulli": _Family(
        lambda y: Bernoulli((y.sum() + 0.5) / (len(y) + 1)),
        lambda y: (y == 0) | (y == 1),
        "values of 0 or 1",
    ),
}


def _fit_parametric(normal: Floats, target: Floats, name: str) -> _Pair:
    """Estimate f and g, and blend each with a trace of the other.

    The trace bounds the evidence of one value, since n rows cannot vouch for odds far beyond n.
    """
    family = _PARAMETRIC[name]
    fitted = []
    for kind, values in (("normal", normal), ("anomalous", target)):
        try:
            if not (allowed := family.allows(values)).all():
                raise InputError(
                    f"this family needs {family.needs}, but one is {values[~allowed][0]:g}"
                )
            fitted.append(family.estimate(values))
        except InputError as error:
            raise InputError(
                f"cannot fit the family {name} to the {kind} values: {error}. Try the family "
                "bins, which accepts any numbers"
            ) from None
    share = 0.5 / (min(len(normal), len(target)) + 1)
    return blend(fitted[0], fitted[1], share), blend(fitted[1], fitted[0], share)


def _few_rows(model: Model) -> str | None:
    count, kind = min((model.normal_rows, "normal"), (model.target_rows, "anomalous"))
    return f"the fit is rough: the {kind} rows number only {count}" if count < _FEW_ROWS else None


def _alike(model: Model) -> str | None:
    """A warning, if the classes barely differ.

    For equal classes of n and m rows, 8 H^2 n m / (n + m) is about chi-squared distributed, where H
    is the Hellinger distance.
    """
    sizes = (model.normal_rows, model.target_rows)
    free = len(model.f.parameters)
    statistic = 8 * squared_hellinger(model.f, model.g) * math.prod(sizes) / sum(sizes)
    largest = max(model.g.divergence(model.f), model.f.divergence(model.g))
    if statistic < free + 4 * math.sqrt(2 * free):
        cause = (
            "Chance alone could explain a difference of that size, so a search may give wrong "
            "answers at any threshold"
        )
    elif largest < _WEAK_NATS:
        cause = "A search will need very many measurements"
    else:
        return None
    return (
        f"the classes barely differ in column {shown(model.value)}: the larger of the two "
        f"Kullback-Leibler divergences between f and g is {largest:.2g} nats. {cause}"
    )


def _correlated(model: Model, samples: tuple[Floats, Floats]) -> str | None:
    """A warning, if consecutive rows of a class are correlated in rank or in evidence."""
    strongest = 0.0
    for sample in samples:
        values = sample[:_CORRELATION_ROWS]
        ranks = np.unique(values, return_inverse=True)[1].astype(np.float64)
        for series in (ranks, log_likelihood_ratio(model.f, model.g, values)):
            if np.ptp(series) > 1e-6:  # Less is rounding.
                centred = series - series.mean()
                correlation = float(np.sum(centred[1:] * centred[:-1]) / np.sum(centred**2))
                if abs(correlation) > max(abs(strongest), 4 / math.sqrt(len(values))):
                    strongest = correlation
    if abs(strongest) < _STRONG_CORRELATION:
        return None
    return (
        f"consecutive rows are strongly correlated ({strongest:.2f}). Agents assume that "
        "measurements are independent, so a live search may be wrong more often than a replay "
        "shows. If the file is merely sorted by value, ignore this warning. Otherwise, leave "
        "more time between measurements"
    )
