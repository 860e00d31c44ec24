"""The least Bayes risk for one target. docs/optimum.md proves that the lower bound holds."""
