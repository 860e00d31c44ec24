"""What is normal for a group of sensors, from some rows of their history."""

import math
from collections.abc import Sequence

import numpy as np

from anomaly_gym.monitoring.constants import (
    BLOCK,
    CHART_LIMITS,
    DRIFT_LIMIT,
    DRIFT_RATE,
    FROZEN_FACTOR,
    FROZEN_IF_COARSE,
    FROZEN_ROWS,
    LEAST_EXPLAINED,
    LOCAL_RATE,
    RESTLESS,
    TOLERATED_SIZE,
    USUAL_EXTREME,
    WANDERING,
)
from anomaly_gym.monitoring.detector import Detector, Log, watch_rows
from anomaly_gym.monitoring.inputs import Recording
from anomaly_gym.monitoring.kinds import Column, recognised, transformed
from anomaly_gym.monitoring.seasons import (
    History,
    block_for,
    choose_seasons,
    fit_levels,
    incidents,
    profile_at,
    quantile,
    thinned,
)
from anomaly_gym.monitoring.state import (
    CONSTANT,
    DAY,
    EWMA_HIGH,
    EWMA_LOW,
    FROZEN,
    HIGH,
    IGNORED,
    INCONSISTENT,
    LOW,
    MOST_PARTNERS,
    SKEWED,
    STATES,
    SWITCHING,
    TREND,
    WEEK,
    Baseline,
    new_sensors,
    new_states,
)
from anomaly_gym.support.arrays import Floats, Ints, Records
from anomaly_gym.support.compiled import kernel

_STRETCH, _STRETCHES = 500, 18  # Scales come from so many stretches, spread over the history.
_BLOCKS_ABOVE = 4  # The fewest block peaks above a scale.
_FEW_BLOCKS, _BORROWED = 50, 0.7  # With fewer, each tail takes this share of the other's scale.
_CAUTION = 3.0  # Standard errors by which a slow sensor's limits are widened.
_LONGEST_FROZEN = 0.02  # With a run of this share of its history, standing still is a habit.
_BULK = 0.99  # The quantile at which the bulk of the residuals ends,
_GLITCH = 3.0  # unless it is over this many times that of those which last two rows.
_TREND_MEMORY = 4  # In time constants of the drift.
_SHEWHART_AND_EWMA = [HIGH, LOW, EWMA_HIGH, EWMA_LOW]


class Group:
    """It settles the kinds, seasons and incidents once, and fits a baseline to any rows.

    Attributes:
        is_odd: The readings that were left out as incidents.
        trends: [cell, 2]: a trend's drift from its line as the history ends, and its slope.
    """

    def __init__(self, recording: Recording, named: Sequence[str | None]) -> None:
        self._recording, values = recording, recording.values
        self._sensors = sensors = new_sensors(values.shape[1])
        step = recording.step if recording.is_dated else None
        for sensor, own, name in zip(sensors, values.T, named, strict=True):
            for field, value in recognised(
                Column(own, recording.clocks, step, name is not None), name
            ).items():
                sensor[field] = value
        missing = np.clip(
            np.isnan(values[recording.times[:, IGNORED] == 0]).mean(axis=0), 0.05, 0.999
        )
        sensors["patience"] = np.ceil(np.log(1e-6) / np.log(missing))
        self._set_fixed_limits()

        plain = values.copy()
        if sensors["kind"].any():
            _transform(sensors, new_states(sensors), plain, recording.clocks)
            plain[:, sensors["kind"] == CONSTANT] = 0
        history = History(plain, recording.ages, step)
        self._seasons, self._least = choose_seasons(history), _resolution(plain)
        self._least[sensors["kind"] == STATES] = 1
        levels = fit_levels(history, np.arange(len(values)), self._seasons)
        self.is_odd = incidents(history, levels, self._least)
        residuals = levels.residuals(history, slice(None))
        self._set_local_deviations(plain, residuals)
        self._farthest = np.fmax.reduce(np.abs(residuals))
        plain[self.is_odd] = residuals[self.is_odd] = np.nan
        self._largest = np.column_stack([np.fmax.reduce(residuals), -np.fmin.reduce(residuals)])
        self._history, self.trends = history, np.zeros((len(sensors), 2))
        for cell in np.flatnonzero(sensors["kind"] == TREND):
            self.trends[cell] = _latest_line(recording.clocks, residuals[:, cell])

    def baseline(self, rows: Ints) -> Baseline:
        """Its limits are not yet calibrated."""
        recording, sensors = self._recording, self._sensors.copy()
        levels = fit_levels(self._history, rows, self._seasons)
        for cell, local in self._local_of_skewed.items():
            if np.isfinite(own := local[rows]).any():
                sensors["local_deviation"][cell] = np.nanstd(own) or np.inf
        stretches = np.unique(thinned(np.arange(0, len(rows), _STRETCH), _STRETCHES))
        rows = np.concatenate([rows[first : first + _STRETCH] for first in stretches])
        _describe(sensors, levels.residuals(self._history, rows), self._least)
        is_skewed = sensors["kind"] == SKEWED
        is_restless = is_skewed | (self._farthest > RESTLESS * sensors["extreme"])
        is_restless |= sensors["autocorrelation"] > WANDERING
        tolerable = TOLERATED_SIZE * np.fmax(self._largest, sensors["extreme"][:, None])
        tolerable[is_skewed, LOW] = sensors["extreme"][is_skewed]  # On a log scale, 0 is near.
        sensors["tolerable"] = tolerable * is_restless[:, None]
        sensors["level"] = np.nan_to_num(levels.middle)
        baseline = Baseline(sensors, levels.day, levels.week, recording.origin, recording.step)

        values = np.where(self.is_odd[rows], np.nan, recording.values[rows])
        block, fixed = block_for(len(rows)), sensors["limits"].copy()
        sensors["limits"], log = np.inf, Log.of(len(rows), len(sensors), block=block)
        detector = Detector.of(baseline, len(sensors), recording.now_before(rows[0]))
        watch_rows(detector, values, recording.times[rows], log)
        scales = _scales(log.peaks[: len(rows) // block, :, :FROZEN])
        scales[:, :INCONSISTENT] = np.fmax(scales[:, :INCONSISTENT], self._least[:, None])
        scales[:, INCONSISTENT] = np.fmax(scales[:, INCONSISTENT], 1)  # It is in standard errors.
        scales[:, SWITCHING] = np.where(scales[:, SWITCHING] > 0, scales[:, SWITCHING], np.inf)
        # A slow sensor has shown less of its range than its number of rows suggests.
        memory = sensors["autocorrelation"][:, None]
        independent = len(rows) * (1 - memory) / (1 + memory)
        scales[:, _SHEWHART_AND_EWMA] *= 1 + _CAUTION / np.sqrt(independent + 1)
        sensors["limits"], is_fitted = fixed, sensors["kind"] != CONSTANT
        sensors["limits"][is_fitted, :FROZEN] = (scales * CHART_LIMITS)[is_fitted]
        return baseline

    def _set_local_deviations(self, plain: Floats, residuals: Floats) -> None:
        """From every row, since rare spikes make up most of them, and on the raw scale.

        A few readings decide a skewed sensor's, so held-out rows must not be among them.
        """
        from scipy.signal import lfilter

        self._local_of_skewed: dict[int, Floats] = {}
        for cell, sensor in enumerate(self._sensors):
            own, left = plain[:, cell], residuals[:, cell]
            if sensor["kind"] == CONSTANT or not (is_known := ~np.isnan(left)).any():
                continue
            if sensor["kind"] == SKEWED:
                left = sensor["parameter"] * (np.sinh(own) - np.sinh(own - left))
            known, local = left[is_known], np.full(len(left), np.nan)
            size = np.abs(known).max() + 1e-300
            scaled = lfilter([1, -1], [1, LOCAL_RATE - 1], (known - known[0]) / size)
            if sensor["kind"] == SKEWED:
                local[is_known] = size * scaled
                self._local_of_skewed[cell] = local
            else:
                sensor["local_deviation"] = max(size * scaled.std(), self._least[cell] / 2)

    def _set_fixed_limits(self) -> None:
        """Those that no calibration changes: for a run of equal readings, and a constant."""
        for sensor, own in zip(self._sensors, self._recording.values.T, strict=True):
            own = own[~np.isnan(own)]
            changes = np.count_nonzero(np.diff(own))
            if sensor["kind"] == CONSTANT:
                usual = 1.5 * np.ptp(own) if changes > 2 else 0.0
                sensor["limits"][[HIGH, LOW]] = max(usual, 1e-12 * np.abs(own).max(), 1e-100)
            elif sensor["kind"] == STATES:
                centres = sensor["centres"][sensor["spreads"] > 0]
                states = np.abs(own[:, None] - centres).argmin(axis=1)
                sensor["longest_stay"] = longest = _longest_run(states)
                sensor["limits"][FROZEN] = (FROZEN_FACTOR - 1) * longest + FROZEN_ROWS
            elif (longest := _longest_run(own)) < max(_LONGEST_FROZEN * len(own), BLOCK / 5):
                factor = FROZEN_FACTOR + FROZEN_IF_COARSE * (1 - changes / len(own))
                sensor["limits"][FROZEN] = factor * longest + FROZEN_ROWS


def _latest_line(clocks: Floats, residuals: Floats) -> Floats:
    """Its value at the last row, and its slope."""
    latest = np.flatnonzero(~np.isnan(residuals))[-round(_TREND_MEMORY / DRIFT_RATE) :]
    return np.polynomial.polynomial.polyfit(clocks[latest] - clocks[-1], residuals[latest], 1)


def _longest_run(values: Floats | Ints) -> int:
    """The most times in a row that a value repeats the one before."""
    changes = np.flatnonzero(np.diff(values))
    return int(np.diff(changes, prepend=-1, append=len(values) - 1).max()) - 1


def joined(parts: Sequence[Baseline], chosen: Ints | None = None) -> Baseline:
    """Their sensors side by side, or only the `chosen` of those. The first gives the times."""
    first, sensors = parts[0], np.concatenate([part.sensors for part in parts])
    sizes = [len(part.sensors) for part in parts]
    sensors["partners"] += np.repeat(np.cumsum(sizes) - sizes, sizes)[:, None]
    tables = []
    for name, period in (("day", DAY), ("week", WEEK)):
        slots = max(len(getattr(part, name)) for part in parts)
        columns = []
        for part in parts:
            own, turns = getattr(part, name), np.arange(slots) / max(slots, 1)
            shift = (first.origin - part.origin) / period
            is_ready = len(own) == slots and not shift
            blank = np.zeros((slots, own.shape[1]))
            columns.append(
                own if is_ready else profile_at(own, turns + shift) if len(own) else blank
            )
        tables.append(np.hstack(columns))
    if chosen is not None:
        places = np.full(len(sensors), -1)
        places[chosen] = np.arange(len(chosen))
        sensors, tables = sensors[chosen], [each.take(chosen, axis=1) for each in tables]
        partners = places[sensors["partners"]]
        sensors["coefficients"][((partners < 0) & (sensors["coefficients"] != 0)).any(axis=1)] = 0
        sensors["partners"] = np.maximum(partners, 0)
    own = new_sensors(len(sensors))  # NumPy's joining drops a record's alignment.
    own[:] = sensors
    return Baseline(own, tables[0], tables[1], first.origin, first.step)


def _describe(sensors: Records, residuals: Floats, least: Floats) -> None:
    sizes = np.abs(residuals)
    lasting = np.fmin(sizes[1:], sizes[:-1])  # A lone glitch does not show in these.
    bulk = np.fmin(quantile(sizes, _BULK), _GLITCH * quantile(lasting, _BULK))
    bulk = np.fmax(bulk, least)
    limited = np.clip(residuals, -bulk, bulk)
    memory = _autocorrelation(limited)
    jumps = np.abs(limited[1:] - memory * limited[:-1])
    sensors["autocorrelation"], sensors["usual_jump"] = memory, _mean(jumps)
    sensors["extreme"] = 1.3 * bulk
    sensors["extreme_jump"] = np.fmax(5 * sensors["usual_jump"], least)
    sensors["deviation"] = np.fmax(bulk * np.sqrt(_mean((limited / bulk) ** 2)), least / 2)
    sensors["drift_limit"] = np.where(
        sensors["kind"] == TREND, np.inf, DRIFT_LIMIT * sensors["extreme"]
    )
    sensors["drift_limit"][sensors["kind"] == CONSTANT] = 0
    find_partners(sensors, np.nan_to_num(limited / sensors["deviation"]))


def _resolution(values: Floats) -> Floats:
    """The least step between each sensor's values, so that one such step is no shock."""
    some = values[thinned(np.arange(len(values)), 5000)]
    ends = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    steps = np.diff(np.sort(np.vstack([some, *ends]), axis=0), axis=0)
    size = np.nan_to_num(np.abs(ends).max(axis=0))
    least = np.min(steps, axis=0, where=steps > 1e-13 * size, initial=np.inf)  # Less is rounding.
    return np.asarray(np.where(np.isfinite(least), least, 1e-7 * size + 1e-100))


def _mean(values: Floats) -> Floats:
    counts = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    return np.asarray(np.nansum(values, axis=0) / counts)


def _autocorrelation(residuals: Floats) -> Floats:
    centred = residuals - _mean(residuals)
    centred /= np.fmax.reduce(np.abs(centred), axis=0, initial=1e-300)
    earlier, later = centred[:-1], centred[1:]
    both, squares = (np.nansum(x, axis=0) for x in (earlier * later, (earlier**2 + later**2) / 2))
    return np.asarray(np.clip(both / np.maximum(squares, 1e-300), 0, 0.995))


def _scales(peaks: Floats) -> Floats:
    """A short history cannot tell the two tails apart, so each borrows from the other."""
    peaks = np.where(np.isfinite(peaks), peaks, np.nan)
    level = max(min(USUAL_EXTREME, 1 - _BLOCKS_ABOVE / len(peaks)), 0.5)
    scales = quantile(peaks, level)
    for pair in ([HIGH, LOW], [EWMA_HIGH, EWMA_LOW]):
        both = quantile(peaks[..., pair].max(axis=-1), level)[:, None]
        share = _BORROWED if len(peaks) < _FEW_BLOCKS else 0.0
        scales[:, pair] = np.fmax(scales[:, pair] + share * (both - scales[:, pair]), both / 10)
    return scales


@kernel
def _transform(sensors: Records, states: Records, values: Floats, clocks: Floats) -> None:
    for row in range(len(values)):
        for cell in range(len(sensors)):
            state, value = states[cell], values[row, cell]
            if not math.isnan(value):
                values[row, cell] = transformed(sensors[cell], state, value, clocks[row])
                state.value, state.read_at = value, clocks[row]


# Which sensors forecast each other.

_RIDGE = 0.003  # So that an exact copy is not held to rounding.
_LEAST_GAIN = 0.1  # A further partner must explain this share of what is left.
_FEWEST_INDEPENDENT = 30


def find_partners(sensors: Records, scores: Floats) -> None:
    """Forward selection for each sensor, on standardised residuals with 0 for a gap."""
    memory = sensors["autocorrelation"]
    is_known = len(scores) * (1 - memory**2) / (1 + memory**2) >= _FEWEST_INDEPENDENT
    covariance = scores.T @ scores / len(scores) * np.outer(is_known, is_known)
    covariance += _RIDGE * np.eye(len(sensors))
    for cell, sensor in enumerate(sensors):
        partners: list[int] = []
        shared, left = covariance[cell].copy(), np.diag(covariance).copy()
        directions: list[Floats] = []
        while len(partners) < MOST_PARTNERS:
            gains = shared**2 / np.maximum(left, _RIDGE)
            gains[[cell, *partners]] = 0
            if gains[best := int(gains.argmax())] <= _LEAST_GAIN * left[cell]:
                break
            direction = covariance[best] - sum(each[best] * each for each in directions)
            directions.append(direction := direction / np.sqrt(left[best]))
            shared, left = shared - direction[cell] * direction, left - direction**2
            partners.append(best)
        if partners and left[cell] < (1 - LEAST_EXPLAINED) * covariance[cell, cell]:
            among = covariance[np.ix_(partners, partners)]
            sensor["partners"][: len(partners)], sensor["unexplained"] = partners, left[cell]
            sensor["coefficients"][: len(partners)] = np.linalg.solve(
                among, covariance[cell, partners]
            )
