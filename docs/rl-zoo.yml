# Hyperparameters for PPO in RL Zoo. docs/guides/other-libraries.md has the command.
AnomalySearchRanked-v0:
  policy: MlpPolicy
  n_timesteps: 500000
  n_envs: 64
  n_steps: 32
  batch_size: 256
  n_epochs: 4
  gamma: 1.0  # The Bayes risk is undiscounted.
  gae_lambda: 0.8
  ent_coef: 0.05
  learning_rate: lin_3e-3
  # Bring the return near 1, and keep the cost of a hasty stop from swamping the rest.
  env_wrapper:
    - gymnasium.wrappers.ClipReward:
        min_reward: -50.0
  normalize: "dict(norm_obs=False, norm_reward=True)"
