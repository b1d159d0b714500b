"""Models of every output on the rows around one point, and the criterion that they give."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.kriging.bowl import Bowl, Inputs
from ckopt.kriging.classifier import classify
from ckopt.kriging.likelihood import tune
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import Sample, pool
from ckopt.search.criterion.acquisition import Acquisition
from ckopt.search.criterion.goal import BELIEVED, Frame, goal_from
from ckopt.search.domain import Domain
from ckopt.search.history import History
from ckopt.search.warp import STRAIGHT, Shape, Warp

#: A range that starts at 0 is bent as if it started this share of its width above.
LEAST_ZERO = 0.02
#: Tuned to the few rows that it predicts from, a local model is surer than it should be by about this factor.
STRETCH = 1.6
#: A Newton step that overshoots is tried again shorter, or it would overshoot at every ask.
TRIES = 4


class LocalModels:
    """Refitted at each step by one Newton step from the last hyperparameters. More would follow the noise."""

    def __init__(self, domain: Domain) -> None:
        self.inputs = Inputs(domain.ordered, np.clip(domain.zero, LEAST_ZERO, 1e6))
        self.prior = self.inputs.prior()
        self.last: dict[int, tuple[Hyper, Shape]] = {}
        self.metric = np.eye(domain.d)  #: the mean over the outputs of their squared distances, with trace d

    def fit(self, history: History, rows: Index) -> "LocalFit":
        """The first of `rows` is the centre, and whole."""
        centre, failed = history.U[rows[0]], history.failed(rows)
        fits = [self._fit(history, rows[~np.isnan(history.Y[rows, column])], column, centre) for column in history.columns]
        frames = [cast(Bowl, posterior.hyper.kernel).frame for posterior, _ in fits]
        squares = [frame.T @ frame for frame in frames]
        self.metric = len(centre) * np.mean([square / square.trace() for square in squares], axis=0)
        failure = classify(history.U[rows], failed, centre)
        return LocalFit([posterior for posterior, _ in fits], [warp for _, warp in fits], failure, history)

    def _fit(self, history: History, rows: Index, column: int, centre: Array) -> tuple[Posterior, Warp]:
        first = Hyper(Bowl(self.prior.mean[:-1], self.inputs, centre), float(np.exp(self.prior.mean[-1])))
        hyper, shape = self.last.get(column, (first, STRAIGHT))
        y, warp = history.Y[rows, column], Warp.for_output(history, rows, column, shape)
        sample = (pool if history.noisy else Sample.of)(history.U[rows], *warp.outputs(history, rows, column))
        kernel = Bowl(hyper.kernel.theta, self.inputs, centre).spanning(sample.X)
        posterior = tune(replace(hyper, kernel=kernel), [sample], self.prior, TRIES, once=True)[0][0]
        warp = warp.likeliest(y, posterior)
        self.last[column] = posterior.hyper, warp.shape or STRAIGHT
        return Posterior(posterior.hyper, replace(sample, y=warp(y)), posterior.L) if warp.shape else posterior, warp


@dataclass
class LocalFit:
    """One step's posteriors."""

    posteriors: list[Posterior]
    warps: list[Warp]
    failure: Posterior | None
    history: History

    def front(self) -> Array:
        """The history's front on these models' scales."""
        values = self.history.Y[self.history.front]
        return np.transpose([self.warps[j](values[:, j]) for j in range(self.history.objectives)])

    def criterion(self, reached: Array, frame: Frame | None) -> Acquisition:
        """Expected improvement on `reached`, with the nearest pending points taken at their predicted values."""
        posteriors, waiting, count = self.posteriors, self.history.waiting, self.history.objectives
        if len(waiting):
            distances = np.linalg.norm(posteriors[0].hyper.kernel.embed(waiting), axis=1)
            nearest = np.argsort(distances)[:BELIEVED]
            waiting = waiting[nearest[distances[nearest] < 3.0]]
        if len(waiting):
            posteriors = [posterior.believing(waiting) for posterior in posteriors]
        objectives, constraints = posteriors[:count], [*posteriors[count:], *filter(None, [self.failure])]
        goal = goal_from(reached, frame, objectives, constraints, waiting)
        failing = self.history.failing if self.failure else 0
        noise = self.posteriors[0].typical_noise if self.history.noisy else 0.0
        return Acquisition(objectives, constraints, goal, STRETCH, failing, noise)
