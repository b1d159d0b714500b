"""At which level of fidelity to run a design, and whether the coarse levels can be trusted."""

import numpy as np
from scipy.spatial.distance import cdist

from ckopt.common.arrays import Array
from ckopt.search.criterion.maximize import first_valid
from ckopt.search.domain import Domain
from ckopt.search.history import GROWTH, History

#: Between two runs at the last level, coarser ones number at most so many, and cost at most as much as one of those.
MOST_IN_A_ROW = 10
#: A level that has been given so many results an input, and never been run, was supplied, and is not asked for.
SUPPLIED = 10
#: Designs run at both levels before a coarse one is trusted; the correlation that they must show; and that which is
#: enough once they are as many as the usual start.
PAIRS, CLOSE, LOOSE = 3, 0.9, 0.5
#: Those designs lie about so far apart. For a smooth level two are enough, if their gaps agree to within this factor.
APART, ALIKE = 0.3, 2.5


class Levels:
    """Levels are numbered from the coarsest."""

    def __init__(self, count: int) -> None:
        self.given, self.ran = [0] * count, [0] * count  #: results that were observed, and asked for
        self.followed = 0  #: coarse results when their best was last run in truth
        self.spent, self.row = 0.0, 0  #: on coarse runs since the last one at the last level

    def open(self, domain: Domain) -> list[int]:
        """The coarse levels that may be asked for."""
        costs = enumerate(domain.costs[:-1])
        return [k for k, cost in costs if cost is not None and (self.ran[k] or self.given[k] < SUPPLIED * domain.d)]

    def guided(self, history: History, domain: Domain, size: int) -> Array | None:
        """A coarse result's design to run in truth: its best, and poorer ones until the level has been tested."""
        if (coarse := _coarsest(history)) is None or history.trusts is False:
            return None
        if history.trusts is None and history.n < 2 * size:
            rows = coarse.thinned(np.flatnonzero(np.isfinite(coarse.violation)), APART)
            ranks = ((np.arange(size) * 0.618) % 1 * len(rows)).astype(int)  # each falls into the widest gap
            rows, self.followed = np.concatenate([[coarse.best], rows[ranks[1:]], rows[:size]]), coarse.n
        elif history.trusts and coarse.n > GROWTH * self.followed:
            rows, self.followed = np.array([coarse.best]), coarse.n
        else:
            return None
        row = first_valid(coarse.U[rows], np.zeros(len(rows)), domain, history, repeats=False)
        return None if row is None else coarse.U[rows[row]]

    def choose(self, u: Array, resolved: list[float] | None, history: History, domain: Domain) -> int:
        """The level that removes the most of the truth's variance at u for its cost."""
        truth, dearest = len(domain.costs) - 1, domain.costs[-1] or 1.0
        if resolved is None or self.row >= MOST_IN_A_ROW:
            return truth
        modelled = [level for level, results in enumerate(history.coarser) if results.best >= 0]
        rates = {truth: resolved[-1] / dearest}
        for level in self.open(domain):
            cost, coarser = domain.costs[level] or 1.0, sum(other < level for other in modelled)
            # A level with no result yet is taken to be halfway between its neighbours.
            shares = resolved[coarser : coarser + 1] if level in modelled else resolved[max(coarser - 1, 0) :][:2]
            new = not history.coarser[level].knows(u, np.maximum(domain.resolution, 1e-6))
            if shares and new and self.spent + cost <= dearest * (1 + 1e-9) and domain.permits(u, level):
                rates[level] = float(np.mean(shares)) / cost
        return max(rates, key=rates.__getitem__)

    def asked(self, level: int, domain: Domain) -> int:
        last = level == len(domain.costs) - 1
        self.spent, self.row = (0.0, 0) if last else (self.spent + (domain.costs[level] or 0.0), self.row + 1)
        return level


def _coarsest(history: History) -> History | None:
    return next((level for level in history.coarser if level.best >= 0), None)


def agreement(history: History, size: int, smooth: bool) -> bool | None:
    """Whether the coarsest results follow the truth, by the designs that were run at both; None if too few were."""
    coarse, fine = _coarsest(history), history.having(np.array(history.columns))[:200]
    if coarse is None or len(fine) < 2:
        return None
    rows = coarse.having(np.array(coarse.columns))
    distances = cdist(history.U[fine], coarse.U[rows], "chebyshev")
    # Among many coarse results, a near neighbour will do.
    paired = distances.min(axis=1) <= max(np.quantile(distances, 0.01) * (len(rows) > 10 * size), 1e-6)
    count, scores = int(paired.sum()), []
    for pair in zip(history.Y[fine[paired]].T, coarse.Y[rows[distances.argmin(axis=1)[paired]]].T, strict=False):
        if count == 2 and smooth and np.ptp(pair[1]) > 0:
            scores.append([float(1 / ALIKE < np.diff(pair[0])[0] / np.diff(pair[1])[0] < ALIKE)] * 2)
        elif count >= PAIRS and np.ptp(pair[0]) > 0 and np.ptp(pair[1]) > 0:
            with np.errstate(all="ignore"):
                scores.append([np.corrcoef(each).flat[1] for each in (np.array(pair), np.argsort(pair).argsort())])
    if scores and np.nan_to_num(scores).mean(axis=0).min() >= (LOOSE if count >= size else CLOSE):
        return True
    return False if count >= size else None
