"""The ask/tell surface."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ckopt.common.arrays import Array
from ckopt.common.checks import whole_number
from ckopt.common.extras import require
from ckopt.search.criterion.pareto import hypervolume
from ckopt.search.design import SpaceExhausted
from ckopt.space.encoding import Rule, Space
from ckopt.study.definition import Definition
from ckopt.study.events import numbers
from ckopt.study.study import Study
from ckopt.study.trial import Trial

if TYPE_CHECKING:
    import pandas as pd

MAX_BATCH = 1000


class Optimizer:
    """Proposes designs and learns from their results. Safe to share between threads.

    Parameters
    ----------
    space : list of (low, high), or dict
        A box, or names mapped to `Real`, `Integer`, `Ordinal`, `Categorical`, a pair of bounds or a fixed value.
    seed : int, optional
        One seed and one order of calls give one run. A stored study keeps its first seed.
    direction : "minimize", "maximize", or a list of two to four of them
    storage : path, optional
        A journal to create or continue. Several processes may share it.
    surrogate : "auto", "mtck", "owck", "owfck", "gmmck", "gp", or a regressor
        The model of the whole box. A regressor's ``predict`` must take ``return_std``.
    strategy : "auto" or "ego"
        "ego" maximizes expected improvement over the whole box at every step.
    known_constraints : list of functions or text
        Cheap conditions that no proposal breaks. A function takes a design as the objective would, and returns
        True, or a number at or below 0, where it holds. Text reads like ``"a + b <= 1"``.
    noisy : bool
        Whether the same design can give different results. Telling a `noise_sd` above 0 implies it.
    n_initial : int, optional
        Start with so many space-filling points, in place of a few near the middle or near a design that you gave.
        Earlier results count toward it.
    """

    def __init__(
        self,
        space: Any,
        *,
        seed: int | None = None,
        direction: str | Sequence[str] = "minimize",
        storage: str | os.PathLike[str] | None = None,
        surrogate: Any = "auto",
        strategy: str = "auto",
        known_constraints: Sequence[Rule] = (),
        noisy: bool = False,
        n_initial: int | None = None,
    ) -> None:
        settings = {"surrogate": surrogate, "strategy": strategy, "noisy": noisy, "n_initial": n_initial}
        self._study = Study(Definition.checked(Space(space, known_constraints), direction, seed, **settings), storage)

    @classmethod
    def load(cls, storage: str | os.PathLike[str]) -> "Optimizer":
        """Open a stored study with the space and settings in its journal."""
        return over(Study(None, storage), cls)

    def ask(self) -> Trial:
        """The next design to evaluate. Raises `SpaceExhausted` if none is left."""
        return self._study.ask()

    def ask_batch(self, size: int) -> list[Trial]:
        """Distinct designs to evaluate side by side; fewer than `size` only if the space runs out."""
        trials: list[Trial] = []
        try:
            for _ in range(whole_number("the batch size", size, 0, MAX_BATCH)):
                trials.append(self.ask())
        except SpaceExhausted:
            if not trials:
                raise
        return trials

    def tell(
        self, trial: Trial | int, value: ArrayLike, constraints: ArrayLike | None = None, noise_sd: Any = None
    ) -> Trial:
        """Record a result, on disk first if there is storage. NaN or an infinity fails the trial.

        Each of `constraints` holds at or below 0. `noise_sd` is the standard deviation of the value's error.
        """
        with self._study.exclusively():
            fields = self._study.outcome(value, constraints, noise_sd)
            return self._study.end(trial, "fail" if "reason" in fields else "tell", fields)

    def fail(self, trial: Trial | int, reason: str = "failed") -> Trial:
        """Record that the design itself does not work. The search learns to avoid its kind."""
        return self._study.end(trial, "fail", {"reason": str(reason)})

    def abandon(self, trial: Trial | int, reason: str = "abandoned") -> Trial:
        """Give up a trial that was lost through no fault of its design. A late result can still be told."""
        return self._study.end(trial, "abandon", {"reason": str(reason)})

    def retract(self, trial: Trial | int, reason: str = "retracted") -> Trial:
        """Take back a wrong result or failure. The trial can then be told again."""
        return self._study.end(trial, "retract", {"reason": str(reason)})

    def observe(self, X: Any, y: ArrayLike, constraints: ArrayLike | None = None, noise_sd: Any = None) -> list[Trial]:
        """Record earlier results, all or none.

        `X` is an array, a list of dicts or a DataFrame; the other arguments have one entry, or row, a design.
        Where they are pandas objects with the row labels of `X`, rows are matched by label.
        Designs outside the space inform the model, but are never the best.
        """
        codes = self._study.space.codes(X)
        y, constraints, noise_sd = (_aligned(told, X) for told in (y, constraints, noise_sd))
        with self._study.exclusively():
            return self._study.observe(codes, self._study.outcomes(len(codes), y, constraints, noise_sd))

    def enqueue(self, design: Any) -> None:
        """Have `ask` return a design of your own, a dict or its values in order, before the search's."""
        space = self._study.space
        codes = space.codes(design)
        for row, inside in zip(codes, space.holds(codes), strict=True):
            if not inside:
                raise ValueError(f"{space.params(row)} is outside the space, or breaks a known constraint")
        if len(codes):
            self._study.enqueue(codes)

    def predict(self, X: Any) -> tuple[Array, Array]:
        """Means and standard deviations of new results at `X`, with a column an objective if there are several."""
        mean, sd = self._study.predict(self._study.space.codes(X))
        return (mean[:, 0], sd[:, 0]) if mean.shape[1] == 1 else (mean, sd)

    @property
    def trials(self) -> list[Trial]:
        """All trials, by id."""
        return self._study.trials()

    @property
    def pending(self) -> list[Trial]:
        """Trials that await a result."""
        return self._study.pending()

    @property
    def pareto(self) -> list[Trial]:
        """The feasible trials that no other beats in every objective."""
        return self._study.front()

    @property
    def best(self) -> Trial | None:
        """The best feasible trial, or None. Under noise a model picks it, not the luckiest value."""
        if not self._study.single:
            raise ValueError("with several objectives no one trial is best; read `pareto`")
        return next(iter(self.pareto), None)

    def hypervolume(self, reference: ArrayLike) -> float:
        """The volume between `pareto` and a reference point, given in the objectives' own units and signs."""
        signs, point = self._study.definition.signs, np.array(numbers("the reference", reference))
        if point.shape != signs.shape or not np.isfinite(point).all():
            raise ValueError(f"the reference needs {len(signs)} finite values, got {reference!r}")
        values = np.array([trial.value for trial in self.pareto]).reshape(-1, len(signs))
        return hypervolume(values * signs, point * signs)

    def to_dataframe(self) -> "pd.DataFrame":
        """The trials as a table, one row each. Needs pandas."""
        header, rows = self._study.table()
        return require("pandas").DataFrame(rows, columns=header)


def _aligned(told: Any, X: Any) -> Any:
    """Rows of pandas in the order of a DataFrame of designs that has the same row labels."""
    if not (hasattr(X, "columns") and hasattr(told, "loc")) or told.index.equals(X.index):
        return told
    same = X.index.is_unique and len(told) == len(X) and X.index.isin(told.index).all()
    return told.loc[X.index] if same else told


def study_of(optimizer: Optimizer) -> Study:
    """The fuller interface that the rest of the package works with."""
    return optimizer._study


def over(study: Study, cls: type[Optimizer] = Optimizer) -> Optimizer:
    """The public face of a study that is already open."""
    optimizer = cls.__new__(cls)
    optimizer._study = study
    return optimizer
