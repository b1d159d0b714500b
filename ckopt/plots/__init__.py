"""Pictures of a study. Each takes an `Optimizer` or a `Result` and optional matplotlib axes, and returns the axes."""

from ckopt.plots.model import importance, leave_one_out, main_effects, surface
from ckopt.plots.trials import convergence, pareto, timeline

__all__ = ["convergence", "importance", "leave_one_out", "main_effects", "pareto", "surface", "timeline"]
