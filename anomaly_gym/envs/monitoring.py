"""The place that AnomalyMonitoring-v0's registration, and so every stored spec, names."""

from anomaly_gym.monitoring.envs import MonitoringEnv, MonitoringVectorEnv

__all__ = ["MonitoringEnv", "MonitoringVectorEnv"]
