"""The agents for the monitoring task, and their training."""
