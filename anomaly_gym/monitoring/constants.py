"""The detector's settings. A rate is the newest reading's weight in an EWMA. Times are rows."""

# The charts.
LEVEL_RATE = 0.2
VOLATILITY_RATE = 0.1
RELATION_RATE = 0.15
SWITCHING_RATE = 0.03
RECENT_RATE = 0.05
"""Of the level and volatility that `accept` takes as the new normal."""
LOCAL_RATE = 0.2
"""Of the local level, from which the pooled chart measures."""
LOCAL_STEP = 2.0
"""The most that one reading pulls on that level, in standard deviations."""
PARTNER_IN_RANGE = 4.0
"""A partner beyond this many standard deviations is itself at fault, and forecasts nothing."""
STALE_DOUBT = 6.0
"""The error from a partner that was read earlier counts this many times, since it is not white."""
LOCAL_VARIANCE_RATE = 0.005
"""The pooled chart follows a sensor that grows noisier at this rate."""
LARGEST_TERM = 0.5
"""The weight of the pooled chart's largest term. One sensor's spike is more often a glitch than
several smaller ones are, and its own charts still see it."""
LARGEST_SCORE = 1000.0

# The baseline follows slow drift, but only so far, and only while the sensor looks healthy.
DRIFT_RATE = 0.005
DRIFT_LIMIT = 0.5
"""As a share of the sensor's usual extreme."""
DRIFT_WITHIN = 2.5
"""A residual beyond so many standard deviations may be a slow failure, and is not followed."""
CONSTANT_SETTLES = 60
"""A constant's new value is normal after this long."""

# Alarms.
STILL_ON = 0.8
"""Hysteresis: an alarm goes on while the score is above this."""
FAR_OUT, UNMOVED = 1.5, 0.1
"""One that has outlasted the longest hold also goes on after a change of the first times the usual
extreme, while the reading stays within the second share of that change from its worst value."""
SHORTEST_HOLD, LONGEST_HOLD = 6, 20
"""It then waits this long for the score to return: longer after a longer alarm."""
RAISED_THRESHOLD, MOST_RAISED = 0.3, 0.6
"""The adaptive threshold: each alarm raises the sensor's by the first, up to the second."""
FORGETTING = 0.001
ESCALATION, ESCALATES_AFTER = 1.4, 30
"""A shift this many times any before it in an alarm of that age is announced anew."""
RESTLESS, WANDERING = 1.7, 0.99
"""A sensor is restless if its healthy residuals reached this many times their usual extreme, or
if their autocorrelation is above the second."""
TOLERATED_AFTER, TOLERATED_SIZE = 200, 2.0
"""After this long in alarm, a change up to this many times a restless sensor's largest healthy
residual widens its limits. The baseline stays, so a repair raises no alarm."""

# Choosing the sensors to read. A turn is M / K rows.
SUSPECT, MOST_SUSPECT = 0.5, 0.9
"""The scores between which suspicion makes a sensor more urgent."""
SUSPECT_FROZEN = 0.1
"""A run of equal readings past this share of its limit is rare, and more readings settle it."""
OVERDUE = 0.25
"""The urgency that a sensor gains in a turn unread."""
LONGEST_UNREAD = 8.0
"""After so many turns unread, a sensor is urgent whatever a trained network says."""
CONSTANT_PRIORITY = 0.5
MOST_PRIORITY = 5.0
"""A sensor that led many of the history's pooled peaks is read up to this many times as often."""

# Fitting.
BLOCK = 50
"""Extremes are the peaks of blocks this long, so that one excursion counts once."""
USUAL_EXTREME = 0.98
"""A chart's scale is this quantile of its block peaks."""
CHART_LIMITS = (1.0, 1.0, 1.4, 1.5, 1.5, 2.0, 1.5, 1.5)
"""In those scales, before calibration. Real sensors drift more often than they spike."""
POOLED_SHARE, OWN_SHARE = 1.0, 0.15
"""Of the false alarms allowed, those of the pooled chart, and of all the others. They add up to
over 1 because held-out rows are judged by a poorer fit, and by no adaptive threshold."""
ALONE_SHARE = 0.5
"""Pooling gains little among few sensors, so the others get at least this over their number."""
BURST_POOLED, BURST_RESIDUAL = 2.0, 2.5
"""A burst is a block of the history in which two sensors or more reach the first times the median
peak of the pooled chart, and the second times that of their own residuals."""
BURST_COUNTS = 1 / 3
"""As this much of a false alarm. A history is only mostly healthy, and where recordings have
labels, most bursts are incidents. Steady sensors have next to none."""
BUDGET_FLOOR = 0.9
"""On a budget, a sensor's limits stay above this share of those for reading it in every row."""
FROZEN_FACTOR, FROZEN_IF_COARSE, FROZEN_ROWS = 3.0, 30.0, 6
"""A sensor is frozen after the first times its longest run of equal readings, plus the second times
the share of its readings that repeat, and the third in rows besides. A machine is frozen after the
first times its longest stay in one state, and the third."""
GROUP = 250
"""Sensors are fitted in groups of this many neighbouring columns, and find partners within them."""
LEAST_EXPLAINED = 0.5
"""The share of a sensor's variance that its partners must explain."""
