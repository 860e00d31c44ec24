"""The numerical results of Cohen and Zhao's paper, simulated again."""
