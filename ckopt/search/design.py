"""Points that need no model: the start, and the last resort."""

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.criterion.maximize import first_valid
from ckopt.search.domain import Domain
from ckopt.search.history import History

#: Rounds of 32 tries to find a new design that meets the known constraints.
ROUNDS = 300
#: The start has two points more than there are parameters, up to this many: the model's steps teach as much.
LARGEST = 14
#: Its rows are drawn in by factors from the first to the second. The faces of a box are mostly poor, and a design
#: that the user gave is likely to be good.
AROUND_THE_MIDDLE, AROUND_A_START = (1.0, 0.3), (0.4, 0.1)
#: Outputs are nearly linear over a smaller start, and a formula of them then leads far in one step.
FOR_OUTPUTS = (0.5, 0.2)


class SpaceExhausted(RuntimeError):
    """No design is left that has not been tried."""


class NoDesignFound(SpaceExhausted):
    """No new design was found that meets the known constraints, though there may be one."""


class Design:
    """Latin hypercubes, one after another. By default the first is small and drawn together."""

    def __init__(self, domain: Domain, history: History, size: int | None) -> None:
        wide = history.objectives > 1 or history.noisy  # a front may reach the faces, and noise hides a small start
        self.size = size or (1 + wide) * min(int(domain.ordered.sum()) + len(domain.groups) + 2, LARGEST)
        self.drawn = not (size or wide)
        self.points: list[Array] = []

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Array:
        if not self.points:
            U = (rng.random((self.size, domain.d)).argsort(axis=0) + rng.random((self.size, domain.d))) / self.size
            given = history.lead
            if self.drawn and history.whole < self.size:
                middle = FOR_OUTPUTS if domain.composite else AROUND_THE_MIDDLE
                centre, factors = (given, AROUND_A_START) if len(given) else (0.5, middle)
                near = centre + np.linspace(*factors, self.size)[:, None] * (U - 0.5)
                U = np.where(domain.ordered, 1 - np.abs(1 - np.abs(near)), U)  # mirrored at the faces
            if history.best < 0 and not history.pending:  # results that cannot be best still say where to begin
                U = np.vstack([U, given])
            self.points, self.drawn = list(U), False
        u = domain.snap(self.points.pop()[None])[0]
        return u if _new(u, history, domain) else self._any(u, history, domain, rng)

    def _any(self, u: Array, history: History, domain: Domain, rng: np.random.Generator) -> Array:
        """A new design: at random within the region, by walking down the breach toward it, or from the full list."""
        known = domain.known
        for attempt in range(ROUNDS if known and not domain.designs else 4):
            U = domain.snap(np.vstack([rng.random((16, domain.d)), u, domain.mutants(u, 15, rng)]))
            if (row := first_valid(U, np.zeros(len(U)), domain, history, repeats=False)) is not None:
                return U[row]
            if known is None:
                continue
            u = U[known.breach(U).argmin()]
            if attempt < 20 or attempt % 10 == 0:
                inside = domain.mended(U[0] if attempt % 2 else u)
                if domain.allows(inside):
                    for found in (domain.mended(known.wander(inside, domain.ordered, rng)), inside):
                        if _new(found, history, domain):
                            return found
        for u in domain.designs() if domain.designs else ():
            if not history.knows(u, domain.resolution):
                return u
        if history.noisy and len(rows := history.leaders(self.size)):  # a repeat still tells something
            return history.U[rng.choice(rows)]
        if domain.designs is None:
            raise NoDesignFound("found no untried design that meets the known constraints; do they leave any room?")
        which = "design that meets the known constraints" if known else "design in the space"
        if not history.n and not history.pending:
            raise SpaceExhausted(f"there is no {which}")
        raise SpaceExhausted(f"every {which} has been tried" + (", or is being tried" if history.pending else ""))


def _new(u: Array, history: History, domain: Domain) -> bool:
    return first_valid(u[None], np.zeros(1), domain, history, repeats=False) is not None
