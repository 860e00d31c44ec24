"""Finding the history's sensors among the columns of later readings."""

import warnings
from collections.abc import Callable

import numpy as np

from anomaly_gym.monitoring.inputs import Conventions, is_label
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, listed, shown
from anomaly_gym.support.names import name_key
from anomaly_gym.tables.readings import Readings


def matched(
    known: Conventions, readings: Readings, say: Callable[[str, str], None], is_first: bool
) -> Floats:
    """[row, cell], without codes. A first header must have every sensor. A later one need not."""
    where, names = readings.table.where, readings.names
    exact, by_key = (
        {way(name): place for place, name in enumerate(names)} for way in (str, name_key)
    )
    places = np.array([exact.get(name, by_key.get(name_key(name), -1)) for name in known.names])
    if (places < 0).all() and not readings.table.has_names and len(names) == len(places):
        places = np.arange(len(names))

    missing = [shown(known.names[cell]) for cell in np.flatnonzero(places < 0)]
    others = [
        shown(names[place])
        for place in np.setdiff1d(range(len(names)), places)
        if not is_label(names[place])
    ]
    lists_all = not readings.is_long and readings.table.lists_its_columns
    is_whole = lists_all or not readings.is_piece
    if missing and is_first and (lists_all or (is_whole and (places < 0).all())):
        instead = f", and has {listed(others, 10)}, which the history lacks" * bool(others)
        raise InputError(
            f"{where} lacks the history's {listed(missing, 10)}{instead}. "
            "--cells chooses the sensors to watch"
        )
    if missing and is_whole:
        say(
            f"lacks {missing[0]}",
            f"{where} lacks the history's {listed(missing, 10)}, which will be silent",
        )
    if others:
        say("others", f"{listed(others, 10)} of {where} has no history, and is not watched")

    values = readings.values.take(places, axis=1)
    values[:, places < 0] = np.nan
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        values = known.without_codes(values, np.arange(len(places)), where)
    for message in (str(each.message) for each in said):
        say("".join(filter(str.isalpha, message.partition(":")[0])), message)
    return values
