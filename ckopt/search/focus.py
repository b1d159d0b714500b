"""The focus cluster: the rows nearest the incumbent in a learned metric, searched within a trust region."""

import numpy as np
from scipy.spatial.distance import cdist

from ckopt.arrays import Array, Index
from ckopt.search.bowl import PRIOR, Bowl
from ckopt.search.domain import Domain
from ckopt.search.goal import Frame
from ckopt.search.history import History
from ckopt.search.local import LocalFit, LocalModels
from ckopt.search.maximize import Region, climb, first_valid, settle
from ckopt.search.metric import Metric
from ckopt.search.nearby import Nearby, thinned

#: Half-widths of the trust region along one input: at the start, and at most.
START, WIDEST = 0.2, 0.5
#: The radius is at least GROW times a successful step, and d failures multiply it by SHRINK.
GROW, SHRINK = 1.6, 0.42
#: A step just over a constraint is the price of following it, so it counts as this share of a failure.
OVERSTEP = 0.3
#: The cluster holds ROWS times the terms of a quadratic, or ROWS_AN_INPUT times d if that is more, up to MOST_ROWS.
ROWS, ROWS_AN_INPUT, MOST_ROWS = 1.2, 8, 200
#: Rows beyond so many radii are left out, while three an input remain.
REACH = 20.0
#: Under noise the cluster has a fixed size, and the region widens while the mean varies by under so many noise sd.
NOISY_ROWS, VISIBLE = 100, 5.0
CANDIDATES = 96
#: A descent ends at this radius, or when its best values agree to this share of their size.
SMALLEST, AGREED = 1e-11, 1e-12
#: A descent that is behind the best result ends when its values agree to this share of the gap.
HOPELESS = 0.05


class Focus:
    """Descends into one basin. Once that is spent it starts again elsewhere, with all results kept."""

    def __init__(self, domain: Domain) -> None:
        d = domain.d
        self.size = int(min(max(ROWS_AN_INPUT * d, ROWS * (d + 1) * (d + 2) / 2), MOST_ROWS))
        self.nearby = Nearby(4 * self.size)
        self.visited: list[int] = []  #: where recent descents began and ended
        self._start(-1, START, domain)

    def _start(self, row: int, width: float, domain: Domain) -> None:
        self.centre, self.radius = row, width * np.sqrt(domain.d)
        self.metric, self.models = Metric(domain.ordered), LocalModels(PRIOR)
        self.nearby.forget()

    def learn(self, row: int, history: History, own: bool) -> None:
        if self.centre < 0:
            return
        d = history.U.shape[1]
        step = float(np.linalg.norm(self.metric.matrix @ (history.U[row] - history.U[self.centre])))
        if row == history.best or (own and history.objectives == 1 and history.better(row, self.centre)):
            self.radius = max(self.radius, GROW * step if own else min(0.5 * step, START))
            self._move(row, step)
        elif own:
            self.radius *= SHRINK ** ((1.0 if history.violation[row] == 0 else OVERSTEP) / d)

    def _move(self, row: int, step: float) -> None:
        self.centre = row
        if step > self.radius:
            self.nearby.forget()

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Array | None:
        if self.centre < 0:
            self.centre = history.best
        if history.objectives > 1 and len(history.front):
            self._move(int(rng.choice(history.front)), np.inf)
        rows, extent = self._members(history)
        if self._spent(history, rows):
            self._restart(history, domain, rng)
            rows, extent = self._members(history)
        fit = self.models.fit(history, rows, history.U[self.centre], self.metric.matrix / extent)
        acquisition = fit.criterion(
            self._reached(fit, history, rows), Frame.drawn(history, self.centre, fit.tames, rng)
        )

        centre, axes = history.U[self.centre], self.metric.axes(self.radius, WIDEST)
        T = rng.uniform(-1, 1, (CANDIDATES, axes.shape[1])) * rng.random((CANDIDATES, 1)) ** 2
        kernel = fit.objective.hyper.kernel
        assert isinstance(kernel, Bowl)
        gradient, hessian = kernel.curvature(fit.objective.Z, fit.objective.alpha)
        T[:2] = _newton_steps(gradient, hessian, kernel.frame @ axes)
        U = domain.snap(np.clip(centre + T @ axes.T, 0.0, 1.0))
        row = first_valid(U, acquisition(U), domain, history, self.radius)
        if row is None:
            self.radius = 0.0
            return None
        if history.noisy and np.ptp(fit.objective.predict(U)[0]) < VISIBLE * fit.objective.typical_noise**0.5:
            self.radius = min(self.radius / SHRINK ** (2 / domain.d), np.sqrt(domain.d))
        edge = np.full(axes.shape[1], 4.0)
        top = climb(acquisition.slope, Region(centre, axes / 4, -edge, edge), 4 * T[row], acquisition.effort)
        top = settle(acquisition.slope, top, U[row], domain, self.radius)
        if history.objectives == 1:
            self.metric.bend(gradient, hessian)
        return U[row] if first_valid(top[None], np.zeros(1), domain, history, self.radius) is None else top

    def _members(self, history: History) -> tuple[Index, float]:
        """The cluster's rows, the centre first, and their typical distance from it."""
        rows, Z = self.nearby.around(history, history.U[self.centre], self.metric.matrix)
        squares = np.einsum("ij,ij->i", Z, Z)
        size = min(max(np.searchsorted(squares, (REACH * self.radius) ** 2), 3 * Z.shape[1] + 2), self.size)
        size = NOISY_ROWS if history.noisy else size
        rows = np.append(self.centre, rows[:size][rows[:size] != self.centre])
        return rows, float(np.sqrt(squares[:size].mean())) or 1.0

    def _reached(self, fit: LocalFit, history: History, rows: Index) -> Array:
        """The values to improve on."""
        if history.violation[self.centre] > 0:
            return np.empty((0, history.objectives))
        if history.objectives > 1:
            return fit.front()
        if not history.noisy:
            return fit.objective.sample.y[:1, None]
        feasible = rows[history.violation[rows] == 0]
        means = fit.objective.predict(history.U[feasible])[0]
        self.centre = int(feasible[means.argmin()])
        return means.min(keepdims=True)[:, None]

    def _spent(self, history: History, rows: Index) -> bool:
        if self.radius < SMALLEST:
            return True
        enough = 2 * history.U.shape[1] + 1
        if len(rows) < enough or history.objectives > 1 or history.violation[self.centre] > 0:
            return False
        values, here = history.Y[rows, 0], history.Y[self.centre, 0]
        spread = np.sort(np.abs(values - here))[enough - 1]
        behind = 0.0 if history.noisy else here - history.Y[history.best, 0]
        return bool(spread <= max(AGREED * abs(here), HOPELESS * behind))

    def _restart(self, history: History, domain: Domain, rng: np.random.Generator) -> None:
        """Go to the best row that, at a random scale, is the best around and has not been visited."""
        self.visited = [*self.visited[-60:], self.centre]
        scale = 10 ** rng.uniform(-1.7, -0.5)
        rows = history.leaders(2000)
        rows = rows[np.argsort(history.Y[rows, 0], kind="stable")]
        rows = rows[thinned(history.U[rows] / scale)][:200]
        close = cdist(history.U[rows], history.U[np.append(self.visited, rows)], "chebyshev") < scale
        rows = rows[~np.tril(close, len(self.visited) - 1).any(axis=1)]
        self._start(int(rows[0]) if len(rows) else history.best, scale / 2, domain)
        self.visited.append(self.centre)


def _newton_steps(gradient: Array, hessian: Array, axes: Array) -> Array:
    """Newton's step on the mean, cut and scaled to the trust region. It finds valleys too narrow for any climb."""
    values, vectors = np.linalg.eigh(axes.T @ hessian @ axes)
    step = -vectors @ (gradient @ axes @ vectors / (np.abs(values) + 1e-14 * np.abs(values).max() + 1e-100))
    return np.array([np.clip(step, -1.0, 1.0), step / max(np.abs(step).max(), 1.0)])
