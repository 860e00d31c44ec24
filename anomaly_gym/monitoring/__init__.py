"""Watching real sensors on a budget, from a healthy history alone.

Begin with `monitor.py`, which holds the public `Monitor`. The other files are in five groups:

- The detector takes one row at a time: `state`, `kinds`, `charts`, `alarms`, `features`,
  `detector`, and the `agents` that choose which sensors it reads.
- Its safeguards are `backstops`, with the user's `limits`, and `habits`.
- Fitting learns its parameters from a history: `inputs`, `statuses`, `seasons`, `baselines`,
  `calibration` and `fitting`. `storage` saves the result.
- The command goes through tables: `watching`, `events`, `pauses`, `progress`, `backtests`, `plots`
  and the `example`.
- AnomalyMonitoring-v0 injects `faults` into a recording: `problem`, `episodes`, `envs` and
  `pictures`.
"""
