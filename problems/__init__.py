"""Test problems for optimizers: small simulators, DEAP's functions and pymoo's, with their boxes and optima."""

from problems.catalogue import get, names
from problems.problem import Problem
from problems.suites import SUITES, Suite, score

__all__ = ["SUITES", "Problem", "Suite", "get", "names", "score"]
