"""Delays and error rates from an independent simulator, at a million episodes a row."""

EPISODES = 1_000_000

A = ("exponential(0.5)", "exponential(10)")
B = ("exponential(2)", "exponential(10)")
GAUSSIAN = ("normal(0, 1)", "normal(1, 1)")

# agent, M, K, L, c, (f, g), mean delay, its standard deviation, error rate
ROWS = [
    ("dgf", 5, 1, 1, 0.1, A, 4.1948, 1.9982, 0.084843),
    ("chernoff", 5, 1, 1, 0.1, A, 8.5805, 6.7467, 0.075106),
    ("dgf", 5, 1, 1, 0.001, A, 7.0588, 1.8285, 0.000217),
    ("chernoff", 5, 1, 1, 0.001, A, 14.908, 7.1525, 8.7e-05),
    ("dgf", 5, 1, 1, 1e-05, A, 8.2171, 2.2397, 2e-06),
    ("chernoff", 5, 1, 1, 1e-05, A, 16.897, 7.7324, 0.0),
    ("dgf", 5, 2, 1, 0.1, B, 4.3035, 1.7124, 0.077549),
    ("chernoff", 5, 2, 1, 0.1, B, 4.902, 2.1727, 0.086297),
    ("dgf", 5, 2, 1, 0.001, B, 8.2518, 2.4679, 0.000636),
    ("chernoff", 5, 2, 1, 0.001, B, 10.35, 3.2905, 0.000615),
    ("dgf", 5, 2, 1, 1e-05, B, 11.562, 2.9721, 9e-06),
    ("chernoff", 5, 2, 1, 1e-05, B, 14.844, 3.9755, 6e-06),
    ("dgf", 5, 2, 1, 0.1, A, 2.7094, 1.3669, 0.061823),
    ("chernoff", 5, 2, 1, 0.1, A, 4.2638, 3.0466, 0.065408),
    ("dgf", 5, 2, 1, 0.001, A, 4.1816, 1.3354, 9.3e-05),
    ("chernoff", 5, 2, 1, 0.001, A, 7.0967, 3.2608, 8.1e-05),
    ("dgf", 5, 2, 1, 1e-05, A, 4.7716, 1.4813, 2e-06),
    ("chernoff", 5, 2, 1, 1e-05, A, 8.0677, 3.5403, 1e-06),
    ("dgf", 5, 5, 1, 0.01, B, 4.4555, 1.8303, 0.00334),
    ("chernoff", 5, 5, 1, 0.01, B, 4.4581, 1.8358, 0.003453),
    ("dgf", 10, 3, 1, 0.01, GAUSSIAN, 13.946, 7.4864, 0.019844),
    ("chernoff", 10, 3, 1, 0.01, GAUSSIAN, 17.659, 10.041, 0.014886),
    ("dgf", 8, 4, 2, 0.01, GAUSSIAN, 13.997, 6.0641, 0.016797),
    ("chernoff", 8, 4, 2, 0.01, GAUSSIAN, 17.383, 7.7485, 0.012394),
    ("dgf", 8, 2, 3, 0.01, GAUSSIAN, 28.683, 14.157, 0.02753),
    ("chernoff", 8, 2, 3, 0.01, GAUSSIAN, 39.768, 21.382, 0.022395),
    ("dgf", 6, 2, 2, 0.01, A, 4.7323, 1.7135, 0.001517),
    ("chernoff", 6, 2, 2, 0.01, A, 8.0841, 3.9635, 0.001269),
    ("dgf", 6, 5, 2, 0.01, A, 2.5117, 0.93299, 0.001166),
    ("chernoff", 6, 5, 2, 0.01, A, 2.6314, 1.0398, 0.001047),
]

# The same for dgf-flag at K = 1 and c = 0.01: M, L, (f, g), then also the mean time of the stop.
FLAGGING_ROWS = [
    (8, 2, GAUSSIAN, 40.338, 21.246, 0.022184, 40.338),
    (6, 2, A, 8.3016, 2.507, 0.00078, 8.3016),
    (10, [1, 3], GAUSSIAN, 45.042, 25.771, 0.054145, 105.31),
]

# The optimal risk / c lies in these brackets, found independently by dynamic programming.
OPTIMUM = {
    "A-1e-1": (4.380, 4.393),
    "A-1e-3": (6.371, 6.380),
    "A-1e-5": (7.921, 7.956),
    "B-1e-1": (4.943, 4.972),
    "B-1e-3": (8.712, 8.831),
    "B-1e-5": (11.939, 12.125),
    "C-1e-1": (2.858, 2.867),
    "C-1e-3": (3.935, 3.950),
    "C-1e-5": (4.574, 4.588),
}

# The same for the challenges, at 100,000 episodes a row. `leader` probes the largest sums and stops
# as DGF does, and `cusum` has the threshold 6. Each figure is followed by its standard error.
WIDER_FIGURES = ("delay", "error_rate", "switches", "duration")
WIDER_ROWS = [
    ("unequal", "round-robin", 67.968, 0.15, 0.0006, 7.7e-05, 66.968, 0.15),
    ("unequal", "leader", 22.842, 0.049, 0.00239, 0.00015, 8.4276, 0.021),
    ("unequal", "dgf", 22.842, 0.049, 0.00239, 0.00015, 8.4276, 0.021),
    ("unequal-3", "round-robin", 23.153, 0.051, 0.00077, 8.8e-05, 66.46, 0.15),
    ("unequal-3", "leader", 10.738, 0.02, 0.00119, 0.00011, 12.685, 0.02),
    ("unequal-3", "dgf", 10.738, 0.02, 0.00119, 0.00011, 12.685, 0.02),
    ("switching", "round-robin", 122.18, 0.16, 0.00118, 0.00011, 121.18, 0.16),
    ("switching", "leader", 34.437, 0.071, 0.00335, 0.00018, 11.342, 0.032),
    ("switching", "dgf", 34.437, 0.071, 0.00335, 0.00018, 11.342, 0.032),
    ("switching-3", "round-robin", 41.149, 0.053, 0.00116, 0.00011, 120.45, 0.16),
    ("switching-3", "leader", 18.03, 0.027, 0.00235, 0.00015, 18.374, 0.029),
    ("switching-3", "dgf", 18.03, 0.027, 0.00235, 0.00015, 18.374, 0.029),
    ("unknown-strength", "round-robin", 110.28, 0.34, 0.00137, 0.00012, 218.57, 0.69),
    ("unknown-strength", "leader", 37.577, 0.13, 0.00264, 0.00016, 20.261, 0.061),
    ("intermittent", "round-robin", 102.6, 0.2, 0.00123, 0.00011, 203.21, 0.4),
    ("intermittent", "leader", 41.998, 0.12, 0.00302, 0.00017, 38.98, 0.11),
    ("onset", "cusum", 22.006, 0.048, 0.04013, 0.00062, 57.317, 0.17, 117.81, 0.31),
    ("onset-20", "cusum", 10.894, 0.027, 0.09969, 0.00095, 159.02, 0.46, 101.17, 0.29),
]

# The risk / c of the best in a small grid of index policies.
TUNED = {
    "unequal": 20.947,
    "unequal-3": 10.872,
    "switching": 70.973,
    "switching-3": 50.801,
    "unknown-strength": 40.569,
    "intermittent": 41.518,
    "onset": 30.381,
    "onset-20": 14.843,
}

# With unknown distributions, at 100,000 episodes a row: risk / c and the delay, each with its
# standard error. The rows of `dgf` are those of "a third of the probes to the leader".
UNKNOWN_ROWS = [
    ("unknown-normal", "round-robin", 142.10365, 0.84944, 75.78881, 0.42879),
    ("unknown-normal", "thompson", 294.2345, 1.22683, 150.773, 0.61267),
    ("unknown-normal", "dgf", 139.0678, 0.89, 73.66967, 0.44894),
    ("unknown-rates", "round-robin", 126.83727, 0.72798, 67.99725, 0.36776),
    ("unknown-rates", "thompson", 122.8816, 0.79482, 64.5863, 0.40162),
    ("unknown-rates", "dgf", 118.12537, 0.76389, 62.89791, 0.38588),
    ("unknown-counts", "round-robin", 131.56208, 0.44259, 70.89669, 0.22155),
    ("unknown-counts", "thompson", 134.1741, 0.47473, 71.90322, 0.23744),
    ("unknown-counts", "dgf", 118.68069, 0.46774, 63.55135, 0.23531),
]

# Track-and-Stop at an error of 0.1, in 2,000 runs: the arms' means, the mean number of draws, T*.
TRACK_AND_STOP = [
    ([0.5, 0.45, 0.43, 0.4], 4204, 989.8),
    ([0.3, 0.21, 0.2, 0.19, 0.18], 1396, 326.6),
]
