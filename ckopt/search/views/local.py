"""Models of every column on the rows around one point, and the criterion that they give."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.kriging.bowl import Bowl, Inputs
from ckopt.kriging.classifier import classify
from ckopt.kriging.likelihood import tune
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import Sample, pool, sites
from ckopt.search.criterion.acquisition import Acquisition, Predictor
from ckopt.search.criterion.goal import BELIEVED, Frame, goal_from
from ckopt.search.domain import Domain
from ckopt.search.history import History
from ckopt.search.warp import OWN, STRAIGHT, Shape, Shared, Warp
from ckopt.search.wide import Corrected, Exact, Reading, Through, Wide, basis_of, reading_for

#: A range that starts at 0 is bent as if it started this share of its width above.
LEAST_ZERO = 0.02
#: Tuned to the few rows that it predicts from, a local model is surer than it should be by about this factor.
STRETCH = 1.6
#: A Newton step that overshoots is tried again shorter, or it would overshoot at every ask.
TRIES = 4
#: Rows an input of the wide model. Outputs are smoother than a formula of them, and nearer rows say enough.
WIDE_ROWS = 8
#: A row's nugget grows as this power of how far its outputs lie from the centre's.
FAR = 4.0
#: Outputs, and the difference between two levels, are more like planes than bowls: the expected logarithms of the
#: kernel's length, and of its plane's, quadratic's and round part's variances.
FLATTER = (0.0, 3.0, 0.5, -3.0)


class LocalModels:
    """Refitted at each step from the last hyperparameters. A column gets one Newton step: more would follow noise."""

    def __init__(self, domain: Domain) -> None:
        self.inputs = Inputs(domain.ordered, np.clip(domain.zero, LEAST_ZERO, 1e6))
        self.prior = self.inputs.prior()
        self.hypers: dict[int | str, Hyper] = {}
        self.levelled = False  #: whether coarser levels are in use
        self.shapes: dict[int, Shape] = {}
        self.metric = np.eye(domain.d)  #: the mean over the models in use of their squared distances, with trace d

    def fit(self, history: History, rows: Index, domain: Domain) -> "LocalFit":
        """The first of `rows` is the centre, and whole."""
        centre, count, waiting = history.U[rows[0]], history.objectives, self._waiting(history, history.U[rows])
        limits = history.Y[rows, count:]
        nearness = (
            np.abs(limits[0]) / (np.nanmax(limits, axis=0) - np.nanmin(limits, axis=0) + 1e-300) * (limits[0] < 0)
        )
        own = [*range(count), *sorted((count + np.argsort(nearness, kind="stable")[:OWN]).tolist())]
        fits = {j: self._column(history, rows[~np.isnan(history.Y[rows, j])], j, centre) for j in own}
        warps: Any = {column: warp for column, (_, warp) in fits.items()}
        models: dict[int, Posterior] = {column: posterior for column, (posterior, _) in fits.items()}
        wide, served, used = None, list[int](), list[Posterior]()
        if reading := reading_for(history, rows[0], domain.readings):
            wide, known, left_out, posterior = self._wide(history, rows, reading)
            wide.believe(waiting)
            rivals = {column: _left_out(model, history.U[known]) for column, model in models.items()}
            served = wide.wins(history, known, left_out, rivals, warps)
            used = [posterior] if served and posterior else []
        constraints = [models[column] for column in own[count:] if column not in served]
        if rest := [column for column in history.columns if column not in own and column not in served]:
            whole = rows[~np.isnan(history.Y[rows][:, rest]).any(axis=1)]
            values = history.Y[whole][:, rest]
            constraints.append(self._tuned("rest", _sample(history, whole, Shared.of(values)(values)), centre))
        used += [*(models[column] for column in range(count) if column not in served), *constraints]
        if used:
            squares = [(frame := cast(Bowl, posterior.hyper.kernel).frame).T @ frame for posterior in used]
            self.metric = len(centre) * np.mean([square / square.trace() for square in squares], axis=0)

        def believing(posterior: Posterior) -> Posterior:
            return posterior.believing(waiting) if len(waiting) else posterior

        objectives = [
            Through(wide, [j], warps[j]) if wide and j in served else believing(models[j]) for j in range(count)
        ]
        through = [column for column in served if column >= count]
        limited: list[Predictor] = [
            *map(believing, constraints),
            *([Through(wide, through)] if wide and through else []),
        ]
        failure, scales = classify(history.U[rows], history.failed(rows), centre), [warps[j] for j in range(count)]
        return LocalFit(objectives, limited, failure, scales, models[0], wide if served else None, waiting, history)

    def _waiting(self, history: History, U: Array) -> Array:
        """The pending points that are near enough to matter."""
        offsets = np.vstack([U, history.waiting]) - U[0]
        squares = np.einsum("ij,ij->i", offsets @ self.metric, offsets)
        nearest = np.argsort(squares[len(U) :])[:BELIEVED]
        return history.waiting[nearest[squares[len(U) :][nearest] < 9.0 * (squares[: len(U)].mean() or 1.0)]]

    def _tuned(self, key: int | str, sample: Sample, centre: Array, flat: bool = False) -> Posterior:
        prior = replace(self.prior, mean=np.append(FLATTER, self.prior.mean[4:])) if flat else self.prior
        hyper = self.hypers.get(key) or Hyper(Bowl(prior.mean[:-1], self.inputs, centre), float(np.exp(prior.mean[-1])))
        kernel = Bowl(hyper.kernel.theta, self.inputs, centre).spanning(sample.X)
        # The first few rows of outputs say much of their shape, and there are few steps in which to learn it.
        settled = not flat or len(sample.y) > WIDE_ROWS * len(centre)
        settled &= key in self.hypers or not self.levelled or key != "level 0"  # a coarse level comes with many rows
        posterior = tune(replace(hyper, kernel=kernel), [sample], prior, TRIES, once=settled)[0][0]
        self.hypers[key] = posterior.hyper
        return posterior

    def _column(self, history: History, rows: Index, column: int, centre: Array) -> tuple[Posterior, Warp]:
        y, warp = history.Y[rows, column], Warp.for_output(history, rows, column, self.shapes.get(column, STRAIGHT))
        sample = _sample(history, rows, *warp.outputs(history, rows, column))
        posterior = self._tuned(column, sample, centre)
        warp = warp.likeliest(y, posterior)
        self.shapes[column] = warp.shape or STRAIGHT
        return Posterior(posterior.hyper, replace(sample, y=warp(y)), posterior.L) if warp.shape else posterior, warp

    def _wide(self, history: History, rows: Index, reading: Reading) -> tuple[Wide, Index, Array, Posterior | None]:
        """The model; the best rows that it has seen, and its parts for each when left out; its tuned posterior."""
        centre, size = history.U[rows[0]], WIDE_ROWS * history.U.shape[1] + 4
        levels = [(level, self._nearest(level, centre, 2 * size)) for level in history.guides]
        levels.append((history, rows[~history.failed(rows)][: size * (1 + history.noisy)]))
        self.levelled = len(levels) > 1
        tables = [reading.gather(level, near) for level, near in levels]
        basis = basis_of(np.vstack([tables[-1], *(t - t[0] + tables[-1][0] for t in tables[:-1])]), reading.lengths)
        model: Predictor = Exact()
        posterior, spread, known, left_out = None, np.empty(0), rows[:0], np.empty((0, 0))
        for depth, ((level, near), table) in enumerate(zip(levels, tables, strict=True) if len(basis.axes) else ()):
            if not (tame := basis.tame(table - table[0] + basis.offset)).any():
                continue
            known, parts = near[tame], basis.parts(table[tame])
            flat = posterior is not None or not self.levelled or len(basis.offset) > len(history.columns)
            fit: Callable[[Sample], Posterior] = partial(self._parts, f"level {depth}", centre, history.noisy, flat)
            if posterior is None:
                model = posterior = top = fit(Sample.of(level.U[known], parts))
            else:
                model = Corrected.of(model, level.U[known], parts, spread, fit)
                top = model.difference
            site = sites(level.U[known])[1] if len(top.Z) < len(known) else np.arange(len(known))
            spread, left_out = parts.var(axis=0), parts - top.leave_one_out()[0][site]
        best = np.arange(len(known))[: max(len(known) // 2, len(centre) + 2)]
        return Wide(model, basis, reading), known[best], left_out[best], posterior

    def _parts(self, key: str, centre: Array, noisy: bool, flat: bool, sample: Sample) -> Posterior:
        if not (noisy or self.levelled):
            sizes = np.linalg.norm(sample.y - sample.y[0], axis=1)
            sample = replace(sample, weight=1 / (1e-4 + (sizes / (np.median(sizes) + 1e-300)) ** FAR))
        return self._tuned(key, pool(sample.X, sample.y) if noisy else sample, centre, flat)

    def _nearest(self, level: History, centre: Array, count: int) -> Index:
        rows = level.having(np.array(level.columns))
        offsets = level.U[rows] - centre
        return rows[np.argsort(np.einsum("ij,ij->i", offsets @ self.metric, offsets), kind="stable")[:count]]


def _sample(history: History, rows: Index, y: Array, noise: Array | None = None) -> Sample:
    return (pool if history.noisy else Sample.of)(history.U[rows], y, noise)


def _left_out(posterior: Posterior, U: Array) -> Array:
    """For some of its sites."""
    site = np.abs(U[:, None] - posterior.sample.X).sum(axis=2).argmin(axis=1)
    return (posterior.sample.y - posterior.leave_one_out()[0])[site]


@dataclass
class LocalFit:
    """One step's models, which take the nearest pending points at their predicted values."""

    objectives: list[Any]
    limits: list[Predictor]
    failure: Posterior | None
    warps: list[Warp]  #: of the objectives
    first: Posterior  #: the first objective's own model, whether or not it is in use
    wide: Wide | None
    waiting: Array
    history: History

    def front(self) -> Array:
        """The history's front on these models' scales."""
        values = self.history.Y[self.history.front]
        return np.transpose([warp(values[:, j]) for j, warp in enumerate(self.warps)])

    def criterion(self, reached: Array, frame: Frame | None) -> Acquisition:
        """Expected improvement on `reached`."""
        constraints = [*self.limits, *filter(None, [self.failure])]
        goal = goal_from(reached, frame, self.objectives, constraints, self.waiting)
        failing = self.history.failing if self.failure else 0
        noise = self.first.typical_noise if self.history.noisy else 0.0
        return Acquisition(self.objectives, constraints, goal, STRETCH, failing, noise)
