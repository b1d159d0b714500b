"""Points that need no model: the start, and the last resort."""

import numpy as np
from scipy.stats import qmc

from ckopt.common.arrays import Array
from ckopt.search.criterion.maximize import first_valid
from ckopt.search.domain import Domain
from ckopt.search.history import History

#: Rounds of 32 tries to find a new design that meets the known constraints.
ROUNDS = 1000
#: The start has two points more than there are parameters, up to this many: the model's steps teach as much.
LARGEST = 14
#: Its rows are drawn in by factors from the first to the second. The faces of a box are mostly poor, and a design
#: that the user gave is likely to be good.
AROUND_THE_MIDDLE, AROUND_A_START = (1.0, 0.3), (0.4, 0.1)


class SpaceExhausted(RuntimeError):
    """No design is left that has not been tried."""


class Design:
    """Latin hypercubes, one after another. By default the first is small and drawn together."""

    def __init__(self, domain: Domain, history: History, size: int | None) -> None:
        wide = history.objectives > 1 or history.noisy  # a front may reach the faces, and noise hides a small start
        self.size = size or (1 + wide) * min(int(domain.ordered.sum()) + len(domain.groups) + 2, LARGEST)
        self.drawn = not (size or wide)
        self.points: list[Array] = []

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Array:
        if not self.points:
            U = qmc.LatinHypercube(domain.d, rng=int(rng.integers(2**63))).random(self.size)
            if self.drawn and history.n < self.size:
                given = history.U[[history.best]] if history.best >= 0 else history.waiting[:1]
                centre, factors = (given, AROUND_A_START) if len(given) else (0.5, AROUND_THE_MIDDLE)
                near = centre + np.linspace(*factors, self.size)[:, None] * (U - 0.5)
                U = np.where(domain.ordered, 1 - np.abs(1 - np.abs(near)), U)  # mirrored at the faces
            self.points, self.drawn = list(U), False
        u = domain.snap(self.points.pop()[None])
        if first_valid(u, np.zeros(1), domain, history) is not None:
            return u[0]
        return _any_valid(u[0], history, domain, rng)


def _any_valid(u: Array, history: History, domain: Domain, rng: np.random.Generator) -> Array:
    """A new design: at random, by walking down the breach of the known constraints, or from the full list."""
    breach = domain.breach or (lambda _: 0.0)
    for attempt in range(ROUNDS if domain.breach else 4):
        U = domain.snap(np.vstack([rng.random((16, domain.d)), u, domain.mutants(u, 15, rng)]))
        if (row := first_valid(U, np.zeros(len(U)), domain, history)) is not None:
            return U[row]
        u = min(U, key=breach)
        if domain.designs and attempt >= 3 and domain.allows(u):
            break
    for u in domain.designs() if domain.designs else ():
        if first_valid(u[None], np.zeros(1), domain, history) is not None:
            return u
    if domain.breach:
        raise SpaceExhausted("found no untried design that meets the known constraints")
    raise SpaceExhausted("every design in the space has been tried")
