"""Fitting a baseline: what is normal for a group of sensors, from some rows of their history.

A `Group` recognises each sensor's kind, seasons, routines and incidents once. It can then fit a
baseline to any rows, with each sensor's spread, its partners, and first limits that
`calibration.py` adjusts.
"""

import math
from collections.abc import Sequence

import numpy as np

from anomaly_gym.monitoring.backstops import Backstops
from anomaly_gym.monitoring.charts import DRIFT_RATE, LOCAL_RATE
from anomaly_gym.monitoring.detector import Detector, Log, watch_rows
from anomaly_gym.monitoring.habits import Bursts, Schedule, as_habits, link_habits
from anomaly_gym.monitoring.inputs import Recording
from anomaly_gym.monitoring.kinds import Fields, recognise, transformed
from anomaly_gym.monitoring.seasons import (
    BLOCK,
    History,
    Levels,
    block_for,
    choose_seasons,
    find_incidents,
    fit_levels,
    profile_at,
    quantile,
    resolution_of,
    thinned,
)
from anomaly_gym.monitoring.state import (
    CONSTANT,
    DAY,
    EWMA_HIGH,
    EWMA_LOW,
    FROZEN,
    GAP,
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
    new_habits,
    new_sensors,
    new_states,
)
from anomaly_gym.support.arrays import Floats, Ints, Records
from anomaly_gym.support.compiled import kernel

USUAL_EXTREME = 0.98
"""A chart's scale is this quantile of its block peaks."""
CHART_LIMITS = (1.0, 1.0, 1.4, 1.5, 1.5, 2.0, 1.5, 1.5)
"""The limits in those scales, before calibration. Real sensors drift more often than they spike."""
DRIFT_LIMIT = 0.5
"""The most drift that a baseline follows, as a share of the sensor's usual extreme."""
RESTLESS, WANDERING = 1.7, 0.99
"""A sensor is restless if its healthy residuals reached `RESTLESS` times their usual extreme, or
if their autocorrelation is above `WANDERING`."""
TOLERATED_SIZE = 2.0
"""A lasting change up to this many times a restless sensor's largest healthy residual is tolerable.
"""
FROZEN_FACTOR, FROZEN_IF_COARSE, FROZEN_ROWS = 3.0, 30.0, 6
"""A sensor is frozen after a multiple of its longest run of equal readings, and `FROZEN_ROWS` more.
The multiple is `FROZEN_FACTOR`, plus `FROZEN_IF_COARSE` times the share of readings that repeat.
For a sensor with states, it is `FROZEN_FACTOR` times its longest stay in one, and more if its stays
are irregular, as those between bursts are."""
LEAST_EXPLAINED = 0.5
"""The share of a sensor's variance that its partners must explain."""

_STRETCH, _STRETCHES = 500, 18  # Scales come from so many stretches, spread over the history.
_BLOCKS_ABOVE = 4  # The fewest block peaks above a scale.
_FEW_BLOCKS, _BORROWED = 50, 0.7  # With fewer, each tail takes this share of the other's scale.
_CAUTION = 3.0  # Standard errors by which a slow sensor's limits are widened.
_LONGEST_FROZEN = 0.02  # With a run of this share of its history, standing still is a habit.
_BULK = 0.99  # The quantile at which the bulk of the residuals ends,
_GLITCH = 3.0  # unless it is over this many times that of those which last two rows.
_TREND_MEMORY = 4  # In time constants of the drift.
_RIDGE = 0.003  # So that an exact copy of a sensor is not held to rounding.
_LEAST_GAIN = 0.1  # A further partner must explain this share of what is left.
_FEWEST_INDEPENDENT = 30  # The independent readings that a partner needs.
_SHEWHART_AND_EWMA = [HIGH, LOW, EWMA_HIGH, EWMA_LOW]


class Group:
    """Sensors that are fitted together, and may be each other's partners.

    Attributes:
        is_incident: [row, cell]: the readings that were left out as incidents.
        trends: [cell, 2]: a trend's drift from its line as the history ends, and its slope.
        safeguards: Its backstops, and its bursts that follow no routine; or None.
    """

    def __init__(
        self, recording: Recording, named_kinds: Sequence[str | None], has_safeguards: bool
    ) -> None:
        values = recording.values
        step = recording.step if recording.is_dated else None
        self._recording = recording
        self._sensors = sensors = new_sensors(values.shape[1])
        schedule = Schedule(recording.local_times, step) if has_safeguards and step else None
        for sensor, column, named in zip(sensors, values.T, named_kinds, strict=True):
            fields = recognise(column, recording.clocks, step, named)
            if schedule and not named and _is_routine_state(fields, column, schedule):
                continue  # As a level, it alarms if that state comes at another time.
            for field, value in fields.items():
                sensor[field] = value
        self._set_patience()
        self._set_fixed_limits(has_safeguards)

        plain = values.copy()
        if sensors["kind"].any():
            _transform(sensors, new_states(sensors), plain, recording.clocks, recording.elapsed)
            plain[:, sensors["kind"] == CONSTANT] = 0
        self._history = history = History(plain, recording.ages, step)
        self._seasons = choose_seasons(history)
        self._resolution = resolution_of(plain)
        self._resolution[sensors["kind"] == STATES] = 1

        levels = fit_levels(history, np.arange(len(values)), self._seasons)
        residuals = levels.residuals(history, slice(None))
        self.safeguards: tuple[Backstops, Bursts] | None = None
        self._habits = new_habits()
        self._is_routine = np.zeros(values.shape, np.bool_)
        if has_safeguards:
            bursts = Bursts(sensors, residuals, self._resolution)
            self.safeguards = Backstops(sensors, values, residuals), bursts
            if schedule:
                self._find_routines(bursts, schedule, levels)
                residuals[self._is_routine] = np.nan
        self.is_incident = find_incidents(residuals, self._resolution)
        self._set_local_deviations(plain, residuals)
        self._farthest = np.fmax.reduce(np.abs(residuals))

        # From here on, the incidents are gaps.
        plain[self.is_incident] = residuals[self.is_incident] = np.nan
        self._largest = np.column_stack([np.fmax.reduce(residuals), -np.fmin.reduce(residuals)])
        self.trends = np.zeros((len(sensors), 2))
        for cell in np.flatnonzero(sensors["kind"] == TREND):
            self.trends[cell] = _latest_line(recording.clocks, residuals[:, cell])

    def baseline(self, rows: Ints) -> Baseline:
        """Fit a baseline to these rows. Its limits are not yet calibrated."""
        recording = self._recording
        sensors = self._sensors.copy()
        levels = fit_levels(self._history, rows, self._seasons)
        sensors["level"] = np.nan_to_num(levels.middle)
        for cell, local in self._local_of_skewed.items():
            if np.isfinite(local[rows]).any():
                sensors["local_deviation"][cell] = np.nanstd(local[rows]) or np.inf

        stretches = np.unique(thinned(np.arange(0, len(rows), _STRETCH), _STRETCHES))
        rows = np.concatenate([rows[first : first + _STRETCH] for first in stretches])
        residuals = levels.residuals(self._history, rows)
        residuals[self._is_routine[rows]] = np.nan
        _describe_residuals(sensors, residuals, self._resolution)
        self._set_tolerable(sensors)
        baseline = Baseline(
            sensors=sensors,
            day=levels.day,
            week=levels.week,
            origin=recording.origin,
            step=recording.step,
            habits=link_habits(sensors, self._habits),
            has_safeguards=False,  # The charts are calibrated without them.
        )
        self._set_chart_limits(baseline, rows)
        return baseline

    def _find_routines(self, bursts: Bursts, schedule: Schedule, levels: Levels) -> None:
        """Note the bursts and the gaps that come at the same time of the day or the week."""
        recording = self._recording
        found = []
        for cell, habit, rows in bursts.take_routines(schedule, levels):
            self._is_routine[rows, cell] = True
            found.append(habit)
        is_missing = np.isnan(recording.values) & (recording.times[:, IGNORED:] == 0)
        for cell in np.flatnonzero(is_missing.any(axis=0)).tolist():
            windows = schedule.routine_gaps(is_missing[:, cell])
            found += [(cell, GAP, *window, 0, 0, 0) for window in windows]
        self._habits = as_habits(found)

    def _set_patience(self) -> None:
        """A sensor is silent after a run of gaps that has a chance of one in a million."""
        values, times = self._recording.values, self._recording.times
        missing = np.isnan(values[times[:, IGNORED] == 0]).mean(axis=0)
        self._sensors["patience"] = np.ceil(np.log(1e-6) / np.log(np.clip(missing, 0.05, 0.999)))

    def _set_fixed_limits(self, has_safeguards: bool) -> None:
        """Set the limits that no calibration changes: a constant's, and those for being frozen."""
        for sensor, column in zip(self._sensors, self._recording.values.T, strict=True):
            values = column[~np.isnan(column)]
            changes = np.count_nonzero(np.diff(values))
            if sensor["kind"] == CONSTANT:
                usual = 1.5 * np.ptp(values) if changes > 2 else 0.0
                sensor["limits"][[HIGH, LOW]] = max(usual, 1e-12 * np.abs(values).max(), 1e-100)
            elif sensor["kind"] == STATES:
                states = _nearest_states(sensor, values)
                sensor["longest_stay"] = longest = _longest_run(states)
                sensor["limits"][FROZEN] = (FROZEN_FACTOR - 1) * longest + FROZEN_ROWS
                if has_safeguards:
                    sensor["limits"][FROZEN] *= max(_irregularity(states) / FROZEN_FACTOR, 1)
            elif (longest := _longest_run(values)) < max(_LONGEST_FROZEN * len(values), BLOCK / 5):
                factor = FROZEN_FACTOR + FROZEN_IF_COARSE * (1 - changes / len(values))
                sensor["limits"][FROZEN] = factor * longest + FROZEN_ROWS

    def _set_local_deviations(self, plain: Floats, residuals: Floats) -> None:
        """These come from every row, since rare spikes make up most of them, and on the raw scale.

        A few readings decide a skewed sensor's, so held-out rows must not be among them. Its
        distances from the local level are therefore kept for `baseline`.
        """
        from scipy.signal import lfilter

        self._local_of_skewed: dict[int, Floats] = {}
        for cell, sensor in enumerate(self._sensors):
            values, column = plain[:, cell], residuals[:, cell]
            is_known = ~np.isnan(column)
            if sensor["kind"] == CONSTANT or not is_known.any():
                continue
            if sensor["kind"] == SKEWED:
                column = sensor["parameter"] * (np.sinh(values) - np.sinh(values - column))
            known = column[is_known]
            size = np.abs(known).max() + 1e-300
            scaled = lfilter([1, -1], [1, LOCAL_RATE - 1], (known - known[0]) / size)
            if sensor["kind"] == SKEWED:
                self._local_of_skewed[cell] = local = np.full(len(column), np.nan)
                local[is_known] = size * scaled
            else:
                sensor["local_deviation"] = max(size * scaled.std(), self._resolution[cell] / 2)

    def _set_tolerable(self, sensors: Records) -> None:
        """Only a restless sensor has changes that become normal by lasting."""
        is_skewed = sensors["kind"] == SKEWED
        is_restless = is_skewed | (self._farthest > RESTLESS * sensors["extreme"])
        is_restless |= sensors["autocorrelation"] > WANDERING
        tolerable = TOLERATED_SIZE * np.fmax(self._largest, sensors["extreme"][:, None])
        tolerable[is_skewed, LOW] = sensors["extreme"][is_skewed]  # On a log scale, 0 is near.
        sensors["tolerable"] = np.where(is_restless[:, None], tolerable, 0)

    def _set_chart_limits(self, baseline: Baseline, rows: Ints) -> None:
        """Watch these rows without any limits, and scale each chart by the peaks it reaches."""
        recording, sensors = self._recording, baseline.sensors
        fixed_limits = sensors["limits"].copy()
        sensors["limits"] = np.inf
        block = block_for(len(rows))
        log = Log.of(len(rows), len(sensors), block=block)
        detector = Detector.of(baseline, len(sensors), recording.now_before(rows[0]))
        values = np.where(self.is_incident[rows], np.nan, recording.values[rows])
        watch_rows(detector, values, recording.times[rows], log)

        scales = _scales(log.peaks[: len(rows) // block, :, :FROZEN])
        scales[:, :INCONSISTENT] = np.fmax(scales[:, :INCONSISTENT], self._resolution[:, None])
        scales[:, INCONSISTENT] = np.fmax(scales[:, INCONSISTENT], 1)  # It is in standard errors.
        scales[:, SWITCHING] = np.where(scales[:, SWITCHING] > 0, scales[:, SWITCHING], np.inf)
        # A slow sensor has shown less of its range than its number of rows suggests.
        memory = sensors["autocorrelation"][:, None]
        independent = len(rows) * (1 - memory) / (1 + memory)
        scales[:, _SHEWHART_AND_EWMA] *= 1 + _CAUTION / np.sqrt(independent + 1)

        sensors["limits"] = fixed_limits
        is_fitted = sensors["kind"] != CONSTANT
        sensors["limits"][is_fitted, :FROZEN] = (scales * CHART_LIMITS)[is_fitted]


def joined(parts: Sequence[Baseline], chosen: Ints | None = None) -> Baseline:
    """A new baseline with the parts' sensors side by side, or with only the `chosen` of those.

    The first part gives the times.
    """
    first = parts[0]
    sensors = np.concatenate([part.sensors for part in parts])
    sizes = [len(part.sensors) for part in parts]
    firsts = np.cumsum(sizes) - sizes
    sensors["partners"] += np.repeat(firsts, sizes)[:, None]
    habits = np.concatenate([part.habits for part in parts])
    habits["cell"] += np.repeat(firsts, [len(part.habits) for part in parts])
    shifts = [first.origin - part.origin for part in parts]
    day = _joined_profiles([part.day for part in parts], shifts, DAY)
    week = _joined_profiles([part.week for part in parts], shifts, WEEK)
    if chosen is not None:
        places = np.full(len(sensors), -1)
        places[chosen] = np.arange(len(chosen))
        sensors = sensors[chosen]
        day, week = day.take(chosen, axis=1), week.take(chosen, axis=1)
        partners = places[sensors["partners"]]
        lost_a_partner = ((partners < 0) & (sensors["coefficients"] != 0)).any(axis=1)
        sensors["coefficients"][lost_a_partner] = 0
        sensors["partners"] = np.maximum(partners, 0)
        habits["cell"] = places[habits["cell"]]
        habits = habits[habits["cell"] >= 0]
    aligned = new_sensors(len(sensors))  # NumPy's joining drops a record's alignment.
    aligned[:] = sensors
    return first._replace(sensors=aligned, day=day, week=week, habits=link_habits(aligned, habits))


def _joined_profiles(tables: list[Floats], shifts: list[float], period: float) -> Floats:
    """The profiles side by side in the finest slots, each begun so many seconds later."""
    slots = max(map(len, tables))
    columns = []
    for table, shift in zip(tables, shifts, strict=True):
        if len(table) == slots and not shift:
            columns.append(table)
        elif len(table):
            columns.append(profile_at(table, np.arange(slots) / slots + shift / period))
        else:
            columns.append(np.zeros((slots, table.shape[1])))
    return np.hstack(columns)


def _is_routine_state(fields: Fields, column: Floats, schedule: Schedule) -> bool:
    """Whether a sensor with states leaves its usual one only by a routine, such as a backup."""
    if fields.get("kind") != STATES:
        return False
    rows = np.flatnonzero(~np.isnan(column))
    states = _nearest_states(fields, column[rows])
    return schedule.is_routine(rows[states != np.bincount(states).argmax()])


def _nearest_states(sensor: Fields, values: Floats) -> Ints:
    """The state that each of a sensor's readings is in."""
    centres = sensor["centres"][sensor["spreads"] > 0]
    return np.asarray(np.abs(values[:, None] - centres).argmin(axis=1))


def _describe_residuals(sensors: Records, residuals: Floats, resolution: Floats) -> None:
    """Set each sensor's spread, memory, extremes and partners, from the bulk of its residuals."""
    sizes = np.abs(residuals)
    lasting = np.fmin(sizes[1:], sizes[:-1])  # A lone glitch does not show in these.
    bulk = np.fmin(quantile(sizes, _BULK), _GLITCH * quantile(lasting, _BULK))
    bulk = np.fmax(bulk, resolution)
    limited = np.clip(residuals, -bulk, bulk)
    sensors["autocorrelation"] = memory = _autocorrelation(limited)
    sensors["usual_jump"] = _mean(np.abs(limited[1:] - memory * limited[:-1]))
    sensors["extreme"] = 1.3 * bulk
    sensors["extreme_jump"] = np.fmax(5 * sensors["usual_jump"], resolution)
    sensors["deviation"] = np.fmax(bulk * np.sqrt(_mean((limited / bulk) ** 2)), resolution / 2)
    sensors["drift_limit"] = DRIFT_LIMIT * sensors["extreme"]
    sensors["drift_limit"][sensors["kind"] == TREND] = np.inf
    sensors["drift_limit"][sensors["kind"] == CONSTANT] = 0
    _find_partners(sensors, np.nan_to_num(limited / sensors["deviation"]))


def _find_partners(sensors: Records, scores: Floats) -> None:
    """Regress each sensor on a few others. `scores` are standardised residuals, 0 in a gap."""
    memory = sensors["autocorrelation"]
    is_known = len(scores) * (1 - memory**2) / (1 + memory**2) >= _FEWEST_INDEPENDENT
    covariance = scores.T @ scores / len(scores) * np.outer(is_known, is_known)
    covariance += _RIDGE * np.eye(len(sensors))
    for cell, sensor in enumerate(sensors):
        partners, unexplained = _select_forwards(covariance, cell)
        if partners and unexplained < (1 - LEAST_EXPLAINED) * covariance[cell, cell]:
            among = covariance[np.ix_(partners, partners)]
            coefficients = np.linalg.solve(among, covariance[cell, partners])
            sensor["partners"][: len(partners)] = partners
            sensor["coefficients"][: len(partners)] = coefficients
            sensor["unexplained"] = unexplained


def _select_forwards(covariance: Floats, cell: int) -> tuple[list[int], float]:
    """A cell's partners by forward selection, and the variance that they leave."""
    partners: list[int] = []
    directions: list[Floats] = []
    shared = covariance[cell].copy()
    left = np.diag(covariance).copy()
    while len(partners) < MOST_PARTNERS:
        gains = shared**2 / np.maximum(left, _RIDGE)
        gains[[cell, *partners]] = 0
        best = int(gains.argmax())
        if gains[best] <= _LEAST_GAIN * left[cell]:
            break
        direction = covariance[best] - sum(each[best] * each for each in directions)
        direction /= np.sqrt(left[best])
        shared -= direction[cell] * direction
        left -= direction**2
        directions.append(direction)
        partners.append(best)
    return partners, float(left[cell])


def _scales(peaks: Floats) -> Floats:
    """[cell, chart]: the usual extreme of each chart's block peaks.

    A short history cannot tell the two tails apart, so each borrows from the other.
    """
    peaks = np.where(np.isfinite(peaks), peaks, np.nan)
    level = max(min(USUAL_EXTREME, 1 - _BLOCKS_ABOVE / len(peaks)), 0.5)
    scales = quantile(peaks, level)
    share = _BORROWED if len(peaks) < _FEW_BLOCKS else 0.0
    for pair in ([HIGH, LOW], [EWMA_HIGH, EWMA_LOW]):
        both = quantile(peaks[..., pair].max(axis=-1), level)[:, None]
        scales[:, pair] = np.fmax(scales[:, pair] + share * (both - scales[:, pair]), both / 10)
    return scales


def _latest_line(clocks: Floats, residuals: Floats) -> Floats:
    """The line through the latest residuals: its value at the last row, and its slope."""
    latest = np.flatnonzero(~np.isnan(residuals))[-round(_TREND_MEMORY / DRIFT_RATE) :]
    return np.polynomial.polynomial.polyfit(clocks[latest] - clocks[-1], residuals[latest], 1)


def _longest_run(values: Floats | Ints) -> int:
    """The most times in a row that a value repeats the one before."""
    changes = np.flatnonzero(np.diff(values))
    return int(np.diff(changes, prepend=-1, append=len(values) - 1).max()) - 1


def _irregularity(states: Ints) -> float:
    """The longest stay in a state, over the median stay in that state."""
    firsts = np.flatnonzero(np.diff(states, prepend=-1))
    stays = np.diff(firsts, append=len(states))
    return float(stays.max() / np.median(stays[states[firsts] == states[firsts[stays.argmax()]]]))


def _mean(values: Floats) -> Floats:
    """Each column's mean without its gaps, or 0 if it has nothing else."""
    counts = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    return np.asarray(np.nansum(values, axis=0) / counts)


def _autocorrelation(residuals: Floats) -> Floats:
    centred = residuals - _mean(residuals)
    centred /= np.fmax.reduce(np.abs(centred), axis=0, initial=1e-300)
    earlier, later = centred[:-1], centred[1:]
    products = np.nansum(earlier * later, axis=0)
    squares = np.nansum((earlier**2 + later**2) / 2, axis=0)
    return np.asarray(np.clip(products / np.maximum(squares, 1e-300), 0, 0.995))


@kernel
def _transform(
    sensors: Records, states: Records, values: Floats, clocks: Floats, elapsed: Floats
) -> None:
    """Replace each reading of a history by its transformed value."""
    for row in range(len(values)):
        for cell in range(len(sensors)):
            state, value = states[cell], values[row, cell]
            if not math.isnan(value):
                values[row, cell] = transformed(
                    sensors[cell], state, value, clocks[row], elapsed[row]
                )
                state.value = value
                state.read_at = clocks[row]
