"""The infos of every environment: the `measurements` after a probe, and some facts at the end.

In a vector environment each is an array with a row for each sub-environment, beside a mask `_key`
of the rows that have it. The other rows are zeros, and a key that no row has is left out.

A fixed info has every key at every step, with blanks for what is not known.
"""

import functools
import math
from typing import Any

import numpy as np

from anomaly_gym.episodes import Endings, Episodes, Rows
from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.checks import InputError, shown

Info = dict[str, Any]

FILLER = -1
"""What a fixed info has for a whole number that is not known."""


class Infos:
    """The infos of one batch of episodes."""

    def __init__(self, episodes: Episodes, fixed_info: object) -> None:
        is_finite = isinstance(fixed_info, str) and fixed_info == "finite"  # Tianshou refuses NaN.
        if not is_finite and not isinstance(fixed_info, bool | np.bool_):
            raise InputError(f'fixed_info must be True, False or "finite", got {shown(fixed_info)}')
        self._episodes, self._is_finite = episodes, is_finite
        self.are_fixed = bool(fixed_info)

    def blank(self) -> Info:
        """A single environment's info while nothing is known."""
        if not self.are_fixed:
            return {}
        return {key: _as_lone(value[None].copy()) for key, value in self._blanks.items()}

    def of_single_step(self, ended: Rows) -> Info:
        """A single environment's info after a step."""
        episodes, info = self._episodes, self.blank()
        if episodes.probed[0]:
            info["measurements"] = self._measurements()[0]
        if len(ended):
            for key, values in self._facts(episodes.endings(ended), ended).items():
                info[key] = _as_lone(values)
        return info

    def of_measurements(self, rows: Bools | None = None) -> Info:
        """A vector environment's measurements, or those of some of its rows."""
        has_them = self._episodes.probed.copy() if rows is None else self._episodes.probed & rows
        if not np.count_nonzero(has_them):
            return {}
        values = self._measurements()
        if rows is not None:
            values[~rows] = 0.0
        return {"measurements": values, "_measurements": has_them}

    def of_endings(self, endings: Endings, ended: Rows) -> Info:
        """A vector environment's facts about the episodes that have just ended."""
        info: Info = {}
        for key, values in self._facts(endings, ended).items():
            info[key], info["_" + key] = values, endings.is_over.copy()
        return info

    def before_restart(self, ended: Rows, last_info: Info) -> Info:
        """The last observation and info of rows that are about to restart within the same step."""
        if not len(ended):
            return {}
        observations = np.full(self._episodes.size, None, object)
        observations[ended] = np.fromiter(self._episodes.observe()[ended], object, len(ended))
        mask = np.zeros(self._episodes.size, np.bool_)
        mask[ended] = True
        return {
            "final_obs": observations,
            "_final_obs": mask,
            "final_info": last_info,
            "_final_info": mask.copy(),
        }

    def with_every_key(self, info: Info, rows: Bools, with_final: bool = False) -> Info:
        """A vector environment's info in its fixed form, with masks that show `rows`."""
        whole: Info = {}
        for key, blank in self._blanks.items():
            whole[key] = np.full((self._episodes.size, *blank.shape), blank)
            whole[f"_{key}"] = rows.copy()
            if key in info:
                has_it = info[f"_{key}"]
                whole[key][has_it] = info[key][has_it]
        if with_final:
            ended = info.get("_final_obs", np.zeros_like(rows))
            # TorchRL fails on None and on NaN.
            whole["final_obs"] = np.zeros_like(self._episodes.observe())
            if ended.any():
                whole["final_obs"][ended] = np.stack(info["final_obs"][ended])
            whole["final_info"] = self.with_every_key(info.get("final_info", {}), ended)
            whole |= {"_final_obs": ended, "_final_info": ended.copy()}
        return whole

    @functools.cached_property
    def _blanks(self) -> Info:
        """For one row: NaN for a real number, False for a truth, and -1 for a whole number."""
        facts = self._episodes.endings(np.zeros(0, np.uint32)).facts
        by_kind = {"f": FILLER if self._is_finite else math.nan, "b": False}
        return {
            key: np.full(values.shape[1:], by_kind.get(values.dtype.kind, FILLER), values.dtype)
            for key, values in {"measurements": self._episodes.measurements, **facts}.items()
        }

    def _measurements(self) -> Floats:
        """A recording may have gaps."""
        values = self._episodes.measurements
        return np.where(np.isnan(values), FILLER, values) if self._is_finite else values.copy()

    def _facts(self, endings: Endings, ended: Rows) -> Info:
        """Unless infos are fixed, a fact whose length varies is a list without its padding."""
        facts = endings.facts
        for key in () if self.are_fixed else self._episodes.ragged_facts:
            lists = np.full(self._episodes.size, None, object)
            for row, padded in zip(ended.tolist(), facts[key][ended].tolist(), strict=True):
                lists[row] = [each for each in padded if each != FILLER]
            facts[key] = lists
        return facts


def _as_lone(values: Any) -> Any:
    """The only row of a batch: an array as it is, and anything else as a plain Python value."""
    return values.item() if values.ndim == 1 else values[0]
