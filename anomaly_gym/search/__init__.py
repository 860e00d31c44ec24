"""The paper's problem: find the anomalous cells among M, measuring K at a time."""
