"""`fit`: from labelled rows to a model, with warnings where the model will mislead."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_gym.distributions.base import log_likelihood_ratio, squared_hellinger
from anomaly_gym.own_data import estimates
from anomaly_gym.pictures.figure_files import check_plot_path, save_figure
from anomaly_gym.search.model import Model
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, shown, unknown_name, whole_number
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.labelled import Labelled, normal_labels, read_labelled
from anomaly_gym.tables.table import FilePath

FAMILIES = ("bins", "categories", *estimates.FAMILIES)

_ALIASES = {"categorical": "categories", "gaussian": "normal", "lognorm": "lognormal"}
_FEW_ROWS = 30
_WEAK_NATS = 0.05
_STRONG_CORRELATION = 0.3
_CORRELATION_ROWS = 100_000


def fit(
    data: Any,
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
    """Fit f to the normal rows and g to all others.

    It warns of empty values, of few rows, of classes that barely differ, and of consecutive rows
    that are strongly correlated.

    Args:
        data: A file of up to 1 GB, a DataFrame, or a dict of columns.
        value, label: The names of the columns with the measurements and with their labels.
        normal: The label of normal rows, or a list of such labels.
        family: "bins" or "categories", which are the defaults for numbers and for text; or
            "normal", "exponential", "gamma", "lognormal", "poisson" or "bernoulli".
        bins: The most bins, from 2 to 1,000. By default 16, or fewer for a small class.
        plot: A file for a picture of the fit.
        progress: As for `evaluate`.
        hints: They overrule the reader's guesses, as the flags of the same names do: `decimal`,
            `encoding`, `sheet`, `delimiter`, `header`, `unit`, `missing`, `time` and `order`.
    """
    if family is not None:
        family = str(family).strip().lower()
        family = _ALIASES.get(family, family)
        if family not in FAMILIES:
            raise unknown_name("family", family, FAMILIES)
    if bins is not None:
        bins = whole_number("bins", bins, 2, estimates.MAX_CLASSES)
        if (family := family or "bins") != "bins":
            raise InputError(f"a number of bins does not go with the family {family}")
    if plot is not None:
        check_plot_path(Path(plot))

    numeric = None if family is None else family != "categories"
    rows = read_labelled(
        data, value, label, normal, Hints.of(hints), numeric=numeric, progress=progress
    )
    family = family or ("bins" if rows.names is None else "categories")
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
    for doubt in filter(None, (_few_rows(model), _alike(model), _correlated(model, samples))):
        warnings.warn(doubt, stacklevel=2)
    if plot is not None:
        from anomaly_gym.own_data.pictures import fit_figure

        save_figure(fit_figure(model, *samples), Path(plot))
    return model


def _estimate(rows: Labelled, family: str, bins: int | None, value: str) -> estimates.Pair:
    first = rows.normal[0]
    if (rows.normal == first).all() and (rows.target == first).all():
        only = float(first) if rows.names is None else rows.names[int(first)]
        raise InputError(f"{shown(value)} is {shown(only)} in every row, so it tells nothing")
    if rows.names is not None:
        return estimates.fit_categories(rows.normal, rows.target, rows.names)
    if family == "bins":
        return estimates.fit_bins(rows.normal, rows.target, bins)
    return estimates.fit_family(rows.normal, rows.target, family)


def _few_rows(model: Model) -> str | None:
    count, kind = min((model.normal_rows, "normal"), (model.target_rows, "anomalous"))
    return f"the fit is rough: the {kind} rows number only {count}" if count < _FEW_ROWS else None


def _alike(model: Model) -> str | None:
    """For equal classes, 8 H^2 n m / (n + m) is about chi-squared distributed."""
    sizes, free = (model.normal_rows, model.target_rows), len(model.f.parameters)
    statistic = 8 * squared_hellinger(model.f, model.g) * math.prod(sizes) / sum(sizes)
    largest = max(model.g.divergence(model.f), model.f.divergence(model.g))
    if statistic < free + 4 * math.sqrt(2 * free):
        cause = "Chance alone could explain that, so a search may err at any threshold"
    elif largest < _WEAK_NATS:
        cause = "A search will need very many measurements"
    else:
        return None
    return (
        f"the classes barely differ in {shown(model.value)}: the larger divergence is "
        f"{largest:.2g} nats. {cause}"
    )


def _correlated(model: Model, samples: tuple[Floats, Floats]) -> str | None:
    """Of each class's consecutive rows, by the ranks of their values or by their evidence."""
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
        f"consecutive rows are strongly correlated ({strongest:.2f}). Agents take measurements "
        "as independent, so a live search may err more often than a replay shows. Unless the file "
        "is merely sorted, measure less often"
    )
