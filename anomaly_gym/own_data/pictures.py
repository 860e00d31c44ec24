"""A fitted model beside the rows that it was fitted on, and the evidence in each value."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anomaly_gym.distributions.base import log_likelihood_ratio
from anomaly_gym.distributions.fitted import Bins, Categories
from anomaly_gym.pictures import palette
from anomaly_gym.search.model import Model
from anomaly_gym.support.arrays import Floats

_MOST_BARS = 32
_COLOURS = palette.BLUE, palette.VERMILION


def fit_figure(model: Model, normal: Floats, target: Floats) -> Figure:
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    labels = f"normal ({model.normal_rows:,} rows)", f"anomalous ({model.target_rows:,} rows)"
    if isinstance(model.f, Bins | Categories):
        _draw_classes(model, labels, upper, lower)
    else:
        _draw_family(model, (normal, target), labels, upper, lower)
    lower.axhline(0, color=palette.INK, linewidth=0.8)
    lower.set_ylabel("evidence, ln g / f")
    for axes in (upper, lower):
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    divergences = model.g.divergence(model.f), model.f.divergence(model.g)
    upper.set_title("D(g‖f) = {:.3g} nats, D(f‖g) = {:.3g} nats".format(*divergences), fontsize=10)
    return figure


def _draw_classes(model: Model, labels: tuple[str, str], upper: Any, lower: Any) -> None:
    values = model.f.nodes()[0]
    shares = np.array([model.f.parameters, model.g.parameters])
    if isinstance(model.f, Categories):
        kept = np.argsort(-shares[:, :-1].sum(axis=0), kind="stable")[:_MOST_BARS]
        names = [model.f.names[place][:20] for place in kept]
        note = f": the {len(kept)} commonest" if len(values) - 1 > len(kept) else ""
        values = values[kept]
        shares = shares[:, kept]
    else:
        names = [f"{start:.5g}" for start in values]
        note = ", by the start of its bin"
    lower.set_xlabel(model.value + note, parse_math=False)
    places = np.arange(len(values))
    every = math.ceil(len(values) / _MOST_BARS)
    for heights, shift, colour, label in zip(shares, (-0.2, 0.2), _COLOURS, labels, strict=True):
        upper.bar(places + shift, heights, 0.4, color=colour, label=label)
    upper.set_ylabel("probability")
    llrs = log_likelihood_ratio(model.f, model.g, values)
    lower.bar(places, llrs, 0.8, color=[_COLOURS[int(llr > 0)] for llr in llrs])
    slanted = {"rotation": 45, "ha": "right"} if sum(map(len, names[::every])) > 50 else {}
    lower.set_xticks(places[::every], names[::every], parse_math=False, fontsize=9, **slanted)


def _draw_family(
    model: Model, samples: tuple[Floats, Floats], labels: tuple[str, str], upper: Any, lower: Any
) -> None:
    ends = np.array([np.quantile(sample, [0.002, 0.998], method="nearest") for sample in samples])
    low, high = ends.min(), ends.max()
    is_discrete = model.f.discrete
    edges = np.linspace(low, high, 61)
    values = np.linspace(low, high, 400)
    if is_discrete:
        values = np.unique(np.round(values))
        step = (high - low) // 60 + 1
        edges = np.arange(low - 0.5, high + step, step)
    for distribution, sample, colour, label in zip(
        (model.f, model.g), samples, _COLOURS, labels, strict=True
    ):
        heights = np.histogram(sample, edges)[0] / len(sample) / np.diff(edges)
        upper.stairs(heights, edges, fill=True, color=colour, alpha=0.3)
        upper.plot(
            values,
            np.exp(distribution.log_density(values)),
            "o-" if is_discrete else "-",
            color=colour,
            markersize=3,
            label=label,
        )
    upper.set_ylabel("probability" if is_discrete else "density")
    lower.plot(values, log_likelihood_ratio(model.f, model.g, values), color=palette.INK)
    note = f"the rows shaded, and the fitted {model.family} as lines"
    lower.set_xlabel(f"{model.value}: {note}", parse_math=False)
