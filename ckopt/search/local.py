"""Models of every output on the rows around one point, and the criterion that they give."""

from dataclasses import replace

import numpy as np
from scipy.linalg.blas import dtrsm

from ckopt.arrays import Array, Index
from ckopt.kriging.likelihood import Prior, tune
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import Sample
from ckopt.search.acquisition import Acquisition
from ckopt.search.bowl import Bowl
from ckopt.search.goal import Frame, goal_from
from ckopt.search.history import History
from ckopt.search.warp import FENCE, Tame, box_cox

#: Newton steps of a first fit, and of later ones for an objective and for a constraint.
FIRST_STEPS, STEPS, CONSTRAINT_STEPS = 8, 2, 1
#: The warps that compete with none. A depth is in units of the spread of the better half of the values.
POWERS = (-1.0, 0.0, 0.5, 2.0)
DEPTHS = np.logspace(-2, 1, 10)
#: Where the warp is chosen it deals with outliers, and bending would spoil an exact quadratic.
WARPED_FENCE = 1e15
#: The nearest pending points that the models allow for.
BELIEVED = 32


class LocalModels:
    """Refitted at each step, starting from the last step's hyperparameters."""

    def __init__(self, prior: Prior) -> None:
        self.prior = prior
        self.hypers: dict[int, Hyper] = {}
        self.shape = (1.0, 1.0)  #: power and depth of a single objective's warp

    def fit(self, history: History, rows: Index, centre: Array, frame: Array) -> "LocalFit":
        """`rows` must hold a success."""
        posteriors, tames = [], []
        for column in history.columns:
            known = rows[~np.isnan(history.Y[rows, column])]
            y, objective = history.Y[known, column], column < history.objectives
            warped = objective and history.objectives == 1 and not history.noisy and y.min() < y.max()
            tame = Tame.objective(y, WARPED_FENCE if warped else FENCE) if objective else Tame.constraint(y)
            noise = tame.variance(y, history.noise[known, column]) if objective else None
            sample = Sample.of(history.U[known], tame(y), noise)
            heights = sample.y - sample.y.min()
            if warped:
                sample.y = box_cox(heights, *self.shape)[0]
            if last := self.hypers.get(column):
                start = replace(last, kernel=Bowl(last.kernel.theta, centre, frame))
                steps = STEPS if objective else CONSTRAINT_STEPS
            else:
                start, steps = Hyper(Bowl(self.prior.mean[:-1], centre, frame), 1e-3), FIRST_STEPS
            posterior = tune(start, [sample], self.prior, steps)[0][0]
            self.hypers[column] = posterior.hyper
            posteriors.append(self._rewarped(posterior, heights) if warped else posterior)
            tames.append(tame)
        return LocalFit(posteriors, tames, history)

    def _rewarped(self, posterior: Posterior, heights: Array) -> Posterior:
        """Choose the warp of highest likelihood. All share the factor, so the choice costs one solve."""
        powers = np.append(1.0, np.repeat(POWERS, len(DEPTHS)))
        depths = np.append(1.0, np.tile(DEPTHS, len(POWERS)))
        values, log_slopes = box_cox(heights[:, None], powers, depths)
        white = dtrsm(1.0, posterior.L, values, lower=1)
        white -= np.outer(posterior.ones, posterior.ones @ white / posterior.trend_precision)
        squares = np.maximum(np.einsum("ij,ij->j", white, white), 1e-300)
        best = np.argmin(0.5 * len(heights) * np.log(squares) - log_slopes.sum(axis=0))
        self.shape = (float(powers[best]), float(depths[best]))
        return Posterior(posterior.hyper, replace(posterior.sample, y=values[:, best].copy()), posterior.L)


class LocalFit:
    """One step's posteriors."""

    def __init__(self, posteriors: list[Posterior], tames: list[Tame], history: History) -> None:
        self.posteriors, self.tames, self.history = posteriors, tames, history
        self.objective = posteriors[0]

    def front(self) -> Array:
        """The history's front on these models' scales."""
        values = self.history.Y[self.history.front]
        return np.transpose([self.tames[j](values[:, j]) for j in range(self.history.objectives)])

    def criterion(self, reached: Array, frame: Frame | None = None) -> Acquisition:
        """Expected improvement on `reached`, with pending points taken at their predicted values."""
        posteriors, waiting = self.posteriors, self.history.waiting
        if len(waiting):
            distances = np.linalg.norm(self.objective.hyper.kernel.embed(waiting), axis=1)
            nearest = np.argsort(distances)[:BELIEVED]
            waiting = waiting[nearest[distances[nearest] < 3.0]]
        if len(waiting):
            posteriors = [posterior.believing(waiting) for posterior in posteriors]
        objectives, constraints = posteriors[: self.history.objectives], posteriors[self.history.objectives :]
        goal = goal_from(reached, frame, objectives, constraints, waiting)
        return Acquisition(objectives, constraints, goal, self.history.failures > 0)
