"""The two kinds of problem, for the code that still asks which it holds."""

from anomaly_gym import HypothesisTest, Problem

AnyProblem = Problem | HypothesisTest
