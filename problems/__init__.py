"""Test problems for optimizers: small simulators, DEAP's functions and pymoo's, with their boxes and optima."""

from .catalogue import get, names
from .problem import Problem
from .suites import SUITES, Suite, score

__all__ = ["SUITES", "Problem", "Suite", "get", "names", "score"]
