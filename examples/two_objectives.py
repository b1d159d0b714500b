"""A pymoo problem with two objectives and four constraints, and a picture of its front."""

from pymoo.problems import get_problem

import ckopt
from ckopt import plots

result = ckopt.minimize(get_problem("welded_beam"), budget=60, seed=0)
print(f"{len(result.pareto)} designs on the front; hypervolume {result.optimizer.hypervolume([40, 0.02]):.3f}")
plots.pareto(result).figure.savefig("front.png")
