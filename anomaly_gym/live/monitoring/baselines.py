"""What is normal for each sensor, from some rows of its history."""

import numpy as np

from anomaly_gym.live.monitoring import rules
from anomaly_gym.live.monitoring.rhythms import History, Levels, quantile, thinned
from anomaly_gym.live.monitoring.state import new_log, new_sensors, new_watch
from anomaly_gym.support.arrays import Bools, Floats, Ints

BLOCK = 50
_STRETCH, _STRETCHES = 500, 18
_LEVEL, _BLOCKS_ABOVE = 0.98, 4  # Of a block's peak.
_FEW_BLOCKS, _BORROWED, _CAUTION = 50, 0.7, 3.0
_LASTING, _SPREADS, _MOST_INCIDENTS, _ROWS_AN_INCIDENT = 8, 5, 4, 5000


def fit_baseline(history: History, rows: Ints, levels: Levels, least: Floats) -> rules.Baseline:
    """No scale is below the `least` for its sensor."""
    stretches = thinned(np.arange(0, len(rows), _STRETCH), _STRETCHES)
    rows = np.concatenate([rows[first : first + _STRETCH] for first in np.unique(stretches)])
    values, seconds = history.values[rows], history.seconds[rows]
    sensors = new_sensors(values.shape[1])
    residuals = levels.residuals(history, rows)
    limited = np.clip(residuals, quantile(residuals, 0.005), quantile(residuals, 0.995))
    sensors["level"], sensors["memory"] = levels.middle, _memory(limited)
    sensors["usual_jump"] = _mean(np.abs(limited[1:] - sensors["memory"] * limited[:-1]))
    missing = np.clip(np.isnan(values).mean(axis=0), 0.05, 0.999)
    sensors["patience"] = np.ceil(np.log(1e-6) / np.log(missing))
    baseline = rules.Baseline(sensors, *levels[1:], float(history.seconds[0]), history.step)

    sensors["scales"], block = 1e200, _block(len(rows))
    for _ in range(2):  # The means depend on the scales that limit their steps.
        log = new_log(len(rows), len(sensors), block=block)
        watch = new_watch(baseline, len(sensors), np.inf, seconds[0] - history.step)
        rules.watch_rows(watch, values, seconds, log)
        sensors["scales"] = np.fmax(_scales(log.peaks[: len(rows) // block]), least[:, None])
    # A slow sensor has shown less of its range than its number of rows suggests.
    independent = len(rows) * (1 - sensors["memory"]) / (1 + sensors["memory"])
    for sign in (rules.RISE, rules.FALL, rules.HIGH, rules.LOW):
        sensors["scales"][:, sign] *= 1 + _CAUTION / np.sqrt(independent + 1)
    return baseline


def resolution(values: Floats) -> Floats:
    """The least step between each sensor's values, so that a switch from off to on is no shock.

    For a constant sensor it is next to nothing.
    """
    some = values[thinned(np.arange(len(values)), 5000)]
    ends = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    steps = np.diff(np.sort(np.vstack([some, *ends]), axis=0), axis=0)
    size = np.abs(ends).max(axis=0)
    least = np.min(steps, axis=0, where=steps > 1e-13 * size, initial=np.inf)  # Less is rounding.
    return np.asarray(np.where(np.isfinite(least), least, 1e-7 * size + 1e-100))


def incidents(history: History, levels: Levels, least: Floats) -> Bools:
    """Where each sensor was far out for a while, if that was rare. It is [row, cell]."""
    rows, cells = history.values.shape
    block, found = _block(rows), np.zeros((rows, cells), np.bool_)
    firsts = range(0, rows, 100 * block)
    ends = np.concatenate([_ends(history, levels, first, block) for first in firsts])
    usual, high = (quantile(ends[:, 0], level) for level in (0.5, 0.8))
    is_out = ends[:, 1] > np.fmax(high + _SPREADS * (high - usual), 1.5 * np.fmax(high, least))
    count = (is_out & ~np.vstack([np.zeros_like(is_out[:1]), is_out[:-1]])).sum(axis=0)
    is_out &= count <= _MOST_INCIDENTS + rows // _ROWS_AN_INCIDENT
    for number, cell in np.argwhere(is_out).tolist():
        found[max(number - 1, 0) * block : (number + 2) * block, cell] = True
    return np.asarray(found & (found.mean(axis=0) < 0.5))


def _ends(history: History, levels: Levels, first: int, block: int) -> Floats:
    """For some blocks, each sensor's largest residual, and the size that it kept up a while."""
    sizes = np.abs(levels.residuals(history, slice(first, first + 100 * block)))
    sizes = np.pad(
        np.nan_to_num(sizes, nan=-1), ((0, -len(sizes) % block), (0, 0)), constant_values=-1
    )
    ends = np.sort(sizes.reshape(-1, block, sizes.shape[1]), axis=1)[:, [-1, -min(_LASTING, block)]]
    return np.where(ends < 0, np.nan, ends)


def _block(rows: int) -> int:
    return min(max(rows // 15, 2), BLOCK)


def _mean(values: Floats) -> Floats:
    counts = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    return np.asarray(np.nansum(values, axis=0) / counts)


def _memory(residuals: Floats) -> Floats:
    centred = residuals - _mean(residuals)
    centred /= np.fmax.reduce(np.abs(centred), axis=0, initial=1e-300)
    earlier, later = centred[:-1], centred[1:]
    both, squares = (np.nansum(x, axis=0) for x in (earlier * later, (earlier**2 + later**2) / 2))
    return np.asarray(np.clip(both / np.maximum(squares, 1e-300), 0, 0.995))


def _scales(peaks: Floats) -> Floats:
    """A short history cannot tell the two tails apart, so each borrows from the other."""
    peaks = np.where(np.isfinite(peaks), peaks, np.nan)
    level = max(min(_LEVEL, 1 - _BLOCKS_ABOVE / len(peaks)), 0.5)
    scales = quantile(peaks, level)
    for pair in ([rules.RISE, rules.FALL], [rules.HIGH, rules.LOW]):
        both = quantile(peaks[..., pair].max(axis=-1), level)[:, None]
        share = _BORROWED if len(peaks) < _FEW_BLOCKS else 0.0
        scales[:, pair] = np.fmax(scales[:, pair] + share * (both - scales[:, pair]), both / 10)
    return scales
