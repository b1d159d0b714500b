"""What the sections of one page share."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ckopt.analysis import outlook
from ckopt.analysis.calibration.fit import Calibration
from ckopt.report import trials
from ckopt.report.active import LimitSizes
from ckopt.report.derived import Derived
from ckopt.report.failing_region import FailingRegion, failing_region
from ckopt.report.intervals import calibration_at
from ckopt.report.landmarks import Landmarks, landmarks
from ckopt.report.quantities import Quantity, modelled_results, quantities
from ckopt.report.summary import starting_trial, unit_of
from ckopt.study.study import Study
from ckopt.study.trial import Trial

Found = TypeVar("Found")

#: With fewer results than this, the page has no models.
MIN_RESULTS_MODELLED = 3


class Section(NamedTuple):
    title: str
    template_values: Mapping[str, Any]
    script_data: Mapping[str, Any] = {}  #: what its script reads from `data`


class View:
    """One state of a study. Whatever takes time is worked out once, when a section first needs it."""

    def __init__(self, study: Study, page: Path, runs: Path | None, sensitivity: Sequence[str]) -> None:
        self.study, self.page, self.runs, self.sensitivity = study, page, runs, sensitivity
        self.definition, self.trials, self.front = study.definition, study.trials(), study.front()
        self.complete = [trial for trial in self.trials if trial.state == "complete"]
        self.start, self.derived = starting_trial(study), Derived(study)
        self.objectives = self.definition.objective_names()
        self.units = [unit_of(study, name) for name in self.objectives]
        #: The best trial, in a study of one objective.
        self.best = self.front[0] if self.front and study.single else None
        self._found: dict[Callable[[View], Any], Any] = {}

    def once(self, find: Callable[["View"], Found]) -> Found:
        """Return `find(self)`, which is called only the first time."""
        if find not in self._found:
            self._found[find] = find(self)
        return self._found[find]

    @cached_property
    def landmarks(self) -> Landmarks | None:
        """The ends and the knee of the front, if there are several objectives."""
        return landmarks(self.front, self.definition.signs) if self.front and not self.study.single else None

    @cached_property
    def featured_trial(self) -> Trial | None:
        """The trial that the page opens on: the best, a front's knee, or the nearest to being feasible.

        In a study that learns, it is the nearest to the middle of the space.
        """
        study = self.study
        if not self.definition.learning:
            return self.landmarks.compromise if self.landmarks else outlook.reference(study)
        inside = list(filter(study.inside, self.complete))
        if not inside:
            return None
        distances = np.abs(study.space.encode(study.codes(*inside)) - 0.5).sum(axis=1)
        return inside[int(distances.argmin())]

    @cached_property
    def limit_sizes(self) -> LimitSizes:
        return LimitSizes(self.study)

    @cached_property
    def distinct(self) -> trials.DistinctDesigns:
        if self.best is None:
            return trials.DistinctDesigns([], [])
        return trials.distinct(self.study, self.complete, self.best)

    @cached_property
    def kept(self) -> list[Trial]:
        """The trials that are drawn and listed."""
        named = filter(None, (self.start, self.featured_trial))
        return trials.thinned(self.study, self.trials, [*self.front, *self.distinct.clearly_different, *named])

    @cached_property
    def modelled(self) -> list[int]:
        """The ids of the results that the page's models are fitted to."""
        if self.featured_trial is None or self.study.tally().results < MIN_RESULTS_MODELLED or not self.study.space.d:
            return []
        return modelled_results(self.study, outlook.design_of(self.study, self.featured_trial))

    @cached_property
    def quantities(self) -> list[Quantity]:
        if self.featured_trial is None or not self.modelled:
            return []
        return quantities(self.study, self.featured_trial, self.modelled)

    @cached_property
    def failing_region(self) -> FailingRegion | None:
        return failing_region(self.study, self.trials) if self.modelled else None

    @property
    def calibration(self) -> Calibration | None:
        """The intervals of a study with measurements, once it has enough results."""
        return self._calibrated[0]

    @property
    def calibration_findings(self) -> list[str]:
        """What the calibration found, or why there is none yet."""
        return self._calibrated[1]

    @cached_property
    def _calibrated(self) -> tuple[Calibration | None, list[str]]:
        if not self.definition.match or not self.study.space.d or self.featured_trial is None:
            return None, []
        return calibration_at(self.study, self.featured_trial)
