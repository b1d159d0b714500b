"""The design that the models think best among those that surely reach a study's reliability, whether run or not."""

import warnings
from typing import Any

import numpy as np

from ckopt.analysis.optimum import Optimum
from ckopt.common.arrays import Array
from ckopt.search.reliability.sampling import FINE, ROUGH
from ckopt.search.reliability.solver import CAUTION, Solver, candidates
from ckopt.search.reliability.subproblem import Solution
from ckopt.space.fixing import fixed_codes
from ckopt.study.reliability.models import ReliabilityModels

#: Descents from random designs, beside the one from where the search stands.
RANDOM_STARTS = 2
#: The most cycles of each descent; see `Solver.solve`.
SOLVER_CYCLES = 4
#: Standard deviations that are added to the objective, so that a guess far from any result does not win.
OBJECTIVE_CAUTION = 1.0


def reliable_optimum(models: ReliabilityModels, fixed: Any) -> Optimum:
    """If the models are sure of no design, it is the best under their means, with a warning."""
    ledger, cube, domain = models.ledger, models.setting.cube, models.setting.domain
    fixed = fixed_codes(ledger.definition.space, fixed)
    responses, best, held = models.responses, models.best, cube.held(fixed)

    def codes_of(designs: Array) -> Array:
        codes = cube.space.shortened(cube.space.decode(designs))
        codes[:, list(fixed)] = list(fixed.values())
        return codes

    solver = Solver(responses, domain, CAUTION, OBJECTIVE_CAUTION)
    here = cube.encode(codes_of(models.point(best) if best else models.centre[None]))
    designs = cube.encode(codes_of(candidates(domain, responses.tolerances, here[0], np.random.default_rng(0))))
    starts = np.vstack([here, designs[solver.promising(designs)[:RANDOM_STARTS]]])
    rough = sorted((solver.solve(start, SOLVER_CYCLES, ROUGH, held)[0] for start in starts), key=Solution.rank)
    fine = (solver.solve(each.design, SOLVER_CYCLES, FINE, held)[0] for each in rough if not each.shortfall)
    found = next((each for each in fine if each.shortfall < 1 and solver.is_reliable(each.design)), None)

    design = found.design if found else None
    is_held = best and all(ledger.entries[best.id].codes[place] == code for place, code in fixed.items())
    if best and is_held and (found is None or responses.cost(here)[0] <= found.cost):
        if not ledger.noisy:
            return Optimum(dict(best.params), float(best.value), 0.0)
        design = here[0]
    is_sure = design is not None and not models.why_unfit
    if design is None:
        design = Solver(responses, domain, 0.0).solve(rough[0].design, SOLVER_CYCLES, ROUGH, held)[0].design
    codes = codes_of(design[None])
    if not cube.allows(codes)[0]:
        where = " at these values" if fixed else ""
        raise ValueError(f"found no design that meets the known constraints{where}")
    if not is_sure:
        warnings.warn("the models are sure of no design that reaches the reliability; this is a guess", stacklevel=4)
    low, cost, high = (float(responses.cost(design[None], caution)[0]) for caution in (-1.0, 0.0, 1.0))
    return Optimum(ledger.definition.space.params(codes[0]), float(ledger.definition.signs[0]) * cost, (high - low) / 2)
