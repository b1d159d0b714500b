"""Points that need no model: the start, and the last resort."""

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.criterion.maximize import is_new
from ckopt.search.domain import Domain
from ckopt.search.history import History

#: The start has two points more than there are parameters, up to this many. The model's own steps teach as much.
MAX_START_SIZE = 14
#: The start's points are drawn toward its centre, by factors from the first to the second. The faces of a box are
#: mostly poor; outputs are nearly linear over a smaller start; and a design that the user gave is likely to be good.
START_WIDTHS = {"values": (1.0, 0.3), "outputs": (0.5, 0.2), "given design": (0.4, 0.1)}
#: Rounds of random tries for a design within the known constraints, before the search says that it finds none.
MAX_ROUNDS = 300


class SpaceExhausted(RuntimeError):
    """The `RuntimeError` of an `ask` that finds no untried design within the space and the known constraints."""


class NoDesignFound(SpaceExhausted):
    """No new design was found that meets the known constraints, though there may be one."""


class InitialDesign:
    """Latin hypercubes, one after another. By default those of the start are small, and drawn toward a centre."""

    def __init__(self, domain: Domain, history: History, size: int | None) -> None:
        usual = min(int(domain.ordered.sum()) + len(domain.groups) + 2, MAX_START_SIZE)
        self.size = size or (2 * usual if history.noisy else usual)
        # A front may reach the faces, and noise would hide the differences within a small start.
        self.drawn_in = size is None and history.objectives == 1 and not history.noisy
        self.given: Array | None = None  #: as from `_given_design`; None before the first hypercube
        self.points: list[Array] = []

    def is_over(self, history: History) -> bool:
        """Whether the models can take over. Earlier results count, even those that cannot be best."""
        if history.best >= 0 and history.coarser:
            return True
        n_settled = history.n_complete + len(history.failures)
        if history.best < 0:
            return history.n_complete >= max(self.size, 2)
        return history.n - len(history.failures) > 1 and n_settled + len(history.pending) >= self.size

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Array:
        u = domain.snap(self._next_point(history, domain, rng)[None])[0]
        return u if is_new(u, domain, history) else self._any_new(u, history, domain, rng)

    def _next_point(self, history: History, domain: Domain, rng: np.random.Generator) -> Array:
        if not self.points:
            self.points = list(self._hypercube(history, domain, rng))
        return self.points.pop()

    def _hypercube(self, history: History, domain: Domain, rng: np.random.Generator) -> Array:
        U = (rng.random((self.size, domain.d)).argsort(axis=0) + rng.random((self.size, domain.d))) / self.size
        # A large first batch needs several hypercubes, of which up to four are drawn in. Any later ones fill the box.
        first = self.given is None
        in_first_batch = not history.n and len(history.pending) < 4 * self.size
        if first or history.n:
            self.given = _given_design(history, domain)
        assert self.given is not None
        if self.drawn_in and (first or in_first_batch) and history.n_complete + len(history.failures) < self.size:
            centre, widths = np.full(domain.d, 0.5), START_WIDTHS["outputs" if domain.composite else "values"]
            if len(self.given):
                centre, widths = self.given[0], START_WIDTHS["given design"]
            near = centre + np.linspace(*widths, self.size)[:, None] * (U - 0.5)
            U = np.where(domain.ordered, 1 - np.abs(1 - np.abs(near)), U)  # It is mirrored at the faces.
        if history.best < 0 and not history.pending:  # A result that cannot be best still says where to begin.
            U = np.vstack([U, self.given])
        return U

    def _any_new(self, u: Array, history: History, domain: Domain, rng: np.random.Generator) -> Array:
        """A new design: at random, by walking toward the region of the known constraints, or from the full list."""
        walks_left = 4  # If so many walks within the region find nothing new, it is no more than a few points.
        for attempt in range(MAX_ROUNDS if domain.known and not domain.designs else 4):
            U = domain.snap(np.vstack([rng.random((16, domain.d)), u, domain.mutants(u, 15, rng)]))
            breach = domain.known.breach(U) if domain.known else np.zeros(len(U))
            for design in U if attempt < 4 else U[breach < 1e-6]:  # Checking each one alone is slow.
                if is_new(design, domain, history):
                    return design
            if domain.known is None:
                continue
            u = U[breach.argmin()]
            if attempt < 20 or attempt % 10 == 0:  # Projections are dear, so they are soon tried less often.
                inside = domain.mended(U[0] if attempt % 2 else u)
                if walks_left and domain.allows(inside):
                    walks_left -= 1
                    design = domain.mended(domain.known.wander(inside, domain.ordered, rng))
                    if is_new(design, domain, history):
                        return design
                if is_new(inside, domain, history):
                    return inside
        for design in domain.designs() if domain.designs else ():
            if not history.knows(design, domain.resolution):
                return design
        if history.noisy and len(rows := history.lowest(self.size)):  # Under noise a repeat still tells something.
            return history.U[rng.choice(rows)]
        if history.noisy and history.pending:
            return rng.choice(history.waiting)
        raise _exhausted(history, domain)


def _given_design(history: History, domain: Domain) -> Array:
    """Where to centre the start, as one row or none: the best result, a pending design, or an earlier result nearby."""
    if history.best >= 0:
        return history.U[[history.best]]
    if history.pending:
        return history.waiting[:1]
    U = history.U[history.by_promise(history.having(0))]
    U[:, domain.d - domain.pinned :] = 0.0
    return U[np.abs(U - U.clip(0, 1)).max(axis=1) <= 0.5][:1].clip(0, 1)


def _exhausted(history: History, domain: Domain) -> SpaceExhausted:
    if domain.designs is None and domain.known is None:
        return NoDesignFound("found no design that has not been tried, or is not being tried")
    if domain.designs is None:
        return NoDesignFound("found no untried design that meets the known constraints; do they leave any room?")
    which = "design that meets the known constraints" if domain.known else "design in the space"
    if not history.n and not history.pending:
        return SpaceExhausted(f"there is no {which}")
    return SpaceExhausted(f"every {which} has been tried" + (", or is being tried" if history.pending else ""))
