"""The gradient of a formula at a trial, as random draws that show how unsure it is.

It comes from Kriging models of the nearest results. One is of the values as they are. The other is of their logarithms
by the inputs' logarithms, in which a power law is a plane. A plain model flattens such a law toward a corner.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ckopt.common.arrays import Array, Index
from ckopt.kriging.exact import ExactModel, Recipe
from ckopt.kriging.posterior import Posterior
from ckopt.search.models.warp import OUTLIER_FENCE
from ckopt.space.cube import Cube
from ckopt.space.formulas.program import Term, evaluate
from ckopt.space.parameters import Real
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The draws of each gradient, which are enough for the ends of a 95 % interval.
DRAWS = 200
#: The models see this many of the nearest results,
BASE_ROWS = 20
#: and this many more for each free input,
ROWS_PER_INPUT = 15
#: but no more than this in all.
MAX_ROWS = 200
#: Of the arguments of a max(), only the greatest are modelled, up to this many.
MAX_PIECES = 200
#: An argument of max() counts as active if a step of this length in the unit cube would make it the greatest.
ACTIVE_PIECE_REACH = 0.003
#: No more of them than this for each free input count as active.
MAX_ACTIVE_PIECES_PER_INPUT = 4
#: The step of a difference quotient, in the unit cube.
DIFFERENCE_STEP = 1e-7
#: A model whose leave-one-out errors are within this factor of the other's gives half of the draws.
COMPARABLE_ERRORS = 2.0


class _LocalModel(NamedTuple):
    """A model of transformed values by transformed inputs, with the slopes that undo both at the trial."""

    posterior: Posterior
    point: Array
    input_slopes: Array
    output_slopes: Array
    error: float  #: the typical leave-one-out error of the greatest piece, in its own units

    def mean(self, free: Index) -> Array:
        """Return the gradient of each piece."""
        _, _, gradients, _ = self.posterior.slope(self.point)
        return (gradients * self.input_slopes)[:, free] * self.output_slopes[:, None]

    def draws(self, free: Index, pieces: Index, count: int, rng: np.random.Generator) -> Array:
        posterior, kernel = self.posterior, self.posterior.hyper.kernel
        _, jacobian, _, _ = kernel.slopes(self.point, posterior.Z)
        V = solve_triangular(posterior.L, jacobian, lower=True)
        prior = np.diag(5 / 3 * np.exp(-2 * kernel.theta))  # This holds for the gradient of a Matérn 5/2 process.
        variances, axes = np.linalg.eigh((prior - V.T @ V)[np.ix_(free, free)])
        shocks = rng.normal(size=(count, len(pieces), len(free))) @ (axes * np.sqrt(variances.clip(0))).T
        sizes = (self.output_slopes * np.sqrt(posterior.variance))[pieces, None] * self.input_slopes[free]
        return self.mean(free)[pieces] + shocks * sizes


class LocalGradients:
    def __init__(self, study: Study, trial: Trial, free: Index) -> None:
        """`free` are the coordinates of the unit cube by which gradients are taken."""
        self.study, self.trial, self.free, self.rng = study, trial, free, np.random.default_rng(0)
        complete = [each for each in study.trials() if each.state == "complete"]
        codes, idle = study.codes(*complete), study.space.options.idle
        usable = np.flatnonzero(~np.isnan(codes).any(axis=1) & study.space.truthful(codes))
        alike = usable[(idle(codes[usable]) == idle(study.codes(trial))).all(axis=1)]
        if len(alike) >= len(free) + 2:  # Results of other options would only blur the gradients.
            usable = alike
        cube = Cube(study.space, codes[usable])
        U, self.u = cube.encode(codes[usable]), cube.encode(study.codes(trial))[0]
        count = min(BASE_ROWS + ROWS_PER_INPUT * len(free), MAX_ROWS)
        nearest = np.argsort(((U - self.u) ** 2).sum(axis=1), kind="stable")[:count]
        self.neighbours, self.U = [complete[row] for row in usable[nearest]], U[nearest]

    def of(self, pieces: Term, names: list[str], offset: float = 0.0) -> Array:
        """Return draws of the gradients of a formula's active pieces, with shape (draws, pieces, free coordinates).

        The formula reads `names`. Adding `offset` to a limit's excess gives back the quantity that it limits.
        """
        if all(name in self.study.space.parameters for name in names):
            return self._exact(pieces)
        return self._modelled(pieces, offset)

    def _exact(self, pieces: Term) -> Array:
        moves = DIFFERENCE_STEP * np.vstack([np.zeros(len(self.u)), np.eye(len(self.u))[self.free]])
        values = Cube(self.study.space, self.study.codes()).values(self.u + moves)
        table = evaluate(pieces, values) + np.zeros((len(moves), 1))
        gradients = (table[1:] - table[0]).T / DIFFERENCE_STEP
        return np.tile(gradients[self._active(table[0], gradients)], (DRAWS, 1, 1))

    def _modelled(self, pieces: Term, offset: float) -> Array:
        here, rows, table = self._values(pieces, self.trial), [], []
        for row, trial in enumerate(self.neighbours):
            if (values := self._values(pieces, trial)).shape == here.shape and np.isfinite(values).all():
                rows.append(row)
                table.append(values)
        greatest = np.argsort(-here, kind="stable")[:MAX_PIECES]
        U, Y, here = self.U[rows], np.array(table)[:, greatest] + offset, here[greatest] + offset
        models = [self._plain_model(U, Y, here)]
        if (Y * here > 0).all():
            models.append(self._power_law_model(U, Y, here))
        models.sort(key=lambda model: model.error)
        models = [model for model in models if model.error <= COMPARABLE_ERRORS * models[0].error]
        active = self._active(here, models[0].mean(self.free))
        return np.concatenate([model.draws(self.free, active, DRAWS // len(models), self.rng) for model in models])

    def _plain_model(self, U: Array, Y: Array, here: Array) -> _LocalModel:
        """Values far from the trial's are drawn in, so that a penalty does not swamp the rest."""
        scale = np.quantile(np.abs(Y - here), 0.9, axis=0) + 1e-100
        posterior = _fitted(U, OUTLIER_FENCE * np.arcsinh((Y - here) / scale / OUTLIER_FENCE))
        error = _typical_error(posterior, scale[0] * np.cosh(posterior.sample.y[:, 0] / OUTLIER_FENCE))
        return _LocalModel(posterior, self.u, np.ones(len(self.u)), scale, error)

    def _power_law_model(self, U: Array, Y: Array, here: Array) -> _LocalModel:
        points, slopes = np.vstack([self.u, U]), np.ones(len(self.u))
        for p, columns in self.study.space.layout:
            if isinstance(p, Real) and p._width and not p.log and p.low > 0:
                values = p._between(points[:, columns])
                if values.min() > 0:
                    log_range = np.log(p.high / p.low)
                    points[:, columns.start] = np.log(values / p.low) / log_range
                    slopes[columns.start] = (p._ends[1] - p._ends[0]) / (values[0] * log_range)
        posterior = _fitted(points[1:], np.log(Y / here))
        error = _typical_error(posterior, abs(here[0]) * np.exp(posterior.sample.y[:, 0]))
        return _LocalModel(posterior, points[0], slopes, here, error)

    def _values(self, pieces: Term, trial: Trial) -> Array:
        try:
            return np.ravel(evaluate(pieces, self.study.judge.values(trial.params, trial.outputs)))
        except (KeyError, ValueError):
            return np.empty(0)

    def _active(self, values: Array, gradients: Array) -> Index:
        is_active = values.max() - values <= ACTIVE_PIECE_REACH * np.linalg.norm(gradients, axis=1)
        return np.flatnonzero(is_active)[: MAX_ACTIVE_PIECES_PER_INPUT * len(self.free)]


def _fitted(U: Array, Y: Array) -> Posterior:
    return ExactModel(Recipe(), U, Y, np.zeros(len(U))).posterior


def _typical_error(posterior: Posterior, slopes: Array) -> float:
    """Return the mean leave-one-out error of the first column. The `slopes` take each row's back to its own units."""
    errors, _ = posterior.leave_one_out()
    return float(np.nan_to_num(np.mean(np.abs(errors[:, 0]) * slopes), nan=1e300))
