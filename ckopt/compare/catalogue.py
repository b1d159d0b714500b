"""What the comparison takes from `problems`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from problems import Problem, get
    from problems.suites import FLOOR
    from problems.targets import TARGETS, budget_for, checkpoints, reached
else:
    from .problems import Problem, get
    from .problems.suites import FLOOR
    from .problems.targets import TARGETS, budget_for, checkpoints, reached

__all__ = ["FLOOR", "TARGETS", "Problem", "budget_for", "checkpoints", "get", "reached"]
