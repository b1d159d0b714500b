"""The one way in to what models say of a study, for `Optimizer`, the commands, the plots and the report."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ckopt.analysis.alternatives import alternatives
from ckopt.analysis.calibration.emulator import CalibrationEmulator
from ckopt.analysis.calibration.fit import Calibration, fit_of
from ckopt.analysis.learning.errors import errors
from ckopt.analysis.models.base import Forecast
from ckopt.analysis.models.forecasts import Forecasts
from ckopt.analysis.models.portable import PortableForecasts
from ckopt.analysis.models.subjects import formula_for, subject_for
from ckopt.analysis.optimum import Optimum, optimum
from ckopt.analysis.reliability.chances import Chances, chances
from ckopt.analysis.reliability.optimum import reliable_optimum
from ckopt.analysis.sensitivity import Sensitivities, SobolIndices
from ckopt.common.arrays import Array, one_thread
from ckopt.space.formulas.formula import Formula
from ckopt.space.formulas.trees import signature
from ckopt.space.scatter import scattered
from ckopt.study.study import Study
from ckopt.study.trial import Trial


class Analysis:
    """It is cheap to make, since the models are fitted when first needed and the study keeps them."""

    def __init__(self, study: Study) -> None:
        self.study = study

    def predict(self, codes: Array, text: str) -> tuple[Array, Array]:
        """Means and standard deviations of an output or a formula."""
        with self.study.viewing(Forecasts) as forecasts:
            return forecasts.predict(codes, text)

    def formula(self, text: str) -> Formula:
        """From an output's name, or a formula over what has been measured."""
        with self.study.viewing(Forecasts) as forecasts:
            return formula_for(forecasts.ledger, text)

    def evaluate(self, trials: list[Trial], text: str) -> Array:
        """A formula's value in each trial; NaN where that is not one number."""
        with self.study.viewing(Forecasts) as forecasts:
            return forecasts.evaluate([trial.id for trial in trials], text)

    def bounds_on(self, text: str) -> list[float]:
        """The numbers to which limits hold a formula."""
        tree, judge = signature(self.formula(text).tree), self.study.judge
        thresholds = (side.threshold for side in judge.sides + judge.known if side.threshold)
        return [each.value for each in thresholds if signature(each.subject) == tree]

    def forecast(self, what: str | int) -> Forecast:
        """The model of an output, a formula or an index of ``judge.sides``."""
        with self.study.viewing(Forecasts) as forecasts:
            return forecasts.of(subject_for(forecasts.ledger, what))

    def portable(self, ids: list[int]) -> Callable[[str | int], Forecast]:
        """As `forecast`, for models that a page can carry. Where those of `predict` are too large, they hold `ids`."""
        with self.study.viewing(Forecasts) as forecasts:
            smaller = PortableForecasts(forecasts.ledger, ids)
        return lambda what: smaller.like(forecasts, subject_for(forecasts.ledger, what))

    def errors(self) -> dict[str, float]:
        """Each learnt output's estimated error over the space, as a share of its standard deviation."""
        with self.study.viewing(Forecasts) as forecasts, one_thread():
            return errors(forecasts)

    def sensitivity(self, text: str | None = None) -> dict[str, SobolIndices]:
        """The Sobol indices of an output or a formula; by default of the objective, or of the one learnt output."""
        with self.study.viewing(Forecasts) as forecasts, self.study.viewing(Sensitivities) as kept, one_thread():
            return kept.of(forecasts, text)

    def optimum(self, fixed: Any = None) -> Optimum:
        """The best design by the models, with some parameters `fixed`."""
        self.study.definition.need_objective("an optimum")
        if not self.study.single:
            raise ValueError("with several objectives no one design is the optimum; read `pareto`")
        with self.study.viewing(Forecasts) as forecasts, one_thread():
            if self.study.definition.reliability is not None:
                return reliable_optimum(self.study.reliability_models(), fixed)
            return optimum(forecasts, fixed, next(iter(self.study.front()), None))

    def chances(self, codes: Array) -> Chances:
        """The chances that the limits hold for the parts that are made to one design."""
        self.check_scatter()
        with self.study.frozen():
            return chances(self.study.reliability_models(), codes)

    def check_scatter(self) -> None:
        if not scattered(self.study.space):
            raise ValueError("chances need a parameter that scatters, as in Real(2, 10, scatter=0.05)")
        if not self.study.judge.limits:
            raise ValueError("chances are those of the limits, and the study has none")

    def posterior(self, count: int, seed: int) -> Array:
        """The codes of designs that fit the measurements."""
        with self.study.frozen(), one_thread():
            if not self.study.definition.match:
                raise ValueError("a posterior needs measurements; give them as `match`")
            with self.study.viewing(CalibrationEmulator) as emulator:
                return emulator.draws(count, np.random.default_rng(seed))

    def fit(self, best: Trial) -> Calibration:
        """The intervals of a calibration, and how its best trial agrees with the measurements."""
        with self.study.viewing(CalibrationEmulator) as emulator, one_thread():
            return fit_of(emulator, best)

    def alternatives(self, count: int) -> list[Trial]:
        """The best trial of each distinct basin, the best first."""
        self.study.definition.need_objective("a choice of alternatives")
        if not self.study.single:
            raise ValueError("alternatives need one objective; with several, the Pareto front is the choice of designs")
        if self.study.definition.reliability is not None:
            raise ValueError("alternatives are judged at nominal values, so a study with a reliability has none")
        with self.study.viewing(Forecasts) as forecasts:
            front = self.study.front()
            return alternatives(forecasts.ledger, front[0], count) if front else []
