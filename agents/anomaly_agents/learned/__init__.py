"""Networks, agent files, the shipped weights and training."""
