"""Training with Stable-Baselines3. Only `train` itself can be imported without the `rl` extra."""
