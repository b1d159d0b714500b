"""The best result of each distinct basin, told from the results alone.

This is Preuss's nearest-better clustering, with a model in place of his rule of thumb. A result leads a basin if the
way to each of its nearest better results first goes uphill, or through designs that are not feasible. That must hold
for some detours too, since the straight way cuts the corner of a bent valley.
"""

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.search.basins.members import Members
from ckopt.search.domain import MIN_STEP, SAMPLE_SPACING, Domain
from ckopt.search.history import History, Results, squared_lengths
from ckopt.search.models.local import LocalModels

#: Results that are examined for each basin that is wanted. Each one costs the fit of a model.
EXAMINED_PER_BASIN = 12
#: The points at which a way is examined, as shares of its length.
WAY_SHARES = np.linspace(0.05, 0.95, 19)
#: A detour bulges by these shares of the way's length. Each is tried in every direction that `_detours` gives.
DETOUR_SIZES = (0.02, 0.06, 0.15, 0.3, 0.5)


def leaders(results: Results, best: int, count: int, domain: Domain, noisy: bool) -> list[int]:
    """The ids of up to `count` feasible results. The first is `best`, the id of the best one."""
    history = _spaced(results, best, domain, noisy)
    feasible = np.flatnonzero(history.violation == 0)
    ids = history.ids(feasible)
    ranked = feasible[np.lexsort((history.Y[feasible, 0], ids != best))][:5000]
    found, examined = [int(ranked[0])], 0
    for rank, row in enumerate(ranked[1:].tolist(), 1):
        if len(found) >= count or examined >= EXAMINED_PER_BASIN * count:
            break
        # No way leads to another category, which is thus a basin apart.
        better = ranked[:rank][(history.U[ranked[:rank]] == history.U[row])[:, ~domain.ordered].all(axis=1)]
        if len(better):
            if np.abs(history.U[better] - history.U[row]).max(axis=1).min() < SAMPLE_SPACING:
                continue
            examined += 1
            if not _is_walled_off(row, better, np.intersect1d(better, found), history, domain):
                continue
        found.append(row)
    return list(history.ids(np.array(found)).tolist())


def _spaced(results: Results, best: int, domain: Domain, noisy: bool) -> History:
    """The results less near repeats, so that those at the bottom of one basin do not crowd out all others."""
    every = History(domain.d, 1, noisy)
    every.add(results)
    feasible = every.violation == 0
    kept = results.ids == best
    for rows in (np.flatnonzero(feasible), np.flatnonzero(~feasible)):
        kept[rows if noisy else every.thinned(rows, MIN_STEP)] = True
    history = History(domain.d, 1, noisy)
    history.add(results.at(kept))
    return history


def _is_walled_off(row: int, better: Index, leading: Index, history: History, domain: Domain) -> bool:
    """Whether a model around the row is sure of a barrier on the way to its nearest better rows, and to those leading.

    Nearness is the model's, in which an input that does not matter counts for little.
    """
    rows = Members(domain, first_row=0).around(row, np.eye(domain.d), 0.0, history)
    local = LocalModels(domain)
    for _ in range(2):  # The second fit has the warp that the first one chose.
        local.fit(history, rows, domain, thorough=True)
    models, u = local.models(history, domain), history.U[row]
    height = models.means(u[None])[0, 0] + 2 * np.sqrt(local.own[0].typical_noise)
    nearest = better[np.argsort(squared_lengths(history.U[better] - u, local.metric), kind="stable")[:5]]

    def is_open(way: Array) -> bool:
        mean, variance = models.objectives[0].predict(way)
        blocked = (mean - 2 * np.sqrt(variance) > height) | (models.excess(way) > 2)
        return not blocked.any() and all(map(domain.allows, way))

    others = history.U[np.union1d(nearest, leading)]
    if any(is_open(_way(u, other, domain)) for other in others):
        return False
    for other in others:
        downhill = -models.objectives[0].slope((u + other) / 2)[2]
        if any(is_open(_way(u, other, domain, bulge)) for bulge in _detours(other - u, downhill, domain)):
            return False
    return True


def _detours(step: Array, downhill: Array, domain: Domain) -> list[Array]:
    """The offsets of the middles of some detours: to either side of the `step`, along the objective's slope there."""
    across = np.where(domain.ordered, downhill - step * (step @ downhill) / (step @ step), 0.0)
    if not across.any():
        return []
    across *= np.linalg.norm(step) / np.linalg.norm(across)
    return [side * size * across for size in DETOUR_SIZES for side in (1, -1)]


def _way(start: Array, end: Array, domain: Domain, bulge: Array | float = 0.0) -> Array:
    """Designs along an arc between two, whose middle lies `bulge` from the straight line's. Equalities bend it too."""
    shares = WAY_SHARES[:, None]
    way = start + shares * (end - start) + 4 * shares * (1 - shares) * bulge
    way = domain.snap(way.clip(np.minimum(0.0, np.minimum(start, end)), np.maximum(1.0, np.maximum(start, end))))
    if domain.known and domain.known.equalities:
        return np.array([domain.mended(u) for u in way])
    return way
