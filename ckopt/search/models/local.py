"""The models of one cluster: of every column, on the rows around one point."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.kriging.bowl import BEND, Bowl, bowl_prior
from ckopt.kriging.classifier import classify
from ckopt.kriging.likelihood import tune
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import Sample, pool, sites
from ckopt.search.domain import Domain
from ckopt.search.history import History, squared_lengths
from ckopt.search.models.components import Basis
from ckopt.search.models.corrected import Corrected
from ckopt.search.models.models import MAX_OWN_LIMITS, Models
from ckopt.search.models.outputs import FEW_ROWS, Layout, NoOutputs, OutputModel, Reading, choose_layout
from ckopt.search.models.predictor import Predictor
from ckopt.search.models.surrogates import CLUSTER_SIZE, ROWS_AN_INPUT
from ckopt.search.models.warp import STRAIGHT, Shape, SharedScale, Warp

#: A range that starts at 0 has no logarithm there, so it is bent as if it started this share of its width above.
MIN_OFFSET = 0.02
#: The most Newton steps of one tuning. A step that overshoots is tried again shorter, or the tuning would be stuck.
TUNING_STEPS = 4
#: New results after which a limit's model, or a large one, is tuned again. Doing so at each step gains nothing.
RETUNE_INTERVAL = 3
#: In the model of outputs, a row's nugget grows as this power of how far its outputs lie from the centre's.
FAR_NUGGET_POWER = 4.0
#: Outputs, and the difference between two levels, are more like planes than bowls. These replace the prior means of
#: the kernel's length and its three variances.
FLAT_PRIOR = (0.0, 3.0, 0.5, -3.0)


class LocalModels:
    """Fits a cluster's models again as its rows change, from the hyperparameters that they had before."""

    def __init__(self, domain: Domain) -> None:
        self.zero, self.prior = np.clip(domain.zero, MIN_OFFSET, 1e6), bowl_prior(domain.ordered)
        self.hypers: dict[int | str, Hyper] = {}
        self.shapes: dict[int, Shape] = {}
        self.frame: Array | None = None  #: of the first objective's kernel; see `basins.valley`
        self.metric = np.eye(domain.d)  #: the mean of the squared distances of the models in use, with trace d
        self.tuned_at: dict[int | str, int] = {}  #: for each model, the number of results at its last tuning

        # The last fit is kept, since the members of a batch all need the same one.
        self.centre: Array = np.zeros(domain.d)
        self.n_results = 0
        self.own: dict[int, Posterior] = {}
        self.warps: dict[int, Warp] = {}
        self.shared: Posterior | None = None
        self.failure: Posterior | None = None
        self.components: Predictor = NoOutputs()
        self.basis: Basis | None = None
        self.through_outputs: list[int] = []
        self.layout = Layout(-1)

    def inherit(self, other: "LocalModels") -> None:
        """Start from another cluster's hyperparameters, warps and frame."""
        self.hypers, self.shapes, self.frame = dict(other.hypers), dict(other.shapes), other.frame

    def fit(self, history: History, rows: Index, domain: Domain, thorough: bool = False) -> None:
        """The first of `rows` is the centre, and has a value in every column.

        Hyperparameters get one Newton step a fit, as more would follow noise. The first objective's get more if the fit
        is `thorough`, as it should be after many new results.
        """
        self.centre, self.n_results = history.U[rows[0]], history.n
        self.own, self.warps, self.shared, self.through_outputs = {}, {}, None, []
        for column in [*range(history.objectives), *_closest_limits(history, rows)]:
            self._fit_column(history, rows[~np.isnan(history.Y[rows, column])], column, thorough and column == 0)
        in_use = []
        self.layout, coarser = choose_layout(history, rows[0], domain)
        if reading := self.layout.reading(history, domain):
            in_use += self._fit_outputs(history, rows, reading, coarser)
        in_use += [model for column, model in self.own.items() if column not in self.through_outputs]
        if others := [j for j in history.columns if j not in self.own and j not in self.through_outputs]:
            complete = rows[~np.isnan(history.Y[rows][:, others]).any(axis=1)]
            values = history.Y[complete][:, others]
            sample = _sample(history, complete, SharedScale.of(values)(values))
            self.shared = self._posterior("shared", sample, self._is_due("shared", sample, history))
            in_use.append(self.shared)
        self.failure = classify(history.U[rows], history.failed(rows), self.centre)
        if in_use:
            squares = [(J := cast(Bowl, model.hyper.kernel).jacobian).T @ J for model in in_use]
            self.metric = domain.d * np.mean([square / square.trace() for square in squares], axis=0)

    def models(self, history: History, domain: Domain) -> Models:
        """The last fit."""
        outputs = None
        if self.through_outputs and self.basis:
            reading = cast(Reading, self.layout.reading(history, domain))
            outputs = OutputModel(self.components, self.basis, reading)
        own: dict[int, Predictor] = dict(self.own)
        return Models(history.objectives, own, self.warps, self.shared, outputs, self.through_outputs, self.failure)

    def _is_due(self, key: int | str, sample: Sample, history: History) -> bool:
        """Whether to tune a model. Once they have some rows, limits and large clusters are not tuned at every step."""
        is_objective = isinstance(key, int) and key < history.objectives
        if len(sample.y) <= FEW_ROWS * len(self.centre) or (is_objective and len(sample.y) <= CLUSTER_SIZE + 1):
            return True
        if key not in self.tuned_at or sample.noise.any():
            return True
        return history.n >= self.tuned_at[key] + RETUNE_INTERVAL

    def _posterior(
        self, key: int | str, sample: Sample, tuned: bool = True, thorough: bool = False, flat: bool = False
    ) -> Posterior:
        prior = replace(self.prior, mean=np.append(FLAT_PRIOR, self.prior.mean[BEND:])) if flat else self.prior
        last = self.hypers.get(key)
        theta = last.kernel.theta if last else prior.mean[:-1]
        kernel = Bowl(theta, self.centre, self.zero, self.frame if key == 0 else None).spanning(sample.X)
        hyper = replace(last, kernel=kernel) if last else Hyper(kernel, float(np.exp(prior.mean[-1])))
        if not tuned and not thorough:
            return Posterior(hyper, sample)
        posterior = tune(hyper, [sample], prior, TUNING_STEPS, once=not thorough)[0][0]
        self.hypers[key], self.tuned_at[key] = posterior.hyper, self.n_results
        return posterior

    def _fit_column(self, history: History, rows: Index, column: int, thorough: bool) -> None:
        """The kernel is tuned under the last warp, and the warp is then chosen under that kernel."""
        warp = Warp.for_column(history, rows, column, self.shapes.get(column, STRAIGHT))
        sample = _sample(history, rows, *warp.outputs(history, rows, column))
        posterior = self._posterior(column, sample, self._is_due(column, sample, history), thorough)
        if warp.shape:
            y = history.Y[rows, column]
            warp = warp.likeliest(y, posterior)
            if warp.shape != self.shapes.get(column, STRAIGHT):
                posterior = Posterior(posterior.hyper, replace(sample, y=warp(y)), posterior.L)
            self.shapes[column] = warp.shape or STRAIGHT
        self.own[column], self.warps[column] = posterior, warp

    def _fit_outputs(self, history: History, rows: Index, reading: Reading, coarser: list[History]) -> list[Posterior]:
        """Model the outputs, level upon level, and see which columns gain by that. Returns any tuned model in use."""
        size = ROWS_AN_INPUT // 2 * len(self.centre) + 4  # Outputs are smoother than a formula, and need fewer rows.
        levels = [(level, self._nearest(level, 2 * size)) for level in coarser]
        levels.append((history, rows[~history.failed(rows)][: 2 * size if history.noisy else size]))
        tables = [reading.gather(level, near) for level, near in levels]
        # Each coarser level is moved onto the finest, so that the basis holds shapes and not the gaps between levels.
        moved = [table - table[0] + tables[-1][0] for table in tables[:-1]]
        self.basis = basis = Basis.of(np.vstack([tables[-1], *moved]), reading.lengths)
        if not len(basis.axes):
            self.components, self.through_outputs = NoOutputs(), reading.columns
            return []

        coarsest, variance = None, np.empty(0)
        for depth, ((level, near), table) in enumerate(zip(levels, tables, strict=True)):
            usable = basis.usable(table - table[0] + basis.offset)
            if not usable.any():
                continue
            fitted, components = near[usable], basis.components(table[usable])
            plain_values = bool(coarser) and coarsest is None and len(basis.offset) <= len(history.columns)
            fit: Callable[[Sample], Posterior] = partial(
                self._tuned_components, f"level {depth}", history.noisy, bool(coarser), not plain_values
            )
            if coarsest is None:
                self.components = coarsest = top = fit(Sample.of(level.U[fitted], components))
            else:
                self.components = Corrected.of(self.components, level.U[fitted], components, variance, fit)
                top = self.components.difference
            variance = components.var(axis=0)

        # The loop has ended on the finest level, where the centre at least is usable. The models are compared on the
        # nearer half of that level's rows.
        site = sites(history.U[fitted])[1] if len(top.Z) < len(fitted) else np.arange(len(fitted))
        count = max(len(fitted) // 2, len(self.centre) + 2)
        judged, left_out = fitted[:count], (components - top.leave_one_out()[0][site])[:count]
        rivals = {j: _left_out(model, history.U[judged]) for j, model in self.own.items() if j in reading.columns}
        model = OutputModel(self.components, basis, reading)
        self.through_outputs = model.columns_won(history, judged, left_out, rivals, self.warps)
        return [coarsest] if self.through_outputs and coarsest else []

    def _tuned_components(self, key: str, noisy: bool, levelled: bool, flat: bool, sample: Sample) -> Posterior:
        if noisy:
            sample = pool(sample.X, sample.y)
        elif not levelled:
            sizes = np.linalg.norm(sample.y - sample.y[0], axis=1)
            typical = max(np.median(sizes), 1e-12 * sizes.max(), 1e-300)  # Most rows may have the centre's outputs.
            sample = replace(sample, weight=1 / (1e-4 + (sizes / typical) ** FAR_NUGGET_POWER))
        # The first few rows of outputs say much of their shape, and a coarse level comes with many rows at once.
        early = flat and len(sample.y) <= ROWS_AN_INPUT // 2 * len(self.centre)
        return self._posterior(key, sample, thorough=early or (levelled and key not in self.hypers), flat=flat)

    def _nearest(self, level: History, count: int) -> Index:
        rows = level.complete_rows()
        return rows[np.argsort(squared_lengths(level.U[rows] - self.centre, self.metric), kind="stable")[:count]]


def _closest_limits(history: History, rows: Index) -> list[int]:
    """The columns of the limits that are broken at the centre or closest to it, for their range over the rows."""
    limits = history.Y[rows, history.objectives :]
    if not limits.size:
        return []
    room = np.maximum(-limits[0], 0.0) / (np.nanmax(limits, axis=0) - np.nanmin(limits, axis=0) + 1e-300)
    closest = np.argsort(room, kind="stable")[:MAX_OWN_LIMITS]
    return sorted((history.objectives + closest).tolist())


def _sample(history: History, rows: Index, y: Array, noise: Array | None = None) -> Sample:
    """Only a noisy study repeats designs, which must then be pooled."""
    return pool(history.U[rows], y, noise) if history.noisy else Sample.of(history.U[rows], y, noise)


def _left_out(posterior: Posterior, U: Array) -> Array:
    """For some of a model's sites, what it would predict there without them."""
    site = np.abs(U[:, None] - posterior.sample.X).sum(axis=2).argmin(axis=1)
    return (posterior.sample.y - posterior.leave_one_out()[0])[site]
