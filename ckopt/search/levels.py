"""At which level of fidelity to run a design."""

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.domain import Domain
from ckopt.search.history import History

#: Between two runs at the last level, coarser ones number at most so many, and cost at most as much as one of those.
MOST_IN_A_ROW = 10
#: A level that has been given so many results an input, and never been run, was supplied, and is not asked for.
SUPPLIED = 10
#: A variance that a level would remove counts for this much, as the truth has to be run in the end anyway.
WORTH = 1.0


class Levels:
    """Levels are numbered from the coarsest."""

    def __init__(self, count: int) -> None:
        self.given, self.ran = [0] * count, [0] * count  #: results that were observed, and asked for
        self.spent, self.row = 0.0, 0  #: on coarse runs since the last one at the last level

    def open(self, domain: Domain) -> list[int]:
        """The coarse levels that may be asked for."""
        costs = enumerate(domain.costs[:-1])
        return [k for k, cost in costs if cost is not None and (self.ran[k] or self.given[k] < SUPPLIED * domain.d)]

    def affordable(self, domain: Domain) -> list[int]:
        room = (domain.costs[-1] or 0.0) - self.spent if self.row < MOST_IN_A_ROW else 0.0
        return [level for level in self.open(domain) if (domain.costs[level] or 0.0) <= room * (1 + 1e-9)]

    def choose(self, u: Array, resolved: list[float] | None, history: History, domain: Domain) -> int:
        """The level that removes the most of the truth's variance at u for its cost."""
        truth = len(domain.costs) - 1
        if resolved is None:
            return truth
        modelled = [level for level, results in enumerate(history.coarser) if results.best >= 0]
        rates = {truth: resolved[-1] / (domain.costs[-1] or 1.0)}
        for level in self.affordable(domain):
            # A level with no result yet is taken to be halfway between its neighbours.
            below = sum(other <= level for other in modelled)
            share = resolved[min(below, len(resolved)) - 1] if level in modelled else np.mean(resolved[max(below - 1, 0) :][:2])
            if not history.coarser[level].knows(u, np.maximum(domain.resolution, 1e-6)):
                rates[level] = WORTH * float(share) / (domain.costs[level] or 1.0)
        return max(rates, key=rates.__getitem__)

    def asked(self, level: int, domain: Domain) -> int:
        last = level == len(domain.costs) - 1
        self.spent, self.row = (0.0, 0) if last else (self.spent + (domain.costs[level] or 0.0), self.row + 1)
        return level
