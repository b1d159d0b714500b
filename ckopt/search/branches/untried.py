"""Designs for the options that the start has missed. No model can tell what those would give."""

import numpy as np

from ckopt.common.arrays import Array, Mask
from ckopt.search.criterion.maximize import CANDIDATES, FINALISTS, is_new
from ckopt.search.domain import Domain
from ckopt.search.history import History

#: The longest pause, in steps, between looks for an option that may not exist, or that known constraints rule out.
MAX_PAUSE = 64


class UntriedOptions:
    """Sees that each parameter has been in use and has been idle, and that each choice has been taken.

    Combinations are left to the models, since there may be thousands of them.
    """

    def __init__(self, domain: Domain) -> None:
        self.seen = np.zeros(3 * domain.d, dtype=bool)  #: the traits that results have had
        self.n_read = 0  #: the results that are counted in that
        self.pause, self.next_look = 1, 0

    def propose(self, history: History, domain: Domain) -> Array | None:
        """At every other step, a design with something new, if one is found."""
        step = history.n + len(history.pending)
        if step % 2 or step < self.next_look:
            return None
        self.seen |= _traits(history.U[self.n_read :], domain).any(axis=0)
        self.n_read = history.n
        seen = self.seen | _traits(history.waiting, domain).any(axis=0)
        U = _variants(history, domain)
        gains = (_traits(U, domain) & ~seen).sum(axis=1)
        for rank, row in enumerate(np.argsort(-gains, kind="stable")[: np.count_nonzero(gains)]):
            u = domain.mended(U[row]) if rank < FINALISTS and not domain.allows(U[row]) else U[row]
            if is_new(u, domain, history) and (_traits(u[None], domain) & ~seen).any():
                self.pause = 1
                return u
        self.pause = min(2 * self.pause, MAX_PAUSE)
        self.next_look = step + self.pause
        return None


def _traits(U: Array, domain: Domain) -> Mask:
    """For each row: the coordinates that are in use, those that are idle, and the choices that are taken."""
    if not len(U):
        return np.zeros((0, 3 * domain.d), dtype=bool)
    active, chosen = domain.active(U), np.zeros(U.shape, dtype=bool)
    for group in domain.groups:
        chosen[:, group] = U[:, group] > 0.5
    return np.hstack([active, ~active, active & chosen])


def _variants(history: History, domain: Domain) -> Array:
    """Tried designs with some parameters drawn again. The first are of the best, and differ from it the least.

    So a deep option is reached a level at a time, and its shared parameters start from good values. The draws have a
    generator of their own, so that a look which finds nothing leaves the search as it was.
    """
    rng, count = np.random.default_rng(history.n + len(history.pending)), 8 * CANDIDATES
    tried = np.vstack([history.U[-count:], history.waiting])
    # Each branch has the same chance to give a parent, however few designs it has had.
    _, branches, sizes = np.unique(domain.active(tried), axis=0, return_inverse=True, return_counts=True)
    parents = rng.choice(tried, count, p=1 / sizes[branches.ravel()] / len(sizes))
    if history.best >= 0:
        parents[:CANDIDATES] = history.U[history.best]
    redrawn = rng.random(parents.shape) < np.resize(np.linspace(0.1, 0.9, CANDIDATES), count)[:, None]
    for group in domain.groups:
        redrawn[:, group] = redrawn[:, group[:1]]
    U = np.where(redrawn, rng.random(parents.shape), parents.clip(0, 1))
    U[:, domain.d - domain.pinned :] = 0.0
    return domain.snap(U)
