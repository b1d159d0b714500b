"""Points that need no model: the space-filling start, and the last resort."""

import numpy as np
from scipy.stats import qmc

from ckopt.arrays import Array
from ckopt.search.domain import Domain
from ckopt.search.history import History
from ckopt.search.maximize import first_valid

#: Rounds of 32 tries to find a new design that meets the known constraints.
ROUNDS = 1000


class SpaceExhausted(RuntimeError):
    """No design is left that has not been tried."""


def default_size(d: int) -> int:
    """Enough to see the overall bowl in few inputs, without spending a short run on it in many."""
    return int(min(3 * d + 4, 0.5 * d + 24))


class Design:
    """Latin hypercubes, one after another."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.points: list[Array] = []

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Array:
        if not self.points:
            self.points = list(qmc.LatinHypercube(domain.d, rng=int(rng.integers(2**63))).random(self.size))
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
